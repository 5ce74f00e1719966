"""Smoothed total variation: R(x) = Σ √(|∇x|² + ε²).

|∇x|² is taken in each cell of 2x2 (or 2x2x2) samples, with the parallel differences averaged. That favours no
direction, unlike forward differences, and is averaged over the planes, so that they share their edges. The planes of
RGB are those of `tensors.colour`, and the gradients of its two colour planes count for more.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from ...tensors.filters import ends, spatial
from ..canvas import Canvas
from ..model import Piece, Statistics
from .base import ConvexPrior, Regulariser

DENSE_DETAIL = 0.37  # more than most photographs have
CURVATURE = 0.64  # the share of the greatest curvature, λ/ε, that goes into the inner product


class TotalVariationPrior(ConvexPrior):
    name = "tv"
    is_default = True

    def regulariser(self, piece: Piece, found: Statistics, canvas: Canvas) -> Regulariser:
        return TotalVariation.fitted_to(found, piece, canvas.data.shape[1]).regulariser(canvas.laplacian)


class TotalVariation(NamedTuple):
    """Each tensor is (B, 1, 1, ...), but for `stiffness`."""

    weight: Tensor  # λ
    epsilon: Tensor
    first_smoothness: Tensor  # of the Wiener filter that gives the first guess
    stiffness: Tensor | None = None  # (B, 3, 1, ...): the factor on each plane's |∇x|²
    spacing: tuple[float, ...] = (1.0, 1.0)
    padding: str = "circular"  # or "replicate", where opposite edges do not meet

    @classmethod
    def fitted_to(cls, found: Statistics, piece: Piece, channels: int) -> "TotalVariation":
        """Power laws that were fitted on the training pictures, under generated blurs (docs/method.md)."""
        noise, passband = found.noise / 0.05, (found.passband / 0.15).clamp(0.02, 4)
        detail = (found.detail / 0.3).clamp(0.1, 5)
        colour = (1.5 * found.colourfulness**-1.3).clamp(1, 30)
        # Print is all edges and no texture, and the same weight would wear its strokes down.
        # But coloured noise, from JPEG or an inexact kernel, passes for such detail.
        whiteness = (1.5 - found.noise_colour).clamp(0, 1)
        strength = piece.strength * (DENSE_DETAIL / found.detail).clamp(0.6, 1) ** (2 * whiteness)
        return cls(
            3.3e-3 * strength * noise**1.18 * detail**-0.48 * passband**0.77,
            0.075 * noise**0.41 * detail**0.8 * passband**-0.36,
            0.011 * strength * noise**0.59 * detail**-0.79 * passband**0.71,
            torch.cat([torch.ones_like(colour), colour, colour], 1) if channels == 3 else None,
            piece.model.spacing,
        )

    def regulariser(self, laplacian: Tensor) -> Regulariser:
        curvature, first = CURVATURE * self.weight / self.epsilon * laplacian, self.first_smoothness * laplacian
        return Regulariser(self.slope, self.weight / self.slope_scale, curvature, first, self.stiffness)

    @property
    def slope_scale(self) -> float:
        return 2 ** ((len(self.spacing) - 1) / 2)

    def slope(self, scene: Tensor) -> Tensor:
        """`slope_scale` ∇R for each plane, over its stiffness. Then the Jacobian of ∇R is at most ∇ᵀ∇ / ε."""
        axes = spatial(scene)
        wide = _widened(scene, self.padding)
        differences = {axis: wide.diff(dim=axis) for axis in axes}
        factors = {axis: step**-2 for axis, step in zip(axes, self.spacing, strict=True)}
        floor, is_grey = self.slope_scale**2 * self.epsilon.square(), scene.shape[1] == 1
        # This step is bound by memory, so each pass does as much as it can. The last axis has a factor of 1.
        (first, _), *edges = [
            (edge, factors[axis]) for axis in reversed(axes) for edge in _parallel_edges(differences[axis], axis)
        ]
        cells = torch.addcmul(floor, first, first) if is_grey else first * first
        for edge, factor in edges:
            cells.addcmul_(edge, edge, value=factor)
        if not is_grey:
            cells = (cells if self.stiffness is None else cells.mul_(self.stiffness)).mean(1, keepdim=True).add_(floor)
        inverse = cells.rsqrt_()
        terms: list[tuple[Tensor, Tensor, float]] = []
        for axis in reversed(axes):
            # Each difference is shared by the cells round it.
            shared, inner = inverse, differences[axis]
            for other in axes:
                if other != axis:
                    shared, inner = torch.add(*ends(shared, other)), inner.narrow(other, 1, scene.shape[other])
            terms += zip(ends(shared, axis), ends(inner, axis), (factors[axis], -factors[axis]), strict=True)
        slope = terms[0][0] * terms[0][1]
        for weight, difference, factor in terms[1:]:
            slope.addcmul_(weight, difference, value=factor)
        return slope


def _widened(scene: Tensor, padding: str) -> Tensor:
    """By one sample on every side. A compiler would turn a circular `pad` into a test at every read."""
    if padding != "circular" or not torch.compiler.is_compiling():
        return pad(scene, (1, 1) * (scene.ndim - 2), padding)
    for axis in spatial(scene):
        scene = torch.cat([scene.narrow(axis, -1, 1), scene, scene.narrow(axis, 0, 1)], axis)
    return scene


def _parallel_edges(differences: Tensor, axis: int) -> list[Tensor]:
    edges = [differences]
    for other in spatial(differences):
        edges = edges if other == axis else [end for edge in edges for end in ends(edge, other)]
    return edges
