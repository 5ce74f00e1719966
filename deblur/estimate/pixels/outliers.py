"""Sharp pixels that the blur never touched: borders, stamps, hot pixels and the like. They get no weight."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from ...kernels.shapes import gaussian
from ...tensors import patches
from ...tensors.filters import local_max
from ..input import Input
from .clipping import clipped_in
from .glare import glare_in, grey_of, may_glare, sigma_of
from .stop_band import LEAST_JUMP, SIGMAS, TYPICAL_JUMP, StopBand

TILE, TILE_MARGIN, BAND = 1024, 32, 2**22
ROUNDS = 3
SLIGHT = 9, 1.2  # the Gaussian that stands for an unknown kernel
MOST_MASKED, MOST_OVERLAID = 0.15, 0.4  # more is a sharp picture, or a wrong kernel


class Screened(NamedTuple):
    """One picture, less its glare and its borders. Each is (1, 1, H, W) on the device."""

    grey: Tensor
    known: Tensor
    clipped: Tensor

    @classmethod
    def of(cls, source: Input, grey: Tensor, kernel: Tensor | None, clipping: float | None) -> "Screened":
        pixels, valid, device = source.pixels, source.valid, source.like.device
        known = torch.ones_like(grey, dtype=torch.bool) if valid is None else valid.all(1, keepdim=True).to(device)
        if (glare := glare_in(grey, SLIGHT[0] if kernel is None else max(kernel.shape[2:]))) is not None:
            known = known & ~glare
            grey = grey_of(pixels, known, source.like)
        clipped = known & clipped_in(pixels, clipping).to(device)
        if has_flat_edge(grey) or has_jumps(grey, stark=kernel is None):
            inside = known & ~margins_of(grey, clipped)
            known = inside if 10 * inside.count_nonzero() > known.count_nonzero() else known
        return cls(grey, known, clipped & known)

    def valid_in(self, source: Input, outliers: Tensor) -> Tensor | None:
        """The source's own mask, if this hides no more than that."""
        known = (self.known & ~outliers).to(source.pixels.device)
        if (valid := source.valid) is None:
            return None if known.all() else known
        hidden = valid.all(1, keepdim=True) & ~known
        return valid & ~hidden if hidden.any() else valid


def margins_of(grey: Tensor, clipped: Tensor) -> Tensor:
    from .borders import flat_margins  # SciPy is slow to import, and rarely needed

    return torch.from_numpy(flat_margins(*(one[0, 0].numpy(force=True) for one in (grey, clipped)))).to(grey.device)


def without_outliers(source: Input, kernel: Tensor | None, clipping: float | None, is_sure: bool) -> Tensor | None:
    """One picture's mask. A kernel that is unknown or unsure shows only stark outliers."""
    frame = tuple(source.pixels.shape[2:])
    if min(frame) < patches.SMALLEST_SIDE:
        return source.valid
    grey = grey_of(source.pixels, source.valid, source.like)
    if not (may_glare(grey) or has_flat_edge(grey) or has_jumps(grey, stark=kernel is None)):
        return source.valid
    blur = gaussian(*SLIGHT)[None, None].to(source.like) if kernel is None else kernel.mean(1, keepdim=True)
    picture = Screened.of(source, grey, kernel, clipping)
    tile, outliers = tuple(min(TILE, length) for length in frame), torch.zeros_like(picture.known)
    tops, lefts = (
        sorted({*range(0, length - side, TILE - TILE_MARGIN), length - side})
        for length, side in zip(frame, tile, strict=True)
    )
    for corner in ((top, left) for top in tops for left in lefts):
        grey, known, clipped = (patches.window(layer, corner, tile).float() for layer in picture)
        if has_jumps(grey, known, stark=kernel is None):
            band = StopBand(grey, known, blur.float(), clipped)
            patches.window(outliers, corner, tile).logical_or_(outliers_in(band, is_sure)[0])
    return picture.valid_in(source, outliers)


def outliers_in(band: StopBand, is_sure: bool = True) -> tuple[Tensor, StopBand | None]:
    """They are masked and filled in from the rest, until none stands out.

    Also the band that is then left, unless the picture is too sharp for it. Then only stark ones are taken.
    """
    outliers, later = torch.zeros_like(band.grey), band
    excused = local_max(band.cores, max(band.kernel.shape[2:]) // 2 + 4)
    for done in range(ROUNDS):
        found = later.stark(excused, must_stand_apart=is_sure or not done)
        found = found.maximum(later.overlaid(done > 0)) if is_sure else found
        if not found.any():
            break
        later = band.without(outliers := outliers.maximum(found))
    if outliers.mean() <= (MOST_OVERLAID if is_sure else MOST_MASKED):
        return outliers > 0, later
    return outliers_in(band, is_sure=False)[0] if is_sure else torch.zeros_like(outliers > 0), None


def has_jumps(grey: Tensor, known: Tensor | None = None, stark: bool = False, slight: bool = False) -> Tensor:
    """A quick look, which spares most blurred pictures the rest, and with `stark` most sharp ones too."""
    found = grey.new_zeros(len(grey), dtype=torch.bool)
    sigmas, jump = (SIGMAS, LEAST_JUMP) if slight else (1.5 * SIGMAS, 2 * LEAST_JUMP)
    bands = math.ceil(grey[0].numel() / BAND)  # so that no difference is as large as the picture
    for band, axis in ((band, axis) for band in grey.tensor_split(bands, 2) for axis in (2, 3)):
        bend = band.diff(n=2, dim=axis).abs_()
        if bend.max() <= jump:
            continue
        least = (sigmas * sigma_of(bend)).clamp_min(jump)
        if known is not None and not known.all():
            bend *= known.unfold(axis, 3, 1).amin(-1)
        jumps = bend.amax((1, 2, 3)) > least.flatten()
        if stark and jumps.any():
            large = bend.clone().gt_(least)
            jumps &= bend.mul_(large).sum((1, 2, 3)) > (least.flatten() + TYPICAL_JUMP) * large.sum((1, 2, 3))
        found |= jumps
    return found


def has_flat_edge(grey: Tensor) -> Tensor:
    lines = grey[:, 0, 0], grey[:, 0, -1], grey[:, 0, :, 0], grey[:, 0, :, -1]
    return torch.stack([line.amax(1) - line.amin(1) for line in lines]).amin(0) == 0
