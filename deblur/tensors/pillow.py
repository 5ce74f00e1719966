"""PIL images as arrays, and back. Anything else passes through."""

from typing import Any

import numpy as np
from PIL import Image

from .arrays import Array

MODES = ("L", "LA", "RGB", "RGBA", "CMYK", "I", "I;16", "I;16L", "I;16B", "F")
FAINT = 0.04  # under this share of the greatest alpha, a pixel's colour is too coarsely stored to rely on


def as_array(image: Array | Image.Image, name: str = "picture") -> Array:
    """Without any alpha."""
    if not isinstance(image, Image.Image):
        return image
    if image.mode not in MODES:
        raise ValueError(f"the {name} is a PIL image of mode {image.mode}, which must first be converted to L or RGB")
    return np.array(image.convert(image.mode[:-1]) if image.mode.endswith("A") else image)


def mask_of(image: Array | Image.Image, mask: Array | Image.Image | None) -> Array | None:
    """The user's mask, less what is transparent."""
    mask = np.array(mask.convert("L")) if isinstance(mask, Image.Image) else mask
    if not isinstance(image, Image.Image) or not image.mode.endswith("A"):
        return mask
    alpha = np.array(image.getchannel("A"))
    if (opaque := alpha >= FAINT * alpha.max()).all() or (mask is not None and mask.shape[:2] != opaque.shape):
        return mask
    return opaque if mask is None else np.atleast_3d(np.asarray(mask) != 0) & opaque[..., None]


def like(pixels: Any, image: Array | Image.Image) -> Any:
    """With the alpha and the side data of `image`."""
    if not isinstance(image, Image.Image):
        return pixels
    result = Image.frombytes(image.mode.removesuffix("A"), image.size, pixels.tobytes())
    if image.mode.endswith("A"):
        result.putalpha(image.getchannel("A"))
    result.info = dict(image.info)
    return result
