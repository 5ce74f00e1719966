"""What was added after the blur has energy where the kernel passes none. That tells how far to trust each pixel.

The factors were chosen on the kinds "spoilt" and "given" of scripts/quality.py.
"""

from functools import cached_property

import torch
from torch import Tensor

from ...engine.canvas import Canvas, filled
from ...engine.mending import CELL
from ...judge.overlays import overlay_mask, overlay_planes
from ...tensors import fourier, patches
from ...tensors.filters import block_mean, inpainted, local_max, resized
from ...tensors.units import thinned
from ..noise.statistics import passed_by
from .blocks import has_blocks
from .glare import has_stars, range_near, sigma_of

SMOOTHNESS, BROAD = 1e-3, 0.05  # of two bands: the narrow one is sure, but rings far, and the broad one tells where
STEPS = 4, 8  # that fill in the border; and holes too
SIGMAS, LEAST_JUMP = 6.0, 0.07  # a stark outlier passes this many robust sigmas, and this share of the range
TYPICAL_JUMP = 0.2  # of what was added later; the outliers of a sharp scene lie mostly just over the least
SEED = 4.0  # times the noise's energy, which some place must have
EDGE_LEAK = 0.01  # of the squared slope, which a sound picture's edges and stars leave
LEAST_NOISE, NOISY = 2.5e-3, 6e-3  # of the picture's range
ROUNDING = 1 / (12 * 255**2)  # the variance that eight bits leave
UNEVEN = 4.0  # how many times the usual energy a noisier part has throughout
STRIPED = 20.0  # times the energy that white noise leaves in the median of a line
BOLD = 0.15  # of the range, which a sensor's stripes do not reach
WHOLE = 0.85  # of the kernel, which lies within a light that is bright enough to end abruptly
SOME_BLACK, KINK = 0.03, 0.6  # of the pixels; and times the noise's energy, along the rim of those


class StopBand:
    def __init__(
        self, grey: Tensor, known: Tensor, kernel: Tensor, clipped: Tensor, black: Tensor | None = None
    ) -> None:
        """`grey` is (1, 1, H, W), from about 0 to 1. Pixels that are `clipped` or `black` have no noise."""
        has_holes = not known.all()
        self.grey, self.known, self.kernel = inpainted(grey, known) if has_holes else grey, known, kernel
        self._canvas, self._clipped = Canvas(self.grey, kernel), clipped
        self._flat = clipped if black is None else clipped.maximum(black)
        self._band = self._canvas.unexplained(SMOOTHNESS * self._canvas.laplacian)
        self._data = filled(self._canvas.data, 1 - self._canvas.embed(known), self._band, [None] * STEPS[has_holes])

    def without(self, outliers: Tensor) -> "StopBand":
        return StopBand(self.grey, self.known * (1 - outliers), self.kernel, self._clipped, self._flat)

    @cached_property
    def residual(self) -> Tensor:
        return self._canvas.crop(fourier.filtered(self._data, self._band)) * self.known

    @cached_property
    def noise(self) -> Tensor:
        """Its energy in the residual."""
        live = thinned(self.known * (1 - self._flat), 128**2) > 0
        spread = thinned(self.residual, 128**2)[live].abs().median().nan_to_num(0) / 0.6745
        return spread.square().clamp_min(LEAST_NOISE**2 * self._band.square().mean())

    @cached_property
    def energy(self) -> Tensor:
        return _smoothed(self.residual.square()) / self.noise

    @cached_property
    def _excess(self) -> Tensor:
        slopes = _smoothed(torch.hypot(*torch.gradient(self.grey, dim=(2, 3))).square())
        return self.energy / (1 + EDGE_LEAK * slopes / self.noise)

    def _jumps(self, smoothness: float) -> Tensor:
        """In a broader band. The blur's own share is taken out, so that each is as large as what left it."""
        band = self._canvas.unexplained(smoothness * self._canvas.laplacian)
        return self._canvas.crop(fourier.filtered(self._data, band / band.mean().clamp_min(0.1))).abs()

    def planes(self) -> Tensor:
        """What the network for overlays is shown."""
        broad = self._canvas.unexplained(BROAD * self._canvas.laplacian)
        bands = [self.residual / self._gain, self._canvas.crop(fourier.filtered(self._data, broad)) * self.known]
        noise = self.noise.sqrt() / self._gain
        lit = self._canvas.crop(self._canvas.blur.A(self._canvas.embed(self.cores))) if self.cores.any() else self.cores
        lamps = (lit > 0.1 * self.kernel.max()) * self._clipped
        marks = torch.cat([lamps, self._flat * self.known + self.known - 1], 1)
        return overlay_planes(self.grey, torch.cat(bands, 1), noise, marks)

    @cached_property
    def cores(self) -> Tensor:
        """Where a light could lie whose blur is wholly clipped."""
        if not self._clipped.any():
            return self._clipped
        return self._canvas.crop(self._canvas.blur.A_adjoint(self._canvas.embed(self._clipped))).gt(WHOLE).to(self.grey)

    @cached_property
    def _gain(self) -> Tensor:
        """Of white noise, in the residual."""
        return self._band.square().mean().sqrt().clamp_min(1e-3)

    @cached_property
    def has_blocks(self) -> bool:
        """They are neither stripes nor lettering."""
        return has_blocks(self.grey)

    def stark(self, excused: Tensor, must_stand_apart: bool = False) -> Tensor:
        """The outliers that show under a kernel that is only a guess."""
        jumps = self._jumps(10 * SMOOTHNESS)
        floor, jumps = SIGMAS * sigma_of(jumps), jumps * self.known * (1 - excused)
        jumps = jumps / range_near(self.grey) if has_stars(self.grey) else jumps
        least = floor.clamp_min(LEAST_JUMP)
        found = (jumps > torch.maximum(least, 0.4 * local_max(jumps, 3))).to(jumps)
        if must_stand_apart:  # a sharp subject, or a wrong kernel, leaves many more lesser ones
            typical = (jumps * found).sum() / found.sum().clamp_min(1)
            lesser = jumps > torch.maximum(0.75 * floor, least / 2.5).maximum(typical / 10)
            found *= ((lesser * (1 - local_max(found, 3))).sum() < 0.5 * found.sum()) & (typical > TYPICAL_JUMP)
        return local_max(found, 1)

    def overlaid(self, is_overlaid: bool = False) -> Tensor:
        """Lettering, seams and stray pixels."""
        if self.energy.max() < SEED:
            return torch.zeros_like(self.grey)
        return overlay_mask(self.planes(), is_overlaid) * self.known

    @cached_property
    def weights(self) -> Tensor | None:
        """The usual variance of the noise over the local one, by cells, where some parts are much noisier."""
        levels, usual = self._levels
        # Fine print has bends too, but only noise also fills the stop band.
        excess = resized(local_max(block_mean(self._excess, CELL), 2), tuple(levels.shape[2:]))
        is_noisy = (levels > UNEVEN) & (excess > UNEVEN / 2) & (usual * levels > NOISY**2)
        return 1 / levels.where(local_max(is_noisy, 1), 1) if is_noisy.float().mean() > 0.03 else None

    @cached_property
    def _levels(self) -> tuple[Tensor, Tensor]:
        """Of the noise in each cell over the usual, and that. An edge is thin, but noise covers neighbouring cells."""
        bends = self.grey.diff(n=2, dim=2).diff(n=2, dim=3).square()  # Immerkær's (1996), which does not ring
        bends = bends.unfold(2, CELL, CELL).unfold(3, CELL, CELL).flatten(4) / 36
        cells = bends.quantile(0.4, 4) / 0.275
        usual = cells[cells > 0].quantile(0.4).clamp_min(ROUNDING) if cells.any() else cells.new_ones(())
        cells = cells.where(bends.mean(4) < 6 * cells, usual)  # dense lettering has far heavier tails than noise
        return (local_max(-local_max(-cells, 1), 2) / usual).clamp_min(1), usual

    def striped(self) -> tuple[int, ...]:
        """The axes along which each line has an offset of its own."""

        def excess(axis: int) -> float:
            offsets = self.residual.sort(axis).values.select(axis, self.residual.shape[axis] // 2)
            return float(offsets.abs().median().square() / 0.455 * self.residual.shape[axis] / self.noise)

        def is_white(axis: int) -> bool:
            """Unlike a barcode, which the blur has emptied at its zeros, or is bold where it has none."""
            steps = self.grey.diff(dim=5 - axis).quantile(0.5, axis)[0, 0]
            laplacian = fourier.laplacian(line := (len(steps),), steps)[1:]
            power = patches.periodogram(steps, line)[1:] / laplacian
            passed = passed_by(self.kernel.sum(axis), line)[0, 0, 1:]
            bands = (fourier.Wiener(passed, SMOOTHNESS * share * laplacian).lost.square() for share in (0.01, 1))
            narrow, broad = (power @ band / band.sum() for band in bands)
            return bool(broad / 4 < narrow and LEAST_NOISE**2 < narrow < BOLD**2)

        return tuple(axis for axis in (2, 3) if excess(axis) > STRIPED and is_white(axis))

    def has_kink_round(self, black: Tensor) -> bool:
        """A true black fades in as the blur says. One that was cut off does not."""
        black = local_max(1 - local_max(1 - black, 2), 2)  # the noise of a true black leaves no solid area
        rim = local_max(black, 1) * local_max(1 - black, 1)
        return bool(black.mean() > SOME_BLACK and (self.energy * rim).sum() > KINK * rim.sum())


def _smoothed(values: Tensor) -> Tensor:
    """Nearly a Gaussian of 1.5 pixels."""
    for axis in 2, 3:
        for _ in range(4):
            ends = values.narrow(axis, 0, 1), values.narrow(axis, -1, 1)
            wide, length = torch.cat([ends[0], values, ends[1]], axis), values.shape[axis]
            values = (wide.narrow(axis, 0, length) + wide.narrow(axis, 2, length)).add_(values, alpha=2).mul_(0.25)
    return values
