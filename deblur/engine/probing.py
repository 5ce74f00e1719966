"""What can be learnt of a linear map by applying it: its size, its gain at each frequency, and a smooth fit."""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from ..tensors import fourier, patches
from ..tensors.filters import spatial
from ..vi.algebra import capped_ratio, dot, norm
from .protocols import Operator

Linear = Callable[[Tensor], Tensor]
PROBES = 4
POWER_STEPS, MARGIN = 8, 1.1  # of the power method, and for what it has not reached by then


def white_grain(like: Tensor, number: int = 0) -> Tensor:
    """Of unit variance and white like noise, but the same every time, and with no draw from the user's generator."""
    state = torch.arange(math.prod(like.shape[1:]), device=like.device) + 1_000_003 * (number + 1)
    for _ in range(3):  # an integer hash, whose products stay within 63 bits
        state = (state ^ state >> 15) * 0x45D9F3B & 0xFFFFFFFF
    return ((state.to(like.dtype) / 2**31 - 1) * 3**0.5).view(like.shape[1:]).expand_as(like)


def largest_eigenvalue(symmetric: Linear, start: Tensor) -> Tensor:
    """About a bound on it for each picture, by the power method."""
    length = norm(start)
    for _ in range(POWER_STEPS):
        length = norm(start := symmetric(start / length)) + 1e-30
    return MARGIN * length


def gains(normal: Linear, like: Tensor) -> Tensor:
    """(B, 1, ...): how strongly DᵀD answers at each frequency. For a convolution that is |K|², a little smoothed."""
    shape, power = tuple(like.shape[2:]), torch.zeros(())
    for number in range(PROBES):
        phases = fourier.forward(white_grain(like, number), shape).sgn()
        power = power + fourier.power(fourier.forward(normal(fourier.inverse(phases, shape)), shape)) / PROBES
    power = power.mean(1, keepdim=True)
    return patches.smeared(power, len(shape)).sqrt()


def roughness(scene: Tensor) -> Tensor:
    """∇ᵀ∇, which does not wrap round."""
    wide = (
        torch.cat([scene.narrow(axis, 0, 1), scene, scene.narrow(axis, -1, 1)], axis).diff(2, axis)
        for axis in spatial(scene)
    )
    return -torch.stack(list(wide)).sum(0)


def smooth_fit(
    operator: Operator, data: Tensor, scene: Tensor, gains: Tensor, smoothness: Tensor | float, steps: int
) -> Tensor:
    """From `scene` toward argmin ‖Ax − v‖² + smoothness ‖∇x‖², by preconditioned conjugate gradients."""
    preconditioner = (gains + smoothness * (fourier.laplacian(tuple(scene.shape[2:]), scene) + 1e-3)).reciprocal()
    residual = operator.A_adjoint(data - operator.A(scene)) - smoothness * roughness(scene)
    direction, energy = torch.zeros_like(scene), scene.new_ones(())
    for _ in range(steps):
        descent = fourier.filtered(residual, preconditioner)
        energy, previous = dot(residual, descent), energy
        direction = descent + capped_ratio(energy, previous, 1e3) * direction
        response = operator.A_adjoint(operator.A(direction)) + smoothness * roughness(direction)
        length = capped_ratio(energy, dot(direction, response), 1e6)
        scene, residual = scene + length * direction, residual - length * response
    return scene
