"""Torchvision v2 transforms. They act on images and videos, and leave masks, boxes and labels alone."""

from typing import Any

import numpy as np
import PIL.Image
import torch
from torch import Tensor, nn
from torchvision import tv_tensors
from torchvision.transforms import v2

from . import blur
from .accept import Blurring
from .nn import Deblur as DeblurLayer
from .tensors import arrays, pillow

__all__ = ["Blur", "Deblur"]


def _is_pure_tensor(value: Any) -> bool:
    return isinstance(value, Tensor) and not isinstance(value, tv_tensors.TVTensor)


class _ImageTransform(v2.Transform):  # type: ignore[misc]
    _transformed_types = (tv_tensors.Image, tv_tensors.Video, PIL.Image.Image, _is_pure_tensor)

    def __init__(self, layer: nn.Module) -> None:
        super().__init__()
        self.layer = layer

    def _needs_transform_list(self, flat_inputs: list[Any]) -> list[bool]:
        """A NumPy array is the picture where a sample has no other. Beside one, it is a label."""
        needs: list[bool] = super()._needs_transform_list(flat_inputs)
        first = next((n for n, one in enumerate(flat_inputs) if isinstance(one, np.ndarray) and one.ndim > 1), None)
        is_picture = [need and getattr(one, "ndim", 2) > 1 for need, one in zip(needs, flat_inputs, strict=True)]
        return needs if first is None or any(is_picture) else [n == first for n in range(len(needs))]

    def transform(self, inpt: Any, params: dict[str, Any]) -> Any:
        if not isinstance(inpt, Tensor):
            array = pillow.as_array(inpt)
            return pillow.like(arrays.like(self.layer(arrays.as_batch(array)), array), inpt)
        pixels = inpt.as_subclass(torch.Tensor)
        result = self.layer(pixels.flatten(0, -4)).reshape(pixels.shape) if pixels.ndim > 4 else self.layer(pixels)
        return result if _is_pure_tensor(inpt) else tv_tensors.wrap(result, like=inpt)


class Blur(_ImageTransform):
    """`deblur.Blur` with a boundary that keeps the size, so that masks and boxes still fit."""

    def __init__(self, kernel: Blurring = None, boundary: str = "reflect") -> None:
        if boundary == "valid":
            raise ValueError("boundary 'valid' would shrink the image away from its masks and boxes")
        super().__init__(blur.Blur(kernel, boundary))


class Deblur(_ImageTransform):
    """`deblur.Deblur`, with the same options."""

    def __init__(self, kernel: Blurring = None, **options: Any) -> None:
        if options.get("volume"):
            raise ValueError("a transform acts on flat images; for volumes use deblur.Deblur(volume=True)")
        super().__init__(DeblurLayer(kernel, **options))
