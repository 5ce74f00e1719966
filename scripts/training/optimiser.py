"""How the weights move."""

from concurrent.futures import Executor
from functools import partial

import torch
from torch import Tensor, nn


class Optimiser:
    """Muon for the inner convolutions, which it trains in far fewer steps than Adam; Adam for the rest.

    `torch.optim.Muon` takes matrices only, and orthogonalises in bfloat16, which is slow on most CPUs.
    """

    def __init__(self, network: nn.Module) -> None:
        inner = {name: weight.ndim == 4 and min(weight.shape[:2]) > 8 for name, weight in network.named_parameters()}
        self.inner = [weight for name, weight in network.named_parameters() if inner[name]]
        self.momenta = [torch.zeros_like(weight) for weight in self.inner]
        rest = {name: weight for name, weight in network.named_parameters() if not inner[name]}
        # Quick shifts of a feature's mean would switch it off for good.
        shifts = [name for name in rest if name.startswith("offsets") or (name.startswith("stages") and "bias" in name)]
        groups = [[rest[name] for name in rest if name not in shifts], [rest[name] for name in shifts]]
        self.adam = torch.optim.Adam([{"params": group} for group in groups], betas=(0.9, 0.98))

    def step(self, pace: float, pool: Executor) -> None:
        for group, rate in zip(self.adam.param_groups, (1.2e-3, 4e-4), strict=True):
            group["lr"] = rate * pace
        self.adam.step()
        list(pool.map(partial(_muon, pace), self.inner, self.momenta))


@torch.no_grad()
def _muon(pace: float, weight: Tensor, momentum: Tensor) -> None:
    assert weight.grad is not None
    momentum.lerp_(weight.grad, 0.05)
    update = _orthogonalised(weight.grad.lerp(momentum, 0.95).flatten(1))
    weight.mul_(1 - 2e-4 * pace).sub_(update.view(weight.shape), alpha=6e-3 * pace)


def _orthogonalised(matrix: Tensor) -> Tensor:
    """Five Newton-Schulz steps, with the coefficients of Keller Jordan's Muon."""
    matrix = matrix / (matrix.norm() + 1e-12)
    for _ in range(5):
        gram = matrix @ matrix.T
        matrix = torch.addmm(matrix, torch.addmm(gram, gram, gram, beta=-4.775, alpha=2.0315), matrix, beta=3.4445)
    return matrix
