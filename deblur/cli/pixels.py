"""From a page of a file to the pixels that are solved for, and back."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..blur import Blur
from ..files.convert import agreed_white, display_range
from ..files.page import Page
from ..tensors import arrays

# Under this share of the greatest alpha, a pixel's colour is too coarsely stored to trust.
FAINT = 0.04
# JPEG leaves ripples on a clipped highlight.
LOSSY_WHITE = 0.988


class Pixels(NamedTuple):
    values: Tensor  # (C, H, W)
    visible: Tensor | None  # (1, H, W)
    white: float  # the full scale of `values`
    clipping: float | None  # the level from which they only give a lower bound
    linear: bool


def has_tone_curve(page: Page) -> bool:
    return page.colour.dtype in (np.uint8, np.uint16) and page.model in ("grey", "rgb")


def pixels_of(page: Page, linear: bool, lossy: bool) -> Pixels:
    colour, white, visible = page.colour, page.white, None
    if page.alpha is not None and (hidden := page.alpha <= FAINT * page.alpha.max()).any():
        colour, visible = _filled(colour, hidden), torch.from_numpy(~hidden)[None]
    clipping: float | None = None
    if colour.dtype.kind == "u" and page.model != "cmyk" and not 0 < page.bits < 8:
        # Cameras of 10 to 14 bits leave the top of a 16-bit file unused.
        top = int(colour.max())
        clipping = top if top in (1023, 4095, 16383) else int(white * (LOSSY_WHITE if lossy else 1))
    linear = linear and has_tone_curve(page)
    if linear:
        table = _light_table(page)
        colour, white, clipping = table[colour], float(table[-1]), clipping and float(table[int(clipping)])
    return Pixels(arrays.as_tensor(colour, "picture").movedim(2, 0), visible, white, clipping, linear)


def page_with(page: Page, pixels: Pixels, values: Tensor) -> Page:
    """The page with new `values`. What is hidden stays as it was."""
    colour = values.movedim(0, 2).numpy()
    if pixels.linear:
        table = _light_table(page)
        between = table[:-1] / 2 + table[1:] / 2
        colour = np.stack([np.searchsorted(between, row).astype(page.colour.dtype) for row in colour])
    elif page.bits > 8:
        colour = colour.clip(None, int(page.white))
    if pixels.visible is not None:
        colour = np.where(pixels.visible[0, :, :, None].numpy(), colour, page.colour)
    return replace(page, colour=colour)


def rescaled_like(reference: Page, page: Page) -> Page:
    """The reference in the page's type and scale."""
    if reference.colour.shape != page.colour.shape:
        raise ValueError(f"its shape is {reference.colour.shape}, but the picture's is {page.colour.shape}")
    white, reference_white = agreed_white(page), agreed_white(reference)
    factor = white / reference_white if white and reference_white else 1
    like = arrays.as_tensor(page.colour[:1, :1], "picture").dtype
    colour = arrays.cast(torch.from_numpy(reference.colour * np.float64(factor)), like).numpy()
    return replace(page, colour=colour, alpha=None)


def simulated(page: Page, kernel: Tensor, noise: float | None, linear: bool) -> Page:
    """The page as a camera with this blur would have taken it. The same page always gets the same noise."""
    pixels = pixels_of(page, linear, lossy=False)
    low, high = (0, pixels.white) if pixels.linear else display_range(page)
    level = 0.01 * (high - low) if noise is None else noise * pixels.white
    sharp = pixels.values.to(arrays.working_dtype(pixels.values.dtype))
    blurred = Blur(kernel, "reflect")(sharp[None].contiguous())[0]
    blurred += level * torch.randn(blurred.shape, generator=torch.Generator().manual_seed(0))
    return page_with(page, pixels, arrays.cast(blurred, pixels.values.dtype))


def _filled(colour: np.ndarray, hidden: np.ndarray) -> np.ndarray:
    """Each hidden pixel takes the nearest visible one's colour, so that its own cannot reach the result."""
    if hidden.all():
        return np.zeros_like(colour)
    from scipy.ndimage import distance_transform_edt  # slow to import, and rarely needed

    return colour[tuple(distance_transform_edt(hidden, return_distances=False, return_indices=True))]


def _light_table(page: Page) -> np.ndarray:
    """The light that each stored value stands for: by the file's gamma if it has one, and else by sRGB's curve."""
    stored = np.arange(int(page.white) + 1) / page.white
    gamma = page.metadata.gamma
    if gamma and abs(gamma - 1 / 2.2) > 1e-3:
        return (stored ** (1 / gamma)).astype(np.float32)
    light = np.where(stored <= 0.04045, stored / 12.92, ((stored + 0.055) / 1.055) ** 2.4)
    # 16 bits tell all 256 levels apart, in half the memory of floats.
    return (light * 65535).round().astype(np.uint16) if page.white == 255 else light.astype(np.float32)
