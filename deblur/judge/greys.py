"""Pictures as the networks were shown them: grey, from about 0 to 1, and in tiles."""

from collections.abc import Callable

import torch
from torch import Tensor

from ..tensors.colour import luma
from ..tensors.filters import BAND, block_mean
from ..tensors.units import thinned
from .network import PLACE

TILE, MARGIN = 640, 64  # pixels; both are multiples of the networks' coarsest place


class Greys:
    """Converts a picture (1, C, H, W), and anything in its units."""

    def __init__(self, picture: Tensor, valid: Tensor | None, device: torch.device) -> None:
        self._device, self._wide = device, torch.float64 if picture.dtype.itemsize > 4 else torch.float32
        sample = luma(thinned(picture.detach(), 256**2).to(self._wide))
        sample = sample if valid is None else sample[thinned(valid, 256**2).all(1, keepdim=True)]
        low, high = map(float, sample.aminmax()) if sample.numel() else (0, 1)
        is_bytes = picture.dtype == torch.uint8
        self._low, self._span = (0, 255 / stretch(high / 255)) if is_bytes else (low, high - low or 1)

    def __call__(self, pictures: Tensor, level: int = 0) -> Tensor:
        """(B, 1, h, w), halved `level` times."""
        rows = max(1, BAND // pictures.shape[3] >> level) << level
        whole = max(1, pictures.shape[2] >> level) << level
        bands = (luma(band.detach().to(self._wide)) for band in pictures[:, :, :whole].split(rows, 2))
        grey = torch.cat([block_mean(band, 2**level) if level else band for band in bands], 2)
        return ((grey - self._low) / self._span).nan_to_num_(0).clamp_(-0.2, 1.2).float().to(self._device)


def stretch(brightest: float) -> float:
    """A dark picture is lifted most of the way."""
    return max(brightest, 0.25) ** -0.6


def in_tiles(look: Callable[..., Tensor], *greys: Tensor) -> Tensor:
    """What `look` says of each place, for pictures of any size."""
    height, width = greys[0].shape[2:]
    if height * width <= 3 * TILE**2:
        return look(*greys)

    def tile(top: int, left: int) -> Tensor:
        up, back = min(top, MARGIN), min(left, MARGIN)
        said = look(*(grey[..., top - up : top + TILE + MARGIN, left - back : left + TILE + MARGIN] for grey in greys))
        return said[..., up // PLACE : (up + TILE) // PLACE, back // PLACE : (back + TILE) // PLACE]

    rows = ([tile(top, left) for left in range(0, width, TILE)] for top in range(0, height, TILE))
    return torch.cat([torch.cat(row, -1) for row in rows], -2)
