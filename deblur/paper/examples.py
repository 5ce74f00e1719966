"""Examples 5.1 to 5.3 as problems, with the values that the paper reports for them."""

import math
from typing import NamedTuple

import torch
from scipy.optimize import brentq
from torch import Tensor

from .. import vi
from ..blur import Blur

# Table 3, by picture and algorithm. Its columns are headed "Iter.", but hold SNR in dB.
PUBLISHED_SNR = {
    "Pout": {"7.1": 3.1789, "7.3": 3.6632, "7.4": 4.8854, "3.2": 5.3130},
    "Cell": {"7.1": 3.1389, "7.3": 3.5917, "7.4": 3.1389, "3.2": 5.2272},
    "Shadow": {"7.1": 3.1402, "7.3": 3.6374, "7.4": 4.1088, "3.2": 5.2886},
    "Cameraman": {"7.1": 3.1231, "7.3": 3.6827, "7.4": 3.6827, "3.2": 5.2501},
}
NOISE = 0.001  # the paper gives no level
TERMS = 64  # of a sequence in ℓ₂; the rest are below rounding


class Example(NamedTuple):
    name: str
    problem: vi.Problem
    delta: float
    x0: Tensor  # a row per case
    x1: Tensor
    solution: Tensor
    published: dict[str, tuple[int, ...]]  # iterations, by algorithm and case


def solvers(delta: float) -> dict[str, vi.Solver]:
    """In the order of the paper's tables."""
    rivals = {"7.1": vi.CaoGuo(), "7.2": vi.MaWang(), "7.3": vi.ShehuIyiola(), "7.4": vi.YangLiu()}
    return {**rivals, "3.2": vi.InertialTwoSubgradient(delta)}


def example_1() -> Example:
    def operator(x: Tensor) -> Tensor:
        s = x[:, 0]
        inside = s.clamp(-1, 1)
        h = inside.exp() * (1 + s - inside)  # eˢ, continued by its tangents beyond ±1
        return torch.stack([6 * h, 4 * s + 2 * x[:, 1]], 1)

    def c(x: Tensor) -> Tensor:
        return x[:, 0] ** 2 + x[:, 1] - 2

    def gradient(x: Tensor) -> Tensor:
        return torch.stack([2 * x[:, 0], torch.ones_like(x[:, 1])], 1)

    def project(u: Tensor) -> Tensor:
        """Newton's method on the multiplier, which rises to its root from 0."""
        multiplier = torch.zeros_like(u[:, 0])
        while True:
            x = torch.stack([u[:, 0] / (1 + 2 * multiplier), u[:, 1] - multiplier], 1)
            rise = c(x).clamp_min(0) / (1 + 4 * x[:, 0] ** 2 / (1 + 2 * multiplier))
            if not (rise > 8 * torch.finfo(u.dtype).eps * (1 + multiplier)).any():
                return x
            multiplier = multiplier + rise

    # On the boundary x₂ = 2 − x₁², Ax is parallel to c′(x) (Lemma 2.7).
    first = brentq(lambda s: 6 * math.exp(s) - 2 * s * (4 * s + 2 * (2 - s * s)), -1, -0.75, xtol=1e-14)
    return Example(
        "5.1",
        vi.Problem(operator, vi.LevelSet(c, gradient, project)),
        0.025,
        torch.tensor([[0.5, 1], [1.3, 0.2], [0.7, 0.9], [1.2, 0.3]], dtype=torch.float64),
        torch.tensor([[1, 0.7], [0.3, 1.5], [0.4, 0.8], [0.9, 1.1]], dtype=torch.float64),
        torch.tensor([first, 2 - first**2], dtype=torch.float64),
        {"7.1": (28,) * 4, "7.2": (38, 38, 34, 37), "7.3": (45,) * 4, "7.4": (45, 45, 45, 46), "3.2": (22,) * 4},
    )


def example_2() -> Example:
    def geometric(*firsts: float) -> Tensor:
        """Each row is a, 1, 1/a, ..."""
        return torch.tensor(firsts, dtype=torch.float64)[:, None] ** (1 - torch.arange(TERMS))

    viscous = (34, 39, 43, 34)
    return Example(
        "5.2",
        vi.Problem(lambda x: 2 * x, vi.Ball(1.0)),
        0.4,
        geometric(2, -2, 2, -2),
        geometric(-3, -4, -5, -3),
        torch.zeros(TERMS, dtype=torch.float64),
        {"7.1": (43, 48, 44, 50), "7.2": (69, 77, 83, 69), "7.3": viscous, "7.4": viscous, "3.2": (18,) * 4},
    )


def example_3(sharp: Tensor, blur: Blur | None = None, noise: float = NOISE) -> tuple[vi.Problem, Tensor]:
    """The problem for pictures (B, C, H, W) from 0 to 1, and their blurred input."""
    blur = (Blur(boundary="zeros") if blur is None else blur).to(sharp)
    grain = torch.randn(sharp.shape, generator=torch.Generator().manual_seed(0), device="cpu")
    blurred = blur(sharp) + noise * grain.to(sharp)
    return vi.Problem(lambda x: blur.adjoint(blur(x) - blurred), vi.Ball(math.sqrt(sharp[0].numel()))), blurred
