"""Whether a blur is there at all: how well it explains the spectra of crops all over the frame."""

import torch
from torch import Tensor

from ...kernels.shapes import gaussian
from ...tensors import patches
from . import support
from .likelihood import Model, model_for, whittle_losses
from .pyramid import Pyramid

CROP, CROPS = 256, 3  # pixels a side, and how many along each side of the frame
WRONG_LOSS = 0.025  # nats, by which a plain blur must explain the picture better


def plain_blurs(like: Tensor) -> list[Tensor]:
    """None, and two Gaussians: what any kernel must outdo."""
    return [one.to(like)[None, None] for one in (torch.ones(1, 1), gaussian(9, 1.3), gaussian(17, 2.6))]


class LocalSpectra:
    def __init__(self, pyramid: Pyramid) -> None:
        self._pyramid, self._levels = pyramid, dict[int, tuple[Model, Tensor, Tensor, Tensor]]()
        self._leads: dict[Tensor, float] = {}

    def lead(self, kernel: Tensor, grid: Tensor | None = None) -> float:
        """Of a kernel or a field over the best of no blur and two Gaussians: the crops' median, in nats."""
        if kernel not in self._leads:
            self._leads[kernel] = self._lead(kernel, grid)
        return self._leads[kernel]

    def _lead(self, kernel: Tensor, grid: Tensor | None) -> float:
        level = (max(kernel.shape) // (CROP // 2)).bit_length()
        if max(kernel.shape) >> level > self._side(level) // 2:  # a crop could not show it
            return 0.0
        model, middles, power, plain = self._levels[level] = self._levels.get(level) or self._at(level)
        passed = model.passed(support.at_places(kernel[None, None] if grid is None else grid, middles, level)[:, 0])
        return float((plain - whittle_losses(passed, power, model)).nan_to_num(0).quantile(0.5))

    def _side(self, level: int) -> int:
        return min(CROP, min(self._pyramid.shape(level)) * 3 // 4 // 8 * 8)

    def _at(self, level: int) -> tuple[Model, Tensor, Tensor, Tensor]:
        frame, shape = self._pyramid.shape(level), (self._side(level),) * 2
        corners, model = patches.corners(frame, shape, CROPS, overlap=5), model_for(shape, self._pyramid.device)
        crops = self._pyramid.crops(level, corners, shape).calmed(in_light=True)
        power = patches.periodogram(crops[:, 0], shape).flatten(1)[:, model.bins]
        power = power / (power.mean(1, keepdim=True) + 1e-20) + 1e-10
        passed = torch.cat([model.passed(one[0]).expand_as(power) for one in plain_blurs(power)])
        plain = whittle_losses(passed, power.repeat(3, 1), model).view(3, -1).amin(0)
        return model, patches.middles(corners, shape, frame, power), power, plain
