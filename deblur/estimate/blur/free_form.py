"""A free-form kernel, from coarse to fine: restore only the strong edges, fit the kernel to them, and repeat.

The edges come from an ℓ₀ prior on the gradients, which unlike total variation prefers a step to a blurred one.
"""

import math

import torch
from torch import Tensor
from torch.nn.functional import affine_grid, conv2d, grid_sample, interpolate, max_pool2d

from ...engine.canvas import Canvas
from ...tensors import fourier

ZOOM = 2**0.5
ROUNDS, FINEST_ROUNDS = 6, 16
# The price of an edge falls, so that the strongest decide first.
FIRST_EDGE_COST, LAST_EDGE_COST = 0.3, 0.015


def shake_kernel(crops: Tensor, side: int, most_mass: float) -> Tensor:
    """`crops` is (P, h, w), of about unit contrast, and `side` the odd size of the largest kernel to look for.

    A fit may sum to `most_mass` before it is scaled to one. More counters the pull towards no blur, but lets haze grow.
    """
    levels = math.ceil(math.log(side / 5, ZOOM))
    kernel = crops.new_tensor([[0, 0, 0], [1, 1, 0], [0, 0, 0]]) * 0.25 + 1 / 18
    for level in range(levels, -1, -1):
        scale, rounds = ZOOM**-level, ROUNDS if level else FINEST_ROUNDS
        size = [max(8, round(length * scale)) for length in crops.shape[1:]]
        small = interpolate(crops[:, None], size, mode="bilinear", antialias=True)
        kernel = _resampled(kernel, 2 * math.ceil((side * scale - 1) / 2) + 1, 1 if level == levels else ZOOM)
        for n in range(rounds):
            progress = 0.2 * (1 - level / levels) + 0.8 * n / (rounds - 1)
            canvas = Canvas(small, kernel[None, None])
            edges = _strong_edges(canvas, FIRST_EDGE_COST * (LAST_EDGE_COST / FIRST_EDGE_COST) ** progress)
            kernel = _fitted(kernel, edges, canvas, 3e-4 * small.numel(), most_mass)
        kernel = _pruned(kernel)
    return _centred(kernel)


def _gradients(scene: Tensor) -> Tensor:
    return torch.cat([scene.roll(-1, 3) - scene, scene.roll(-1, 2) - scene], 1)


def _strong_edges(canvas: Canvas, edge_cost: float) -> Tensor:
    """The gradients of argmin ‖k ∗ x − v‖² + edge_cost ‖∇x‖₀, by half-quadratic splitting."""
    back = canvas.first_guess(canvas.data.new_tensor(0.05), 2) * (canvas.power + 0.05 * canvas.laplacian)
    scene, coupling = canvas.data, 2 * edge_cost
    while coupling < 20:
        edges = _gradients(scene)
        edges *= edges.square().sum(1, keepdim=True) > edge_cost / coupling
        across, down = edges.split(1, 1)
        pull = torch.fft.rfft2(across.roll(1, 3) - across + down.roll(1, 2) - down)
        spectrum = torch.add(back, pull, alpha=coupling) * (1 / (canvas.power + coupling * canvas.laplacian))
        scene, coupling = torch.fft.irfft2(spectrum, s=canvas.shape), coupling * 2.5
    return edges


def _fitted(kernel: Tensor, gradients: Tensor, canvas: Canvas, ridge: float, most_mass: float) -> Tensor:
    """argmin ‖k ∗ gradients − ∇v‖² + ridge ‖k‖² over k ≥ 0, by accelerated projected gradients."""
    side, sharp = len(kernel), torch.fft.rfft2(gradients)
    # Beyond the frame the picture is taken to be what the model says, so that the FFT applies.
    model = torch.fft.irfft2(sharp * canvas.transfer, s=canvas.shape)
    inside = canvas.observed * canvas.observed.roll((-1, -1), (2, 3))
    blurred = torch.fft.rfft2(torch.lerp(model, _gradients(canvas.data), inside))

    def lags(spectrum: Tensor, reach: int) -> Tensor:
        rows, columns = (torch.arange(-reach, reach + 1, device=kernel.device) % length for length in canvas.shape)
        return torch.fft.irfft2(spectrum.sum((0, 1)), s=canvas.shape)[rows[:, None], columns]

    grid = (fourier.fast_length(2 * side), fourier.fast_length(2 * side))
    gain = fourier.transfer(lags(fourier.power(sharp), side - 1), grid).real + ridge
    target, step = lags(sharp.conj() * blurred, side // 2), 1 / (gain.abs().max() + 1e-12)
    current = ahead = kernel
    for n in range(20):
        slope = torch.fft.irfft2(torch.fft.rfft2(ahead, s=grid) * gain, s=grid)[:side, :side] - target
        following = _within_simplex(ahead - step * slope, most_mass)
        current, ahead = following, torch.lerp(following, current, -n / (n + 3))
    found = current + 1e-12 * kernel
    return found / found.sum()


def _within_simplex(weights: Tensor, mass: float) -> Tensor:
    ordered = weights.flatten().sort(descending=True).values
    excess = (ordered.cumsum(0) - mass) / torch.arange(1, len(ordered) + 1, device=weights.device)
    return (weights - excess.max().clamp_min(0)).clamp_min(0)


def _pruned(kernel: Tensor) -> Tensor:
    """Without the faint specks and light islands that are noise."""
    local = conv2d(kernel[None, None], kernel.new_ones(1, 1, 3, 3), padding=1)[0, 0]
    support = (local > 0.03 * local.max()) & (kernel > 0)
    labels = (torch.arange(1, kernel.numel() + 1, device=kernel.device).view_as(kernel) * support).to(kernel)[None]
    for _ in range(2 * len(kernel)):
        labels = max_pool2d(labels, 3, 1, 1) * support
    island = labels[0].long()
    mass = island.flatten().bincount((kernel * support).flatten())
    kernel = kernel * support * (mass[island] >= mass.max().clamp_max(0.01))
    return kernel / kernel.sum()


def _resampled(kernel: Tensor, side: int, zoom: float, whole_pixels: bool = False) -> Tensor:
    """Enlarged by `zoom` into `side` x `side`, with its centre of mass in the middle."""
    offsets = torch.arange(len(kernel), dtype=kernel.dtype, device=kernel.device) - len(kernel) // 2
    centre = torch.stack([kernel.sum(0) @ offsets, kernel.sum(1) @ offsets])
    shift = 2 * (centre.round() if whole_pixels else centre) / len(kernel)
    matrix = torch.cat([torch.eye(2).to(kernel) * side / (zoom * len(kernel)), shift[:, None]], 1)
    grid = affine_grid(matrix[None], [1, 1, side, side], align_corners=False)
    result = grid_sample(kernel[None, None], grid, align_corners=False)[0, 0] + 1e-12
    return result / result.sum()


def _centred(kernel: Tensor) -> Tensor:
    """With its centre of mass on the middle pixel, so that the picture does not move, and no empty margins."""
    kernel = _resampled(kernel, 2 * max(kernel.shape) + 1, 1, whole_pixels=True)
    kernel = kernel * (kernel > 1e-4 * kernel.max())
    rows, columns = ((kernel.any(dim).nonzero() - len(kernel) // 2).abs().max() for dim in (1, 0))
    middle = len(kernel) // 2
    kernel = kernel[middle - rows : middle + rows + 1, middle - columns : middle + columns + 1]
    return kernel / kernel.sum()
