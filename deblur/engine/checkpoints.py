"""A gradient keeps only the iterates, and works out the rest of each step again."""

import torch
from torch import Tensor

from .. import vi
from ..tensors import arrays


class _Checkpointed(vi.Solver):
    def __init__(self, inner: vi.Solver) -> None:
        self._inner = inner

    def init(self, problem: vi.Problem, x0: Tensor, x1: Tensor) -> vi.State:
        return self._inner.init(problem, x0, x1)

    def advance(self, problem: vi.Problem, state: vi.State, n: int) -> vi.Update:
        from torch.utils.checkpoint import checkpoint

        def advanced(x: Tensor, previous: Tensor, change: Tensor, step: Tensor, *memory: Tensor) -> vi.Update:
            with arrays.full_precision(x.device):
                return self._inner.advance(problem, vi.State(x, previous, change, step, memory), n)

        return checkpoint(advanced, *state[:4], *state.memory, use_reentrant=False)


def checkpointed(solver: vi.Solver, start: Tensor) -> vi.Solver:
    """A compiler chooses for itself what to keep, and torch.func cannot follow a checkpoint."""
    if torch.compiler.is_compiling() or arrays.is_traced() or not (torch.is_grad_enabled() and start.requires_grad):
        return solver
    return solver if torch._C._are_functorch_transforms_active() else _Checkpointed(solver)
