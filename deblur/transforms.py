"""Torchvision v2 transforms. They act on images and videos, and leave masks, boxes and labels alone."""

from typing import Any

import PIL.Image
import torch
from torch import Tensor, nn
from torchvision import tv_tensors
from torchvision.transforms import v2

from . import blur
from .kernels.field import Field
from .nn import Deblur as DeblurLayer
from .tensors.arrays import Array

__all__ = ["Blur", "Deblur"]


def _is_pure_tensor(value: Any) -> bool:
    return isinstance(value, Tensor) and not isinstance(value, tv_tensors.TVTensor)


class _ImageTransform(v2.Transform):  # type: ignore[misc]
    _transformed_types = (tv_tensors.Image, tv_tensors.Video, PIL.Image.Image, _is_pure_tensor)

    def __init__(self, layer: nn.Module) -> None:
        super().__init__()
        self.layer = layer

    def transform(self, inpt: Any, params: dict[str, Any]) -> Any:
        if isinstance(inpt, PIL.Image.Image):
            if inpt.mode not in ("L", "RGB", "CMYK", "F"):
                raise ValueError(f"a PIL image of mode {inpt.mode} must first be converted to L or RGB")
            return v2.functional.to_pil_image(self.layer(v2.functional.pil_to_tensor(inpt)), inpt.mode)
        pixels = inpt.as_subclass(torch.Tensor)
        result = self.layer(pixels.flatten(0, -4)).reshape(pixels.shape) if pixels.ndim > 4 else self.layer(pixels)
        return result if _is_pure_tensor(inpt) else tv_tensors.wrap(result, like=inpt)


class Blur(_ImageTransform):
    """`deblur.Blur` with a boundary that keeps the size, so that masks and boxes still fit."""

    def __init__(self, kernel: Array | Field | None = None, boundary: str = "reflect") -> None:
        if boundary == "valid":
            raise ValueError("boundary 'valid' would shrink the image away from its masks and boxes")
        super().__init__(blur.Blur(kernel, boundary))


class Deblur(_ImageTransform):
    """`deblur.Deblur`, with the same options."""

    def __init__(self, kernel: Array | Field | str | None = None, **options: Any) -> None:
        if options.get("volume"):
            raise ValueError("a transform acts on flat images; for volumes use deblur.Deblur(volume=True)")
        super().__init__(DeblurLayer(kernel, **options))
