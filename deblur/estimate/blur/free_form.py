"""A free-form kernel at one scale: restore only the strong edges, fit the kernel to them, and repeat.

The edges come from an ℓ₀ prior on the gradients (Xu, Zheng and Jia 2013), which unlike total variation prefers a step
to a blurred one. Every tensor has a row for each proposal, and pictures are (N, 1, h, w) of about unit contrast.
"""

import torch
from torch import Tensor

from ...engine.canvas import Canvas, filled
from ...tensors import fourier
from . import support

SPLITTING_STEPS, FIRST_COUPLING, LAST_COUPLING = 8, 0.1, 30.0  # the first is relative to the price of an edge
RANGE_WEIGHT = 0.3  # of the pull into the picture's own range, which ink, paper and a night sky all reach
RIDGE, SMOOTHNESS, FIT_STEPS = 0.02, 0.07, 10
BORDER_SMOOTHNESS = 0.03
HAZE_RIDGE = 0.1  # more, on taps away from those found so far: soft edges in the scene would pass for a haze


def refined(
    pictures: Tensor,
    known: Tensor,
    trusted: Tensor,
    say: Tensor,
    kernels: Tensor,
    edge_costs: Tensor,
    evenness: Tensor,
    peak_cuts: Tensor,
    tails: Tensor,
    ink: Tensor,
) -> Tensor:
    """The kernels after one round for each column of `edge_costs`.

    Pixels that are not `known` are filled in. Edges whose light falls on those that are not `trusted` do not count, and
    `say` weighs the others. With an `evenness` of 1, a busy or bright part counts for little more than a quiet one.
    `peak_cuts` and `tails` are as in `support.denoised`. With an `ink` of 1, a mostly bright scene may be darker than
    any of its pixels, as thin strokes were before the blur.
    """
    canvas, side = Canvas(pictures, kernels), kernels.shape[-1]
    shape, unknown, data = canvas.shape, 1 - canvas.embed(known), canvas.data
    low, high, mean = (reduce((2, 3), keepdim=True) for reduce in (pictures.amin, pictures.amax, pictures.mean))
    limits = low - ink * (mean - low - 2 * (high - mean)).clamp_min(0), high
    down, across = (torch.polar(torch.ones_like(f), 2 * torch.pi * f) - 1 for f in fourier.frequencies(shape, data))
    differences = torch.stack(torch.broadcast_tensors(across, down))
    neighbourhood, penalty = torch.exp(-canvas.laplacian * (side / 2.5) ** 2), BORDER_SMOOTHNESS * canvas.laplacian
    for n, edge_cost in enumerate(edge_costs.T[..., None, None, None]):
        transfer = fourier.transfer(kernels, shape)
        power = fourier.power(transfer)
        if n % 3 == 0:
            data = filled(data, unknown, penalty / (power + penalty), [None] * (2 if n else 5))
            spectrum = fourier.forward(data, shape)
        edges = _strong_edges(data, spectrum * transfer.conj(), power, canvas.laplacian, edge_cost, limits)
        if n % 3 == 0:
            busy = fourier.filtered(
                edges[:, :1].square().addcmul_(edges[:, 1:], edges[:, 1:]), neighbourhood
            ).clamp_min(0)
            weights = fourier.filtered(canvas.embed(trusted), transfer.conj()).clamp_(
                0, 1
            ).square_().square_() * canvas.embed(say)
            weights /= 1 + evenness * busy / (busy.mean((2, 3), keepdim=True) + 1e-12)
        misfit = torch.addcmul(spectrum * differences, fourier.forward(edges, shape), transfer, value=-1)
        kernels = support.unit_sum(
            support.denoised(_fitted(kernels, edges, weights, misfit), peak_cuts, tails) + 1e-9 * kernels
        )
        if n % 3 == 2:
            kernels = support.resampled(kernels, side)
    return support.without_islands(kernels)


def _strong_edges(
    scene: Tensor, back: Tensor, power: Tensor, laplacian: Tensor, edge_cost: Tensor, limits: tuple[Tensor, Tensor]
) -> Tensor:
    """The gradients of argmin ‖k ∗ x − v‖² + edge_cost ‖∇x‖₀, by half-quadratic splitting. `back` is Dᵀv's spectrum."""
    shape, stiffness, steps = tuple(scene.shape[2:]), laplacian + RANGE_WEIGHT, SPLITTING_STEPS
    growth = (LAST_COUPLING / (FIRST_COUPLING * edge_cost)) ** (1 / steps)
    coupling = FIRST_COUPLING * edge_cost
    for step in range(steps + 1):
        across, down = scene.roll(-1, 3).sub_(scene), scene.roll(-1, 2).sub_(scene)
        strong = across.square().addcmul_(down, down).gt_(edge_cost / coupling)
        across, down = across.mul_(strong), down.mul_(strong)
        if step == steps:
            break
        pull = across.roll(1, 3).sub_(across).add_(down.roll(1, 2)).sub_(down)
        pull.add_(scene.clamp_(*limits) if step else scene.clamp(*limits), alpha=RANGE_WEIGHT).mul_(coupling)
        gain = torch.addcmul(power, coupling, stiffness).reciprocal_()
        scene, coupling = fourier.inverse(fourier.forward(pull, shape).add_(back).mul_(gain), shape), coupling * growth
    return torch.cat([across, down], 1)


def _fitted(kernels: Tensor, edges: Tensor, weights: Tensor, misfit: Tensor) -> Tensor:
    """argmin ‖k ∗ edges − ∇v‖², weighted and a little smoothed, by conjugate gradients from the misfit's spectrum."""
    shape, side = tuple(edges.shape[2:]), kernels.shape[-1]

    def lags(spectrum: Tensor, reach: int) -> Tensor:
        rows, columns = (torch.arange(-reach, reach + 1, device=kernels.device) % length for length in shape)
        return fourier.inverse(spectrum[:, :1] + spectrum[:, 1:], shape).index_select(2, rows).index_select(3, columns)

    grid, halfway = (fourier.fast_length(2 * side),) * 2, fourier.forward(edges * weights.sqrt(), shape)
    normal = lags(halfway * halfway.conj(), side - 1)
    energy = normal[:, :, side - 1 : side, side - 1 : side] + 1e-9
    penalty = RIDGE + SMOOTHNESS * fourier.laplacian(grid, kernels)
    gain = (fourier.transfer(normal / energy, grid).real + penalty).to(misfit.dtype)

    def applied(taps: Tensor, gain: Tensor) -> Tensor:
        return fourier.inverse(fourier.forward(taps, grid).mul_(gain), grid)[:, :, :side, :side]

    slope = lags(misfit.mul_(fourier.forward(edges * weights, shape).conj()), side // 2)
    near = support.smoothed(kernels)
    haze = HAZE_RIDGE / (1 + 10 * near / near.amax((2, 3), keepdim=True))
    direction = residual = slope / energy - applied(kernels, penalty) - haze * kernels
    size = residual.square().sum((2, 3), keepdim=True)
    for _ in range(FIT_STEPS):
        response = applied(direction, gain).addcmul_(haze, direction)
        length = size / (direction * response).sum((2, 3), keepdim=True).maximum(RIDGE * size + 1e-20)
        kernels, residual = (
            torch.addcmul(kernels, length, direction),
            torch.addcmul(residual, length, response, value=-1),
        )
        size, previous = residual.square().sum((2, 3), keepdim=True), size
        direction = torch.addcmul(residual, size / (previous + 1e-20), direction)
    return kernels
