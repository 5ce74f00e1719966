"""Sharp pixels that the blur never touched: borders, stamps, hot pixels and the like. They get no weight."""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ...engine.canvas import Canvas
from ...kernels.shapes import gaussian
from ...tensors import fourier, patches
from ...tensors.filters import local_max
from ..input import Input
from .clipping import clipped_in
from .glare import glare_in, grey_of, has_stars, may_glare, range_near, sigma_of
from .stop_band import LEAST_JUMP, SIGMAS, SMOOTHNESS, TYPICAL_JUMP, StopBand

TILE, TILE_MARGIN, BAND = 1024, 32, 2**22
ROUNDS = 3
SLIGHT = 9, 1.2  # the Gaussian that stands for an unknown kernel
PLAIN = 13.0  # times the noise's energy, in some place
SLACK = 5.0  # a factor on that beside blocks, lamps or uneven noise
MOST_MASKED = 0.15  # more is a sharp picture, or a wrong kernel
STROKE = 12  # pixels
WHOLE = 0.85  # of the kernel, which lies within a light that is bright enough to end abruptly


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
        if _has_flat_edge(grey) or _has_jumps(grey, stark=kernel is None):
            from .borders import flat_margins  # SciPy is slow to import, and rarely needed

            margins = torch.from_numpy(flat_margins(*(one[0, 0].numpy(force=True) for one in (grey, clipped))))
            inside = known & ~margins.to(device)
            known = inside if 10 * inside.count_nonzero() > known.count_nonzero() else known
        return cls(grey, known, clipped & known)

    def valid_in(self, source: Input, outliers: Tensor) -> Tensor | None:
        """The source's own mask, if this hides no more than that."""
        known = (self.known & ~outliers).to(source.pixels.device)
        if (valid := source.valid) is None:
            return None if known.all() else known
        hidden = valid.all(1, keepdim=True) & ~known
        return valid & ~hidden if hidden.any() else valid


def suspects(grey: Tensor, stark: bool = False, glares: Tensor | None = None) -> Tensor:
    """A quick look at a whole batch: which pictures may have outliers. `glares` is `may_glare`, if that is known."""
    return (may_glare(grey) if glares is None else glares) | _has_flat_edge(grey) | _has_jumps(grey, stark=stark)


def is_suspect_under(grey: Tensor, kernel: Tensor) -> bool:
    """A second look at one of those. Edges that run along a motion leave no jump in the stop band."""
    if _has_flat_edge(grey) or grey.numel() > BAND or glare_in(grey, max(kernel.shape[2:])) is not None:
        return True
    bends = grey.diff(n=2, dim=2)[..., 1:-1] + grey.diff(n=2, dim=3)[:, :, 1:-1]
    shape = tuple(map(fourier.fast_length, map(max, bends.shape[2:], kernel.shape[2:])))
    passed = fourier.power(fourier.transfer(kernel.mean(1, keepdim=True).to(grey), shape))
    band = fourier.Wiener(passed, SMOOTHNESS / 3 * fourier.laplacian(shape, grey)).lost
    left = fourier.inverse(fourier.forward(bends, shape) * band, shape)
    left, least = left[..., 2 : grey.shape[2] - 4, 2 : grey.shape[3] - 4].abs_(), LEAST_JUMP
    if has_stars(grey):  # among stars, only stark ones are taken
        left, least = left / range_near(grey)[..., 3:-3, 3:-3], 2 * TYPICAL_JUMP
    return bool(left.max() > (SIGMAS * sigma_of(left)).clamp_min(least))


def without_outliers(source: Input, kernel: Tensor | None, clipping: float | None, is_sure: bool) -> Tensor | None:
    """One picture's mask. A kernel that is unknown or unsure shows only stark outliers."""
    frame = tuple(source.pixels.shape[2:])
    if min(frame) < patches.SMALLEST_SIDE:
        return source.valid
    if not suspects(grey := grey_of(source.pixels, source.valid, source.like), stark=kernel is None):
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
        if _has_jumps(grey, known, stark=kernel is None):
            band = StopBand(grey, known, blur.float(), clipped)
            patches.window(outliers, corner, tile).logical_or_(outliers_in(band, clipped, is_sure)[0])
    return picture.valid_in(source, outliers)


def outliers_in(band: StopBand, clipped: Tensor, is_sure: bool = True) -> tuple[Tensor, StopBand | None]:
    """They are masked and filled in from the rest, until none stands out.

    Also the band that is then left, unless the picture is too sharp for it. Then only stark ones are taken.
    """
    none = found = torch.zeros_like(clipped)
    is_sure = is_sure and not has_stars(band.grey)  # stars stand so far out that the least error of a kernel shows
    if is_sure:
        found = band.added(none, PLAIN * (SLACK if band.has_blocks or band.weights is not None else 1))
        excused = _round_lamps(clipped, band) if found.any() else none
        found = band.added(excused, SLACK * PLAIN) if excused.any() else found
    if not found.any():  # the rings of stark ones can also fill the band all over, and pass for noise
        excused = local_max(_cores(clipped, band.kernel), max(band.kernel.shape[2:]) // 2 + 4)
        found = band.stark(excused, must_stand_apart=True)
    outliers, later = none, band
    for _ in range(ROUNDS):
        if not found.any():
            break
        outliers = outliers.maximum(found)
        if is_sure:  # white strokes that run along a motion leave no trace, but belong to those that do
            outliers = outliers.maximum(local_max(local_max(found, STROKE) * clipped * (1 - excused), 1))
            outliers = 1 - local_max(1 - local_max(outliers, 3), 3)
        later = band.without(outliers)
        found = later.added(excused, 0) if is_sure else later.stark(excused)
    if outliers.mean() <= MOST_MASKED:
        return outliers > 0, later
    return outliers_in(band, clipped, is_sure=False)[0] if is_sure else none > 0, None


def _cores(clipped: Tensor, kernel: Tensor) -> Tensor:
    """Where a light could lie whose blur is wholly clipped."""
    if not clipped.any():
        return clipped
    canvas = Canvas(clipped, kernel)
    return canvas.crop(canvas.blur.A_adjoint(canvas.embed(clipped))).gt(WHOLE).to(clipped)


def _round_lamps(clipped: Tensor, band: StopBand) -> Tensor:
    """A clipped light has the kernel's shape, or would go on brighter than white. Lettering does neither."""
    if not clipped.any():
        return clipped
    from scipy import ndimage  # slow to import, and rarely needed

    kernel = band.kernel
    canvas = Canvas(clipped, kernel)
    covered = canvas.crop(canvas.blur.A(canvas.embed(_cores(clipped, kernel)))) > 0.1 * kernel.max()
    labels, count = ndimage.label(local_max(clipped, 2)[0, 0].numpy(force=True))
    areas, shaped, before, after = (
        np.bincount(labels.ravel(), part.numpy(force=True).ravel(), count + 1)[1:]
        for part in (clipped, clipped * covered, band.residual.square(), band.residual_beyond(clipped).square())
    )
    are_sure = (after < before / 3) | (shaped > 0.95 * areas)
    are_lamps = np.insert(are_sure | (areas[are_sure].sum() > 0.75 * areas.sum()), 0, False)  # the dim ones too
    return local_max(torch.from_numpy(are_lamps[labels]).to(clipped) * clipped, max(kernel.shape[2:]) // 2 + 4)


def _has_jumps(grey: Tensor, known: Tensor | None = None, stark: bool = False) -> Tensor:
    """A quick look, which spares most blurred pictures the rest, and with `stark` most sharp ones too."""
    found = grey.new_zeros(len(grey), dtype=torch.bool)
    bands = math.ceil(grey[0].numel() / BAND)  # so that no difference is as large as the picture
    for band, axis in ((band, axis) for band in grey.tensor_split(bands, 2) for axis in (2, 3)):
        bend = band.diff(n=2, dim=axis).abs_()
        if bend.max() <= 2 * LEAST_JUMP:
            continue
        least = (1.5 * SIGMAS * sigma_of(bend)).clamp_min(2 * LEAST_JUMP)
        if known is not None and not known.all():
            bend *= known.unfold(axis, 3, 1).amin(-1)
        jumps = bend.amax((1, 2, 3)) > least.flatten()
        if stark and jumps.any():
            large = bend.clone().gt_(least)
            jumps &= bend.mul_(large).sum((1, 2, 3)) > (least.flatten() + TYPICAL_JUMP) * large.sum((1, 2, 3))
        found |= jumps
    return found


def _has_flat_edge(grey: Tensor) -> Tensor:
    lines = grey[:, 0, 0], grey[:, 0, -1], grey[:, 0, :, 0], grey[:, 0, :, -1]
    return torch.stack([line.amax(1) - line.amin(1) for line in lines]).amin(0) == 0
