import numpy as np
import pytest
import torch
from scipy.optimize import minimize

from deblur import vi

NORMAL = torch.tensor([1.0, 2.0, -1.0])
SETS = {
    "ball": (vi.Ball(1.5, torch.tensor([1.0, 0, 0])), lambda x: [2.25 - ((x - [1, 0, 0]) ** 2).sum()]),
    "box": (vi.Box(0, 1), lambda x: [*x, *(1 - x)]),
    "half-space": (vi.HalfSpace(NORMAL, 0.5), lambda x: [0.5 - x @ NORMAL.numpy()]),
    "whole space": (vi.WholeSpace(), lambda x: [1]),
    "intersection": (vi.Intersection(vi.Ball(), vi.Box(lower=0)), lambda x: [1 - x @ x, *x]),
    "autograd": (vi.LevelSet(lambda x: (x**4).sum(1) - 1), lambda x: [1 - (x**4).sum()]),
}


@pytest.mark.parametrize("name", SETS)
def test_solving_x_minus_a_gives_scipys_projection_of_a(name):
    (level_set, slack), a = SETS[name], torch.tensor([[2.0, 1.5, -0.5], [0.2, 0.1, 0.3]]).double()
    nearest = [
        minimize(
            lambda x, p=point: ((x - p) ** 2).sum(), np.zeros(3), constraints={"type": "ineq", "fun": slack}, tol=1e-12
        ).x
        for point in a.numpy()
    ]
    solver = vi.InertialTwoSubgradient(alpha=lambda n: 1e-7 / n)
    found = solver.solve(vi.Problem(lambda x: x - a, level_set), torch.zeros_like(a), tolerance=1e-5)
    assert found.converged.all()
    np.testing.assert_allclose(found.x, nearest, atol=1e-4)
    if level_set.project:
        np.testing.assert_allclose(level_set.project(a), nearest, atol=1e-5)


@pytest.mark.parametrize(
    "solver", [vi.ProjectedGradient(1), vi.SubgradientExtragradient(1), vi.ShehuIyiola(), vi.YangLiu()]
)
def test_a_missing_projection_is_named(solver):
    with pytest.raises(ValueError, match="exact projection"):
        solver.solve(vi.Problem(torch.clone, vi.Intersection(vi.Ball(), SETS["autograd"][0])), torch.ones(1, 3))


@pytest.mark.parametrize(
    "empty", [vi.LevelSet(lambda x: x.square().sum(1) + 1), vi.Intersection(vi.Box(0, 1), vi.Box(2, 3))]
)
def test_an_empty_set_is_never_solved(empty):
    assert (
        not vi.TwoSubgradient(0.5).solve(vi.Problem(torch.clone, empty), torch.zeros(1, 2), max_iterations=3).converged
    )
