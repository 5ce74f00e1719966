"""Which way each part of the frame is smeared. Small print and the middle of a roll look crisp, but show this.

A smear has no head or tail, so it is a complex number at twice its angle. Its size is about 1 from 4 pixels on.
"""

import math
from functools import cached_property

import torch
from torch import Tensor
from torch.nn.functional import adaptive_avg_pool2d

from ...judge.focus import screen_level, smears
from . import support
from .pyramid import Pyramid

CELLS, PIVOTS = 8, 25  # along each axis
STILL = 0.25  # of half the diagonal: so near to its pivot, a roll shows half as much
# As `Smear.common`. Set by hand, just above the 0.2 under which scripts/fit_subject.py finds 19 of 20 good pictures.
SMEARED = 0.24


class Smear:
    def __init__(self, pyramid: Pyramid) -> None:
        self._pyramid, self._frame = pyramid, pyramid.shape(0)
        shares = (2 * torch.arange(CELLS, device="cpu") + 1) / CELLS - 1
        self._middles = torch.cartesian_prod(shares, shares).flip(1)

    @cached_property
    def _cells(self) -> tuple[Tensor, Tensor]:
        """The smear of each, and its weight."""
        pyramid = self._pyramid
        said, shown = smears(pyramid.picture, pyramid.valid, screen_level(self._frame), pyramid.device)
        *sums, weights = adaptive_avg_pool2d(torch.cat([said * shown, shown], 1).cpu(), CELLS)[0].flatten(1)
        return torch.complex(*sums) / (weights + 1e-12), weights / (weights.sum() + 1e-12)

    @property
    def common(self) -> float:
        """How much of it one turn explains. Up to about 1."""
        return self._turn[0]

    @property
    def pivot(self) -> tuple[float, float]:
        """Of that turn: down and across from the middle, with the corners at 1. It may lie far outside the frame."""
        return self._turn[1]

    @cached_property
    def _turn(self) -> tuple[float, tuple[float, float]]:
        steps = torch.linspace(-1.45, 1.45, PIVOTS, device="cpu").tan()
        cells = self._middles * steps.new_tensor(self._frame[::-1]) / math.hypot(*self._frame)
        arms = torch.view_as_complex(cells - (pivots := torch.cartesian_prod(steps, steps))[:, None])
        correlations, sizes = self._fit(-(arms**2) / (arms.abs().square() + STILL**2))
        across, down = pivots[best := correlations.argmax()].tolist()
        return float(correlations[best] * sizes[best].abs()), (down, across)

    def agreement(self, grid: Tensor) -> float:
        """With the smears that a field would leave, as a correlation."""
        kernels = support.at_places(grid, self._middles, 0)[:, 0]
        taps = support.offsets(kernels) + 1j * support.offsets(kernels)[:, None]
        taps = taps - (kernels * taps).sum((1, 2), keepdim=True)
        return float(self._fit(smear_of((kernels * taps**2).sum((1, 2)), (kernels * taps.abs() ** 2).sum((1, 2))))[0])

    def _fit(self, expected: Tensor) -> tuple[Tensor, Tensor]:
        """For each row, its correlation with what is seen, and the factor that brings it nearest to that."""
        seen, weights = self._cells
        shared, own = (seen * expected.conj()).real @ weights, expected.abs().square() @ weights
        return shared / (own * (seen.abs().square() @ weights) + 1e-12).sqrt(), shared / (own + 1e-12)


def smear_of(squares: Tensor, variance: Tensor) -> Tensor:
    """Of a blur whose offsets z have these means of z² and of |z|²."""
    wide, narrow = (((variance + sign * squares.abs()) / 2).clamp_min(0).sqrt() for sign in (1, -1))
    return squares.sgn() * (wide - narrow).tanh()
