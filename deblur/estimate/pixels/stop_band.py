"""What was added after the blur has energy where the kernel passes none. That tells how far to trust each pixel.

The factors were chosen on the kinds "spoilt" and "given" of scripts/quality.py.
"""

import torch
from torch import Tensor

from ...engine.canvas import Canvas, filled
from ...engine.mending import CELL, by_pixel
from ...tensors import fourier
from ...tensors.filters import block_mean, inpainted, local_max, resized
from ...tensors.units import thinned

SMOOTHNESS, BROAD = 1e-3, 0.05  # of two bands: the narrow one is sure, but rings far, and the broad one tells where
SEED, GROWTH = 6.0, 4.0  # times the noise's energy: at each seed, and round those
STRONGEST, REACH = 0.08, 48  # of the greatest energy within so many pixels
EDGE_LEAK = 0.01  # of the squared slope, which a sound picture's edges and stars leave
LEAST_NOISE, NOISY = 2.5e-3, 8e-3  # of the picture's range
ROUNDING = 1 / (12 * 255**2)  # the variance that eight bits leave
UNEVEN = 4.0  # how many times the usual energy a noisier part has throughout
STRIPED = 20.0  # times the noise's energy, along an axis of the spectrum
MUCH_BLACK, KINK = 0.1, 1.1  # of the pixels; and times the noise's energy, along the rim of those


class StopBand:
    def __init__(self, grey: Tensor, known: Tensor, kernel: Tensor, flat: Tensor | None = None) -> None:
        """`grey` is (1, 1, H, W), from about 0 to 1. `flat` pixels are clipped, and so have no noise."""
        self._grey = grey if known.all() else inpainted(grey, known)
        self._canvas = canvas = Canvas(self._grey, kernel)
        self._band = canvas.unexplained(SMOOTHNESS * canvas.laplacian)
        self._data, self._known = filled(canvas.data, 1 - canvas.embed(known), self._band, [None] * 8), known
        self.residual = canvas.crop(fourier.filtered(self._data, self._band)) * known
        live = thinned(known if flat is None else known * (1 - flat), 128**2) > 0
        spread = thinned(self.residual, 128**2)[live].abs().median().nan_to_num(0) / 0.6745
        self.noise = spread.square().clamp_min(LEAST_NOISE**2 * self._band.square().mean())
        self.energy = _smoothed(self.residual.square()) / self.noise
        slopes = sum(_smoothed(part.square()) for part in torch.gradient(self._grey, dim=(2, 3)))
        self._excess = self.energy / (1 + EDGE_LEAK * slopes / self.noise)

    def added(self, excused: Tensor, plain: float) -> Tensor:
        """Lettering, seams and stray pixels, if some place has `plain` times the noise's energy.

        They ring far, so each call takes only the strongest nearby.
        """
        excess = self._excess * (1 - excused)
        if plain and (excess / by_pixel(self._levels()[0], excess)).max() < plain:
            return torch.zeros_like(excess)
        found = (excess > SEED).to(excess)
        canvas = self._canvas
        near = _smoothed(
            canvas.crop(fourier.filtered(self._data, canvas.unexplained(BROAD * canvas.laplacian))).square()
        )
        near *= self._known
        raised = (
            (self.energy > GROWTH)
            * (near > STRONGEST * local_max(near * found.maximum(excused), REACH))
            * (1 - excused)
        )
        found *= raised
        for _ in range(8 * bool(found.any())):
            found = local_max(found, 1) * raised
        return found

    def residual_beyond(self, clipped: Tensor) -> Tensor:
        """What is left if the blurred scene may go on brighter than those pixels."""
        free = filled(self._data, self._canvas.embed(clipped), self._band, [None] * 25)
        return self._canvas.crop(fourier.filtered(free.maximum(self._data), self._band))

    def weights(self) -> Tensor | None:
        """The usual variance of the noise over the local one, by cells, where some parts are much noisier."""
        levels, usual = self._levels()
        # Fine print has bends too, but only noise also fills the stop band.
        excess = resized(local_max(block_mean(self._excess, CELL), 2), tuple(levels.shape[2:]))
        is_noisy = (levels > UNEVEN) & (excess > UNEVEN / 2) & (usual * levels > NOISY**2)
        return 1 / levels.where(local_max(is_noisy, 1), 1) if is_noisy.float().mean() > 0.03 else None

    def _levels(self) -> tuple[Tensor, Tensor]:
        """Of the noise in each cell over the usual, and that. An edge is thin, but noise covers neighbouring cells."""
        bends = self._grey.diff(n=2, dim=2).diff(n=2, dim=3).square()  # Immerkær's (1996), which does not ring
        cells = bends.unfold(2, CELL, CELL).unfold(3, CELL, CELL).flatten(4).quantile(0.4, 4) / (36 * 0.275)
        usual = cells[cells > 0].quantile(0.4).clamp_min(ROUNDING) if cells.any() else cells.new_ones(())
        return (local_max(-local_max(-cells, 1), 2) / usual).clamp_min(1), usual

    def striped(self) -> tuple[int, ...]:
        """The axes along which each line has an offset of its own."""

        def excess(axis: int) -> float:
            offsets = self.residual.sort(axis).values.select(axis, self.residual.shape[axis] // 2)
            return float(offsets.abs().median().square() / 0.455 * self.residual.shape[axis] / self.noise)

        return tuple(axis for axis in (2, 3) if excess(axis) > STRIPED)

    def has_kink_round(self, black: Tensor) -> bool:
        """A true black fades in as the blur says. One that was cut off does not."""
        rim = local_max(black, 1) * local_max(1 - black, 1)
        return bool(black.mean() > MUCH_BLACK and (self.energy * rim).sum() > KINK * rim.sum())


def _smoothed(values: Tensor) -> Tensor:
    """Nearly a Gaussian of 1.5 pixels."""
    for axis in 2, 3:
        for _ in range(4):
            ends = values.narrow(axis, 0, 1), values.narrow(axis, -1, 1)
            wide, length = torch.cat([ends[0], values, ends[1]], axis), values.shape[axis]
            values = (wide.narrow(axis, 0, length) + wide.narrow(axis, 2, length)).add_(values, alpha=2).mul_(0.25)
    return values
