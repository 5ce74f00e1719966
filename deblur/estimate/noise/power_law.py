"""The prior for photon counts, from a power law that is fitted to the picture's spectrum.

The prior's quadratic part is set to the inverse of that law where the picture sinks into the noise, which is what a
Wiener filter would take. The factors were chosen on generated specimens and the training pictures.
"""

import torch
from torch import Tensor

from ...tensors import fourier, patches
from .statistics import passed_by

WEIGHT = {2: 1.5, 3: 4.0}  # by the number of axes
MOST_BEND = 0.5  # the share of the weight that goes to the curvature, for the smoothest scenes
STEEPNESS = 1.5  # of a typical scene, as a power of the Laplacian
FIT_STEPS = 20


def roughness_for(roots: Tensor, kernel: Tensor, spacing: tuple[float, ...]) -> list[Tensor]:
    """The last four fields of `Photons`. `roots` is (B, 1, patches, ...), with noise of unit variance (Anscombe)."""
    shape = tuple(roots.shape[3:])
    power = patches.periodogram(roots, shape).mean(2).flatten(1)
    passed = patches.smeared(passed_by(kernel, shape), len(shape)).flatten(1)
    laplacian = fourier.laplacian(shape, roots, spacing).flatten()
    # Low frequencies are few, and must not be outvoted. The window smears the very lowest.
    octaves, counted = (laplacian + 1e-3).log() + 1, (laplacian > 0.004) / (laplacian + 0.02) ** (len(shape) / 2 - 0.5)
    counted = counted / (counted.sum() + 1e-20)
    height, steepness = _fitted(power, passed, octaves, counted)

    scene = (height - steepness * octaves).clamp(-20, 40).exp()
    share = fourier.Wiener(passed, 1 / scene).kept
    border = share * (1 - share) * counted + 1e-20
    crossing = (border * octaves).sum(1, keepdim=True) / border.sum(1, keepdim=True)
    weight, frequency = WEIGHT[len(shape)] * (steepness * crossing - height).clamp(-20, 20).exp(), (crossing - 1).exp()
    bend = (steepness - 1).clamp(0, MOST_BEND)
    edge, corner = (((scene * share * laplacian**order).mean(1) + 1e-6).sqrt() for order in (1, 2))
    found = weight * (1 - bend) / frequency, weight * bend / frequency**2, edge, corner
    return [value.view(-1, *[1] * (len(shape) + 1)) for value in found]


def _fitted(power: Tensor, passed: Tensor, octaves: Tensor, counted: Tensor) -> tuple[Tensor, Tensor]:
    """power ≈ passed · exp(height − steepness · octaves) + 1, by Fisher scoring."""

    def total(values: Tensor) -> Tensor:
        return values.sum(1, keepdim=True)

    height, steepness = total(power * counted).clamp_min(1).log() - 3, torch.full_like(power[:, :1], STEEPNESS)
    for _ in range(FIT_STEPS):
        signal = passed * (height - steepness * octaves).clamp_max(40).exp()
        share, excess = signal / (signal + 1), (power / (signal + 1)).clamp_max(4) - 1
        weights = counted * share * (signal + 1) ** -0.3  # the law matters most near the noise
        weights = weights / (total(weights * share) + 1e-12)
        middle = total(weights * share * octaves)
        pull = -total(weights * excess * (octaves - middle))
        tilt = pull / (total(weights * share * (octaves - middle).square()) + 1e-6)
        tilt = (steepness + tilt.clamp(-0.3, 0.3)).clamp(0.5, 3) - steepness
        height, steepness = height + total(weights * excess).clamp(-1, 2) + tilt * middle, steepness + tilt
    return height, steepness
