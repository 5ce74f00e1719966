"""A picture in grey, at sizes that halve, and the parts of it that say most about its blur."""

import math
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import interpolate

from ...tensors import patches
from ...tensors.colour import ToneCurve
from ...tensors.filters import BAND, block_mean, inpainted, local_max
from ...tensors.fourier import Shape
from ...tensors.units import Units, thinned
from ..pixels.tone import lead_of_light
from .likelihood import Likelihood

LAMP_SHARE, LAMP_STEP = 0.04, 0.4  # of the pixels at most, and of the range at least
KEPT = 2 * BAND  # pixels, up to which the full size is converted once, and not crop by crop
GRID = 8  # crops are chosen from at most this many along each axis


class View(NamedTuple):
    """Each is (P, 1, h, w). The whole picture has unit contrast, and its unknown pixels are filled in."""

    stored: Tensor
    light: Tensor  # the same, where the picture can have no tone curve
    known: Tensor
    unclipped: Tensor

    @property
    def trusted(self) -> Tensor:
        """Without clipped lamps, which end abruptly however long the blur. Clipped paper is the picture itself."""
        if not (1 - LAMP_SHARE) * self.known.sum() < self.unclipped.sum() < self.known.sum():
            return self.known
        abrupt = local_max(self.stored, 1) + local_max(-self.stored, 1) > LAMP_STEP * (
            self.stored.max() - self.stored.min()
        )
        return self.known * (1 - (1 - self.unclipped) * abrupt)

    def likelihood(self, in_light: bool = False) -> Likelihood:
        return Likelihood(self.calmed(in_light))

    def calmed(self, in_light: bool) -> Tensor:
        """With its detail faded out round what is not trusted."""
        crops = self.light if in_light else self.stored
        if (trusted := self.trusted).all():
            return crops
        calm, *_ = patches.faded(crops.transpose(0, 1)[None], trusted.transpose(0, 1)[None])
        return calm[0].transpose(0, 1)


class Pyramid:
    def __init__(
        self,
        picture: Tensor,
        valid: Tensor | None,
        tone: ToneCurve | None,
        clipping: float | None,
        device: torch.device,
    ) -> None:
        """`picture` is (1, C, H, W), and stays where it is: only grey copies go to the device."""
        self.picture, self.valid, self.tone, self.clipping, self.device = picture, valid, tone, clipping, device
        self._wide = torch.float64 if picture.dtype.itemsize > 4 else torch.float32
        sample, seen = thinned(picture, 256**2).to(self._wide), None if valid is None else thinned(valid, 256**2)
        seen = None if seen is None else seen.all(1, keepdim=True)
        self._units = [Units.of(grey, seen) for grey in self._greys(sample)]
        self._likelihoods: dict[tuple[int, int, bool], Likelihood] = {}
        self._levels: dict[int, Tensor] = {}

    @property
    def is_flat(self) -> bool:
        return bool(self._units[0].contrast < 2e-6)

    def channels(self) -> list["Pyramid"]:
        return [Pyramid(plane, self.valid, self.tone, self.clipping, self.device) for plane in self.picture.split(1, 1)]

    def shape(self, level: int) -> Shape:
        return tuple(side >> level for side in self.picture.shape[2:])

    def view(self, level: int, side: int, most: int = 1, overlap: int = 8) -> View:
        """Up to `most` crops of up to `side` pixels, those with the most structure first."""
        frame, scale = self.shape(level), 2.0 ** (level - self._map_level)
        patch = tuple(min(side, length) for length in frame)
        places = patches.corners(frame, patch, GRID, overlap)
        if len(places) > most:
            size = tuple(max(1, int(length * scale) - 2) for length in patch)
            corners = [
                tuple(
                    min(int(start * scale), length - part)
                    for start, length, part in zip(place, self._structure.shape[2:], size, strict=True)
                )
                for place in places
            ]
            across, down, usable = patches.cut_out(self._structure[0], corners, size).mean((2, 3))
            order = ((across * down).sqrt() * usable).argsort(descending=True, stable=True)
            places = [places[index] for index in order[:most].tolist()]
        return self.crops(level, places, patch)

    def reduced(self, pixel: float) -> View:
        """The whole frame, with pixels that are this many times as wide."""
        level = int(math.log2(pixel) + 1e-6)
        view, shape = self.view(level, max(self.shape(level))), [round(side / pixel) for side in self.shape(0)]
        if pixel == 2**level:
            return view
        return View(*interpolate(torch.cat(view, 1), shape, mode="bilinear", antialias=True).split(1, 1))

    def spectral_view(self, largest: int, most: int, pixel: float = 1) -> View:
        """Crops that are smaller than the picture, so that several overlap: the window ignores most of each."""
        shortest = int(min(self.shape(0)) / pixel)
        side = min(largest, shortest * 3 // 4 // 16 * 16 if shortest >= 96 else 96)
        view = self.view(0, round(side * pixel), most, overlap=5)
        if pixel == 1:
            return view
        layers = interpolate(torch.cat(view, 1), (side, side), mode="bicubic", antialias=True)
        return View(*layers[:, :2].split(1, 1), *(layers[:, 2:] > 0.9).to(layers).split(1, 1))

    def likelihood(self, level: int, side: int, in_light: bool) -> Likelihood:
        if (key := (level, side, in_light)) not in self._likelihoods:
            self._likelihoods[key] = self.view(level, side, max(4, 2**20 // side**2), overlap=5).likelihood(in_light)
        return self._likelihoods[key]

    def lead_of_light(self, kernel: Tensor) -> float:
        assert self.tone is not None
        return lead_of_light(self.picture, self.valid, kernel, self.tone, self.clipping)

    def crops(self, level: int, places: list[Shape], patch: Shape) -> View:
        if level or math.prod(self.shape(0)) <= KEPT:
            layers = patches.cut_out(self._level(level)[0], places, patch).transpose(0, 1)
        else:
            layers = torch.cat([self._layers(place, patch) for place in places])
        known = (layers[:, 2:3] > 0.99).to(layers)
        greys = layers[:, :2] if self.valid is None else inpainted(layers[:, :2], known)
        return View(greys[:, :1], greys[:, 1:], known, (layers[:, 3:] > 0.9).to(layers) * known)

    def _greys(self, values: Tensor) -> list[Tensor]:
        versions = [values] if self.tone is None else [values, self.tone.to_light(values)]
        return [version.mean(1, keepdim=True) for version in versions]

    def _layers(self, corner: Shape, patch: Shape) -> Tensor:
        """A window at full size, with the fields of `View` as its channels."""
        values = (
            patches.window(self.picture, corner, patch).detach().to(self._wide, memory_format=torch.contiguous_format)
        )
        greys = [
            units.remove(grey).float().to(self.device)
            for units, grey in zip(self._units, self._greys(values), strict=True)
        ]
        known = unclipped = torch.ones_like(greys[0])
        if self.valid is not None:
            seen = patches.window(self.valid, corner, patch).all(1, keepdim=True).to(self.device)
            greys, known = [grey.masked_fill(~seen, 0) for grey in greys], seen.float()
        if self.clipping is not None:
            unclipped = values.amax(1, keepdim=True).lt_(self.clipping).float().to(self.device)
        return torch.cat([greys[0], greys[-1], known, unclipped], 1)

    def _level(self, level: int) -> Tensor:
        if level not in self._levels:
            if level == 0:
                self._levels[0] = self._layers((0, 0), self.shape(0))
            elif level == 1 and math.prod(self.shape(0)) <= KEPT:
                self._levels[1] = block_mean(self._level(0), 2)
            elif level == 1:
                height, width = self.shape(0)
                rows = max(2, BAND // width // 2 * 2)
                halved = torch.empty(1, len(View._fields), *self.shape(1), dtype=torch.float32, device=self.device)
                for top in range(0, height - 1, rows):
                    halved[:, :, top // 2 : (top + rows) // 2] = block_mean(self._layers((top, 0), (rows, width)), 2)
                self._levels[1] = halved
            else:
                self._levels[level] = interpolate(
                    self._level(level - 1), self.shape(level), mode="bilinear", antialias=True
                )
        return self._levels[level]

    @property
    def _map_level(self) -> int:
        return max(2, math.ceil(math.log2(max(self.shape(0)) / 800))) if min(self.shape(0)) >= 64 else 1

    @cached_property
    def _structure(self) -> Tensor:
        """Gradients across and down, and where they count. The scale is coarse, so that noise hardly does."""
        grey, _, known, unclipped = self._level(self._map_level).split(1, 1)
        inside = (known > 0.99).to(grey)
        across = (grey.diff(dim=3).abs() * inside[..., 1:] * inside[..., :-1])[:, :, 1:]
        down = (grey.diff(dim=2).abs() * inside[:, :, 1:] * inside[:, :, :-1])[..., 1:]
        return torch.cat([across, down, (known * (0.5 + 0.5 * unclipped))[:, :, 1:, 1:]], 1)
