"""RGB as one plane of brightness and two of colour, which have far less detail; and the tone curve."""

from typing import NamedTuple

import torch
from torch import Tensor

KNOTS = 256
LUMA = (0.299, 0.587, 0.114)  # JPEG keeps this mix best


def luma(pictures: Tensor) -> Tensor:
    if pictures.shape[1] != 3:
        return pictures.mean(1, keepdim=True)
    red, green, blue = pictures.split(1, 1)
    return (red * LUMA[0]).add_(green, alpha=LUMA[1]).add_(blue, alpha=LUMA[2])


def pooling(channels: int) -> float:
    """One channel's noise over that of the plane of brightness, as `Statistics.noise` has it."""
    return 3**0.5 if channels == 3 else 1.0


def opponent_matrix(like: Tensor) -> Tensor:
    """Its rows are orthonormal, so that white noise stays white. It is made on the device, with no copy to wait for."""
    red, green, blue = torch.eye(3, dtype=like.dtype, device=like.device)
    return torch.stack([(red + green + blue) / 3**0.5, (red - blue) / 2**0.5, (red - 2 * green + blue) / 6**0.5])


def mixed(planes: Tensor, matrix: Tensor) -> Tensor:
    """Turns axis 1 of real or complex planes. Any count of channels but three is left as it is."""
    if planes.shape[1] != 3:
        return planes
    if planes.is_complex():
        return torch.view_as_complex(mixed(torch.view_as_real(planes), matrix))
    return torch.bmm(matrix.expand(planes.shape[0], 3, 3), planes.flatten(2)).view(planes.shape)


def to_opponent(planes: Tensor) -> Tensor:
    return mixed(planes, opponent_matrix(planes.real))


def to_rgb(planes: Tensor) -> Tensor:
    return mixed(planes, opponent_matrix(planes.real).T)


class ToneCurve(NamedTuple):
    """Between stored values and light, both of which run from 0 to `white`."""

    white: float
    gamma: float | None = None  # the stored value is light to this power; None for sRGB's curve
    bend: tuple[float, float] | None = None  # (a, b) of an editor's curve: the light's slope is (v + 0.04)ᵃ(pole − v)ᵇ
    pole: float = 1.04  # an astronomer's midtones stretch has the bend (0, −2), and a pole of its own

    def to_light(self, stored: Tensor) -> Tensor:
        share = stored / self.white
        if self.bend:
            # These knots are even, which spares the slow search.
            return _interpolated(share, *self._table(share), (share.detach() * (KNOTS - 1)).long()) * self.white
        if self.gamma:
            return share.clamp_min(1e-9) ** (1 / self.gamma) * self.white
        # The straight toe is a tangent of the power law, so the two parts add.
        curve = ((share.clamp_min(0.04045) + 0.055) / 1.055).log().mul(2.4).exp()
        return (curve + (share - 0.04045).clamp_max(0) / 12.92) * self.white

    def to_stored(self, light: Tensor) -> Tensor:
        share = light / self.white
        if self.bend:
            stored, knots = self._table(share)
            left = torch.searchsorted(knots, share.detach().contiguous()) - 1
            return _interpolated(share, knots, stored, left) * self.white
        if self.gamma:
            return share.clamp_min(1e-12) ** self.gamma * self.white
        curve = 1.055 * share.clamp_min(0.0031308).log().div(2.4).exp() - 0.055
        return (curve + 12.92 * (share - 0.0031308).clamp_max(0)) * self.white

    def slope(self, stored: Tensor) -> Tensor:
        """Of the light, by the stored value."""
        step = self.white / 255
        return (self.to_light(stored + step) - self.to_light(stored)) / step

    def _table(self, like: Tensor) -> tuple[Tensor, Tensor]:
        assert self.bend is not None
        stored = torch.linspace(0, 1, KNOTS, dtype=like.dtype, device=like.device)
        slopes = (stored + 0.04) ** self.bend[0] * (self.pole - stored) ** self.bend[1]
        light = torch.cat([0 * slopes[:1], torch.cumulative_trapezoid(slopes)])
        return stored, light / light[-1]


def _interpolated(values: Tensor, knots: Tensor, heights: Tensor, left: Tensor) -> Tensor:
    """Straight between the knots, and beyond them. `left` is the knot before each value."""
    slopes, left = heights.diff() / knots.diff(), left.clamp(0, len(knots) - 2).flatten()
    offset, slope = (
        line.index_select(0, left).view_as(values) for line in (heights[:-1] - slopes * knots[:-1], slopes)
    )
    return torch.addcmul(offset, slope, values)
