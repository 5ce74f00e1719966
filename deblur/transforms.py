"""Torchvision v2 transforms. They act on images and videos, and leave masks, boxes and labels alone."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import PIL.Image
import torch
from torch import Tensor
from torchvision import tv_tensors
from torchvision.transforms import v2

from . import blur
from .accept import Blurring
from .kernels.shakes import any_blur, stack
from .nn import Deblur as DeblurLayer
from .tensors import arrays, pillow
from .tensors.arrays import Array

__all__ = ["Blur", "Deblur", "RandomBlur", "collate"]


def _is_pure_tensor(value: Any) -> bool:
    return isinstance(value, Tensor) and not isinstance(value, tv_tensors.TVTensor)


class _ImageTransform(v2.Transform):  # type: ignore[misc]
    _transformed_types = (tv_tensors.Image, tv_tensors.Video, PIL.Image.Image, _is_pure_tensor)

    def _applied(self, batch: Tensor, frames: int) -> Tensor:
        """To (B, C, H, W), in which each `frames` pictures in a row are one video."""
        return self.layer(batch)

    def _needs_transform_list(self, flat_inputs: list[Any]) -> list[bool]:
        """A NumPy array is the picture where a sample has no other. Beside one, it is a label."""
        needs: list[bool] = super()._needs_transform_list(flat_inputs)
        first = next((n for n, one in enumerate(flat_inputs) if isinstance(one, np.ndarray) and one.ndim > 1), None)
        is_picture = [need and getattr(one, "ndim", 2) > 1 for need, one in zip(needs, flat_inputs, strict=True)]
        return needs if first is None or any(is_picture) else [n == first for n in range(len(needs))]

    def transform(self, inpt: Any, params: dict[str, Any]) -> Any:
        if not isinstance(inpt, Tensor):
            array = pillow.as_array(inpt)
            return pillow.like(arrays.like(self._applied(arrays.as_batch(array), 1), array), inpt)
        pixels = inpt.as_subclass(torch.Tensor)
        batch = arrays.as_batch(pixels.flatten(0, -4) if pixels.ndim > 4 else pixels)
        result = self._applied(batch, pixels.shape[-4] if isinstance(inpt, tv_tensors.Video) else 1).reshape(
            pixels.shape
        )
        return result if _is_pure_tensor(inpt) else tv_tensors.wrap(result, like=inpt)


class Blur(_ImageTransform):
    """`deblur.Blur` with a boundary that keeps the size, so that masks and boxes still fit."""

    def __init__(self, kernel: Blurring = None, boundary: str = "reflect") -> None:
        if boundary == "valid":
            raise ValueError("boundary 'valid' would shrink the image away from its masks and boxes")
        super().__init__()
        self.layer = blur.Blur(kernel, boundary)


class RandomBlur(_ImageTransform):
    """A blur of its own for each picture, and one for all the frames of a video. The size is kept.

    Args:
        draw: gives one kernel (h, w), and is called once for each picture. By default it draws a shake, a straight
            motion, a disk or a Gaussian of up to 25 pixels, from torch's generator.
    """

    def __init__(self, draw: Callable[[], Array] | None = None) -> None:
        if draw is not None and not callable(draw):
            raise TypeError(f"draw must be a function that gives a kernel, got {type(draw).__name__}")
        super().__init__()
        self.draw = draw

    def _applied(self, batch: Tensor, frames: int) -> Tensor:
        drawn = stack([(self.draw or any_blur)() for _ in range(len(batch) // frames)])
        return blur.Blur(drawn.repeat_interleave(frames, 0), "reflect")(batch)


class Deblur(_ImageTransform):
    """`deblur.Deblur`, with the same options."""

    def __init__(self, kernel: Blurring = None, **options: Any) -> None:
        if options.get("volume"):
            raise ValueError("a transform acts on flat images; for volumes use deblur.Deblur(volume=True)")
        super().__init__()
        self.layer = DeblurLayer(kernel, **options)


def collate(pictures: Sequence[Array | PIL.Image.Image]) -> tuple[Tensor, Tensor]:
    """Pictures of any sizes as one batch (B, C, H, W), padded at the bottom and the right, and its mask (B, 1, H, W).

    It is a `collate_fn` for a DataLoader. Hand the mask on, as in `layer(batch, mask=mask)`.
    """
    given = [arrays.as_batch(pillow.as_array(one)).as_subclass(Tensor) for one in pictures]
    if len(kinds := {(*one.shape[:2], one.dtype) for one in given}) != 1 or len(given[0]) != 1:
        raise ValueError(
            f"collate takes single pictures of one type and count of channels; got {sorted(map(str, kinds))}"
        )
    height, width = (max(one.shape[axis] for one in given) for axis in (2, 3))
    batch = given[0].new_zeros(len(given), given[0].shape[1], height, width)
    mask = torch.zeros_like(batch[:, :1], dtype=torch.bool)
    for n, one in enumerate(given):
        window = n, slice(None), slice(one.shape[2]), slice(one.shape[3])
        batch[window], mask[window] = one[0], True
    return batch, mask
