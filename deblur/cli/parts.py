"""A page, or a volume, as the library takes it; and its pages again."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..files.page import Page
from ..kernels.field import Field
from ..tensors import arrays
from ..tensors.pillow import FAINT
from .report import PageReport
from .tasks import Task


class Curves(NamedTuple):
    """By iteration."""

    snr: list[float] | None
    residual: list[float]
    step_size: list[float]


@dataclass
class Part:
    """What is restored as one picture."""

    task: Task
    numbers: list[int]  # of its pages in the file: several for a volume
    blurred: list[Page]
    sharp: list[Page] | None
    values: Tensor  # (C, H, W) or (C, Z, Y, X)
    valid: Tensor | None
    kernel: Tensor | Field | None  # until it is restored, the given one
    voxel: tuple[float, float, float] | None
    restored: list[Page]
    grid: Tensor | None = None  # once it is restored, where the blur varies
    film: list[Any] | None = None  # the pages of one file share this list of what they showed
    report: PageReport | None = None
    curves: dict[str, Curves] = field(default_factory=dict)  # by solver
    on_device: Tensor | None = None  # a copy of `values`, where that was sent ahead
    result: Callable[[], Tensor] | None = None  # waits for the restored values to reach the host
    notes: list[str] = field(default_factory=list)

    @property
    def is_volume(self) -> bool:
        return self.values.ndim == 4

    @property
    def kind(self) -> tuple[object, ...]:
        """Parts of one kind can be stacked."""
        page, mask = self.blurred[0], None if self.valid is None else self.valid.shape
        return (
            self.values.shape,
            self.values.dtype,
            mask,
            self.voxel,
            _taps(self.kernel),
            page.metadata.saturation,
            page.white,
            page.model,
            page.bits,
            page.metadata.gamma,
        )


def _taps(kernel: Tensor | Field | None) -> object:
    """Files that differ in their pixel size or their stains get different kernels."""
    return (kernel.shape, hash(kernel.numpy().tobytes())) if isinstance(kernel, Tensor) else None


def may_be_light(page: Page) -> bool:
    is_scaled = page.colour.dtype in (np.uint8, np.uint16) or page.colour.dtype.kind == "f"
    return is_scaled and page.model in ("grey", "rgb") and page.bits != 1


def stacked(tensors: list[Tensor]) -> Tensor:
    return tensors[0][None] if len(tensors) == 1 else torch.stack(tensors)  # a large picture is not copied


def tensor_of(planes: list[np.ndarray], volume: bool) -> Tensor:
    """From (H, W, C) for each page. A single page is not copied."""
    return arrays.as_tensor(np.stack(planes) if volume else planes[0], "picture").movedim(-1, 0)


def valid_in(page: Page, mask: np.ndarray | None) -> np.ndarray:
    """(H, W, 1 or C): neither missing, nor transparent, nor masked by the user."""
    valid = page.is_data()
    for other in mask, None if page.alpha is None else page.alpha > FAINT * page.alpha.max():
        if other is not None:
            valid = other[..., None] if valid is None else valid & other[..., None]
    return np.broadcast_to(True, (*page.colour.shape[:2], 1)) if valid is None else valid


def pages_with(pages: list[Page], values: Tensor) -> list[Page]:
    colours = values.movedim(0, -1).numpy().reshape(-1, *pages[0].colour.shape)
    return [replace(page, colour=_storable(colour, page)) for page, colour in zip(pages, colours, strict=True)]


def _storable(colour: np.ndarray, page: Page) -> np.ndarray:
    colour = colour.clip(None, int(page.white)) if page.bits > 8 else colour
    if (missing := page.metadata.no_data) is not None:  # data must not land on that value, and so go missing
        colour = np.where((colour == missing) & (page.colour != missing), page.colour, colour)
    return colour
