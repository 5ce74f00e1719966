"""Arithmetic on a batch of points. A number per problem has shape (B, 1, ..., 1), so that it broadcasts."""

import math
from collections.abc import Callable

import torch
from torch import Tensor

Map = Callable[[Tensor], Tensor]


def per_problem(values: Tensor, like: Tensor) -> Tensor:
    return values.reshape((like.shape[0],) + (1,) * (like.ndim - 1))


def dot(a: Tensor, b: Tensor) -> Tensor:
    return per_problem((a * b).flatten(1).sum(1), b)


def norm(x: Tensor) -> Tensor:
    return per_problem(torch.linalg.vector_norm(x.flatten(1), dim=1), x)


def descend(x: Tensor, step: Tensor, direction: Tensor) -> Tensor:
    """x − step · direction, in one pass over memory."""
    return torch.addcmul(x, step, direction, value=-1)


def chosen(flags: Tensor, where_true: Tensor, where_false: Tensor) -> Tensor:
    """`torch.where` for finite points and one flag per problem. On a CPU this is several times faster, and as exact."""
    return torch.lerp(where_false.to(where_true.dtype), where_true, flags.to(where_true.dtype))


def capped_ratio(numerator: Tensor | float, denominator: Tensor, cap: Tensor | float) -> Tensor:
    """min(numerator / denominator, cap), or cap where the denominator is 0. Its gradient stays finite."""
    below = numerator < cap * denominator
    return torch.where(below, numerator / torch.where(below, denominator, 1), cap)


def half_space_projection(normal: Tensor, point: Tensor, offset: Tensor | None = None) -> Map:
    """The projection onto {u : offset + ⟨normal, u − point⟩ ≤ 0}. It is NaN where that set is empty."""
    length = dot(normal, normal)
    length = torch.where(length > 0, length, math.inf)
    if offset is not None:
        offset = torch.where(length.isinf() & (offset > 0), math.nan, offset)

    def project(u: Tensor) -> Tensor:
        excess = dot(normal, u - point) + (0 if offset is None else offset)
        return descend(u, excess.clamp_min(0) / length, normal)

    return project
