"""A user's linear operator, checked, and given the transpose and the shapes that the engine wants."""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

from .engine.probing import white_grain
from .tensors import arrays
from .tensors.memory import is_out_of_memory

LINEAR, TRANSPOSED = 1e-2, 1e-2  # relative errors. They pass half precision and TF32, and hardly anything else
OWN_TRANSPOSE = "the operator's A_adjoint is not the transpose of its A, so that is taken from autograd"


class UsersOperator:
    """From scenes (B, C, ...) to data as (B, samples). Complex data count as pairs of reals."""

    def __init__(self, given: Any, data: Tensor, shape: Sequence[int] | None, dtype: torch.dtype) -> None:
        self._forward: Callable[[Tensor], Tensor] = getattr(given, "A", given)
        self._adjoint: Callable[[Tensor], Tensor] | None = getattr(given, "A_adjoint", None)
        if not callable(self._forward):
            raise TypeError(f"the operator must be a function, or have A and A_adjoint; got {type(given).__name__}")
        self._data = data = data.to(torch.promote_types(dtype, torch.complex64) if data.is_complex() else dtype)
        if shape is None:
            shape = data.shape if self._adjoint is None else _called(self._adjoint, data, "A_adjoint").shape
        self.shape = tuple(shape)
        if not 2 <= len(self.shape) <= 5 or not all(isinstance(side, int) and side > 0 for side in self.shape):
            raise ValueError(
                f"a picture cannot be {self.shape}; give shape= as (H, W), (C, H, W), (B, C, H, W) or (B, C, Z, Y, X)"
            )
        self.like = torch.zeros(self.shape, dtype=dtype, device=data.device)[(None,) * (4 - min(4, len(self.shape)))]
        if len(self.like) > 1 and data.shape[:1] != self.like.shape[:1]:
            raise ValueError(
                f"the data have shape {tuple(data.shape)}, whose first axis is not the batch of {self.shape}"
            )
        self.data, self.gain = self._flat(data), torch.ones_like(self.like.flatten(1)[:, :1])
        self._pull: Callable[[Tensor], tuple[Tensor]] | None = None
        self.notes = self._checked()

    def A(self, scene: Tensor) -> Tensor:
        return self._unscaled(scene) / self.gain

    def A_adjoint(self, data: Tensor) -> Tensor:
        data = data / self.gain
        if self._pull is not None:
            return self._pull(data)[0]
        assert self._adjoint is not None
        shaped = torch.view_as_complex(data.reshape(*self._data.shape, 2)) if self._data.is_complex() else data
        scene = _called(self._adjoint, shaped.reshape(self._data.shape), "A_adjoint")
        if tuple(scene.shape) != self.shape:
            raise ValueError(
                f"the operator's A_adjoint gives shape {tuple(scene.shape)}, but the picture has {self.shape}"
            )
        return scene.real.to(data.dtype).reshape(self.like.shape)

    def _unscaled(self, scene: Tensor) -> Tensor:
        data = _called(self._forward, scene.reshape(self.shape), "A")
        if data.shape != self._data.shape or data.is_complex() != self._data.is_complex():
            raise ValueError(
                f"the operator maps shape {self.shape} to {'complex ' * data.is_complex()}{tuple(data.shape)}, "
                f"but the data are {'complex ' * self._data.is_complex()}{tuple(self._data.shape)}; see shape="
            )
        return self._flat(data.to(self._data.dtype))

    def _flat(self, data: Tensor) -> Tensor:
        return (torch.view_as_real(data.resolve_conj()) if data.is_complex() else data).reshape(len(self.like), -1)

    def _checked(self) -> tuple[str, ...]:
        with torch.no_grad():
            x, y = white_grain(self.like).contiguous(), white_grain(self.like, 1) + 0.5
            Ax, Ay, both = self.A(x), self.A(y), self.A(2 * x - 3 * y)
            if not arrays.is_finite(Ax + Ay + both, may_sync=True):
                raise ValueError("the operator gives NaN or infinite values")
            if arrays.known_true((Ax == 0).all(1), may_sync=True):
                raise ValueError("the operator gives only zeros")
            if arrays.known_true((both - 2 * Ax + 3 * Ay).norm() > LINEAR * Ax.norm(), may_sync=True):
                raise ValueError("the operator is not linear; it may add no offset and no noise, and may not clip")
            if self._adjoint is not None and self._is_transposed(x, Ax, Ay):
                return ()
        try:
            self._pull = torch.func.vjp(self._unscaled, self.like)[1]
            with torch.no_grad():
                is_right = self._is_transposed(x, Ax, Ay)
        except (RuntimeError, ValueError):
            is_right = False
        if not is_right:
            raise ValueError("autograd cannot transpose the operator; give an object with A and its exact A_adjoint")
        return (OWN_TRANSPOSE,) * (self._adjoint is not None)

    def _is_transposed(self, x: Tensor, Ax: Tensor, Ay: Tensor) -> bool:
        data = Ax + Ay * (Ax.norm() / Ay.norm())
        mismatch = (Ax * data).sum() - (x * self.A_adjoint(data)).sum()
        return not arrays.known_true(~(mismatch.abs() <= TRANSPOSED * Ax.norm() * data.norm()), may_sync=True)


def _called(function: Callable[[Tensor], Tensor], argument: Tensor, name: str) -> Tensor:
    try:
        value = function(argument)
    except (RuntimeError, IndexError, TypeError) as error:
        if is_out_of_memory(error):
            raise
        cause = str(error).partition("\n")[0]
        raise ValueError(
            f"the operator's {name} fails on a tensor of shape {tuple(argument.shape)}: {cause}"
        ) from error
    if not isinstance(value, Tensor):
        raise TypeError(f"the operator's {name} must give a tensor, got {type(value).__name__}")
    return value
