"""Blur that varies over the frame."""

from typing import Any

from torch import Tensor

from ..tensors import arrays


class Field:
    """A grid of kernels, which hold at the middles of the frame's equal cells. It goes wherever a kernel does.

    Between those middles the blur is their bilinear mix, and outside them that of the nearest.

    Args:
        grid: a tensor or array of shape (rows, columns, height, width). Gradients reach it.

    Example:
        >>> import torch, deblur
        >>> left_to_right = torch.stack([deblur.kernels.gaussian(13, sigma) for sigma in (0.8, 1.4, 2.0)])
        >>> deblur.Blur(deblur.kernels.Field(left_to_right[None]), "reflect")(torch.rand(64, 96)).shape
        torch.Size([64, 96])
    """

    def __init__(self, grid: Any) -> None:
        tensor = arrays.as_tensor(grid, "field")
        if tensor.ndim != 4 or tensor.numel() == 0:
            raise ValueError(f"the field has shape {tuple(tensor.shape)}; it must be (rows, columns, height, width)")
        self.grid: Tensor = arrays.as_kernel(tensor)

    def __repr__(self) -> str:
        return "Field({}x{} kernels of {}x{})".format(*self.grid.shape)


def trimmed(grid: Tensor) -> Tensor:
    """Without the margins that all kernels leave empty, which would only cost time."""
    used = grid.ne(0).flatten(0, 1).any(0)
    for axis, lines in (2, used.any(1)), (3, used.any(0)):
        first, last = lines.nonzero()[[0, -1], 0].tolist()
        margin = min(first, len(lines) - 1 - last, (len(lines) - 1) // 2)
        grid = grid.narrow(axis, margin, len(lines) - 2 * margin)
    return grid


def middle_of(grid: Tensor) -> Tensor:
    return grid[grid.shape[0] // 2, grid.shape[1] // 2]
