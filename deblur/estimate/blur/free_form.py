"""A free-form kernel at one scale: restore only the strong edges, fit the kernel to them, and repeat.

The edges come from an ℓ₀ prior on the gradients (Xu, Zheng and Jia 2013), which unlike total variation prefers a step
to a blurred one. Every tensor has a row for each proposal, and pictures are (N, 1, h, w) of about unit contrast.
"""

import torch
from torch import Tensor

from ...engine.canvas import Canvas, canvas_shape, filled
from ...tensors import fourier
from ...tensors.filters import unit_sum
from . import support

SPLITTING_STEPS, FIRST_COUPLING, LAST_COUPLING = 6, 0.1, 8.0  # the first is relative to the price of an edge
WARM_STEPS = 3  # the last ones, which are enough to follow a kernel that has moved a little
RANGE_WEIGHT = 0.3  # of the pull into the picture's own range, which ink, paper and a night sky all reach
RIDGE, SMOOTHNESS, FIT_STEPS = 0.02, 0.07, 10
BORDER_SMOOTHNESS = 0.03
HAZE_RIDGE = 0.1  # more, on taps away from those found so far: soft edges in the scene would pass for a haze


def edge_costs(picture: Tensor, first: float, last: float, rounds: int, adapts: float) -> Tensor:
    """The price of an edge in each round. It follows the picture's own slopes to the power `adapts`."""
    energy = (picture.diff(dim=2).square().mean() + picture.diff(dim=3).square().mean()) / 0.04
    fall = torch.linspace(0, 1, rounds, dtype=picture.dtype, device=picture.device)
    return first * (last / first) ** fall * energy.clamp(0.1, 4) ** adapts


def refined(
    pictures: Tensor,
    known: Tensor,
    trusted: Tensor,
    emphasis: Tensor,
    kernels: Tensor,
    costs: Tensor,
    evenness: Tensor,
    peak_cuts: Tensor,
    tails: Tensor,
    ink: Tensor,
) -> Tensor:
    """The kernels after one round for each column of `costs`.

    Pixels that are not `known` are filled in. Edges whose light falls on those that are not `trusted` do not count, and
    `emphasis` weighs the others. With an `evenness` of 1, a busy part counts for little more than a quiet one.
    `peak_cuts` and `tails` are as in `support.denoised`. With an `ink` of 1, a mostly bright scene may be darker than
    any of its pixels, as thin strokes were before the blur.
    """
    fit, side = EdgeFit(pictures, known, trusted, emphasis, evenness, ink, kernels), kernels.shape[-1]
    for n, edge_cost in enumerate(costs.T[..., None, None, None]):
        taps = _fitted(kernels, *fit.equations(kernels, edge_cost, renew=n % 3 == 0))
        kernels = unit_sum(support.denoised(taps, peak_cuts, tails) + 1e-9 * kernels)
        if n % 3 == 2:
            kernels = support.resampled(kernels, side)
    return support.without_islands(kernels)


class EdgeFit:
    """The least-squares problem ‖k ∗ edges − ∇v‖² of each picture. The arguments are those of `refined`."""

    def __init__(
        self,
        pictures: Tensor,
        known: Tensor,
        trusted: Tensor,
        emphasis: Tensor,
        evenness: Tensor | float,
        ink: Tensor | float,
        like: Tensor,
    ) -> None:
        # A kernel's outer taps are only room to grow, so opposite edges can share their margin.
        shape = canvas_shape(tuple(pictures.shape[2:]), (like.shape[-1] // 2 + 1,) * 2)
        self._canvas = canvas = Canvas(pictures, like, shape=shape)
        self._data, self._unknown, self._evenness = canvas.data, 1 - canvas.embed(known), evenness
        self._trusted, self._emphasis = canvas.embed(trusted), canvas.embed(emphasis)
        low, high, mean = (reduce((2, 3), keepdim=True) for reduce in (pictures.amin, pictures.amax, pictures.mean))
        self._limits = low - ink * (mean - low - 2 * (high - mean)).clamp_min(0), high
        down, across = (
            torch.polar(torch.ones_like(f), 2 * torch.pi * f) - 1 for f in fourier.frequencies(canvas.shape, low)
        )
        self._differences = torch.stack(torch.broadcast_tensors(across, down))
        self._neighbourhood, self._steps = torch.exp(-canvas.laplacian * (like.shape[-1] / 2.5) ** 2), 3

    def equations(self, kernels: Tensor, edge_cost: Tensor, renew: bool) -> tuple[Tensor, Tensor]:
        """The edges' autocorrelation, and the fall of the misfit at `kernels`. `renew` starts the scene afresh."""
        shape, laplacian, side = self._canvas.shape, self._canvas.laplacian, kernels.shape[-1]
        transfer = fourier.transfer(kernels, shape)
        power = fourier.power(transfer)
        if renew:
            precision = fourier.Wiener(power, BORDER_SMOOTHNESS * laplacian).lost
            self._data = filled(self._data, self._unknown, precision, [None] * self._steps)
            self._spectrum, self._steps = fourier.forward(self._data, shape), 2
            self._slopes, self._scene = self._spectrum * self._differences, self._data
        back, steps = self._spectrum * transfer.conj(), SPLITTING_STEPS if renew else WARM_STEPS
        edges, self._scene = _strong_edges(self._scene, back, power, laplacian, edge_cost, self._limits, steps)
        if renew:
            busy = fourier.filtered(edges.square().sum(1, keepdim=True), self._neighbourhood).clamp_min(0)
            self._weights = fourier.filtered(self._trusted, transfer.conj()).clamp_(0, 1).square_().square_()
            self._weights *= self._emphasis / (1 + self._evenness * busy / (busy.mean((2, 3), keepdim=True) + 1e-12))
        plain, weighted = (
            fourier.forward(edges, shape),
            fourier.forward(edges.mul_(self._weights), shape).conj_physical_(),
        )
        normal, seen = (
            torch.addcmul(one[:, :1] * weighted[:, :1], one[:, 1:], weighted[:, 1:]) for one in (plain, self._slopes)
        )
        return fourier.taps(normal, shape, side - 1), fourier.taps(
            seen.addcmul_(normal, transfer, value=-1), shape, side // 2
        )


def _strong_edges(
    scene: Tensor,
    back: Tensor,
    power: Tensor,
    laplacian: Tensor,
    edge_cost: Tensor,
    limits: tuple[Tensor, Tensor],
    steps: int,
) -> tuple[Tensor, Tensor]:
    """∇x and x of argmin ‖k ∗ x − v‖² + edge_cost ‖∇x‖₀, by the last `steps` of a half-quadratic splitting.

    `back` is Dᵀv's spectrum.
    """
    shape, stiffness = tuple(scene.shape[2:]), laplacian + RANGE_WEIGHT
    growth = (LAST_COUPLING / (FIRST_COUPLING * edge_cost)) ** (1 / SPLITTING_STEPS)
    coupling = LAST_COUPLING / growth**steps
    for step in range(steps + 1):
        across, down = scene.roll(-1, 3).sub_(scene), scene.roll(-1, 2).sub_(scene)
        strong = across.square().addcmul_(down, down).gt_(edge_cost / coupling)
        across, down = across.mul_(strong), down.mul_(strong)
        if step == steps:
            break
        pull = across.roll(1, 3).sub_(across).add_(down.roll(1, 2)).sub_(down)
        pull.add_(scene.maximum(limits[0]).minimum(limits[1]), alpha=RANGE_WEIGHT).mul_(coupling)
        gain = torch.addcmul(power, coupling, stiffness).reciprocal_()
        scene, coupling = fourier.inverse(fourier.forward(pull, shape).add_(back).mul_(gain), shape), coupling * growth
    return torch.cat([across, down], 1), scene


def _fitted(kernels: Tensor, normal: Tensor, slope: Tensor) -> Tensor:
    """The solution of `EdgeFit.equations`, a little smoothed, by conjugate gradients."""
    side = kernels.shape[-1]
    grid = (fourier.fast_length(2 * side),) * 2
    energy = normal[:, :, side - 1 : side, side - 1 : side] + 1e-9
    penalty = RIDGE + SMOOTHNESS * fourier.laplacian(grid, kernels)
    gain = (fourier.transfer(normal / energy, grid).real + penalty).to(torch.complex64)

    def applied(taps: Tensor, gain: Tensor) -> Tensor:
        return fourier.inverse(fourier.forward(taps, grid).mul_(gain), grid)[:, :, :side, :side]

    near = support.smoothed(kernels)
    haze = HAZE_RIDGE / (1 + 10 * near / near.amax((2, 3), keepdim=True))
    direction = residual = slope / energy - applied(kernels, penalty) - haze * kernels
    size = residual.square().sum((2, 3), keepdim=True)
    for _ in range(FIT_STEPS):
        response = applied(direction, gain).addcmul_(haze, direction)
        curvature = (direction * response).sum((2, 3), keepdim=True)
        # Weighted edges against plain ones need not give a definite matrix.
        length = torch.where(curvature > RIDGE * size, size / curvature, 0)
        kernels, residual = (
            torch.addcmul(kernels, length, direction),
            torch.addcmul(residual, length, response, value=-1),
        )
        size, previous = residual.square().sum((2, 3), keepdim=True), size
        direction = torch.addcmul(residual, size / (previous + 1e-20), direction)
    return kernels
