"""What the paper proves, seen in numbers."""

import numpy as np
import pytest
import torch

from deblur import vi
from deblur.paper.examples import example_1


def fading(n):
    return 0.02 / (n + 1)


def every_method(step):
    fixed = vi.ProjectedGradient, vi.Extragradient, vi.SubgradientExtragradient, vi.TwoSubgradient, vi.CaoGuo, vi.MaWang
    return [*(method(step) for method in fixed), vi.ShehuIyiola(shrink=0.5, alpha=fading), vi.YangLiu(alpha=fading)]


def name(solver):
    return type(solver).__name__


def test_algorithm_3_2_reaches_the_solution_of_least_norm_and_extragradient_does_not():
    matrix, target = torch.linalg.qr(torch.randn(5, 2).double()).Q.T, torch.randn(2).double()
    problem, starts = vi.Problem(lambda x: (x @ matrix.T - target) @ matrix), 3 * torch.randn(6, 5).double()
    least = torch.linalg.pinv(matrix) @ target
    ours = vi.InertialTwoSubgradient(alpha=lambda n: 2 / (n + 2)).solve(problem, starts, max_iterations=2000)
    plain = vi.Extragradient(0.5).solve(problem, starts)
    assert (ours.x - least).norm(dim=1).max() < 0.02 * least.norm()
    assert plain.converged.all() and (plain.x - least).norm(dim=1).min() > 0.5


def test_the_step_keeps_to_lemma_4_1():
    example, solver = example_1(), vi.InertialTwoSubgradient(delta=0.025)
    steps = solver.solve(example.problem, example.x0, example.x1, max_iterations=200, tolerance=0).history.step_size
    lipschitz = 2 * np.sqrt(9 * np.e**2 + 5) + 2
    assert steps.min() >= 0.025 / lipschitz and steps.max() <= 0.93 + sum(map(solver.phi, range(1, 200)))
    assert (steps.diff(dim=0) > 0).any() and (steps.diff(dim=0) < 0).any()


def test_inequality_4_1_holds():
    # A = x − a on the unit ball: the solution is a/‖a‖, and ‖Ax‖ ≤ K‖c′(x)‖ on the sphere for K = (1 + ‖a‖)/2.
    a, K, delta = torch.tensor([3.0, 0, 0]).double(), 2, 0.2
    points = []

    def operator(x):
        points.append(x)
        return x - a

    solver, problem = vi.InertialTwoSubgradient(delta), vi.Problem(operator, vi.Ball())
    iterates = []
    found = solver.solve(
        problem, *torch.randn(2, 8, 3).double(), max_iterations=60, callback=lambda n, x: iterates.append(x)
    )
    for n in range(1, 60):
        w, y, alpha = points[2 * n - 2], points[2 * n - 1], solver.alpha(n)
        z = 2 * iterates[n - 1] / (1 - alpha) - w  # Step 4, solved for z
        ratio = found.history.step_size[n - 1] / found.history.step_size[n]
        gap = (1 - delta**2 * ratio**2 - 2 * delta * K * ratio) * (w - y).square().sum(1)
        assert ((z - a / 3).square().sum(1) <= (w - a / 3).square().sum(1) - gap + 1e-12).all()


@pytest.mark.parametrize("solver", [*every_method(0.3), vi.InertialTwoSubgradient()], ids=name)
def test_on_a_rotation_only_the_gradient_method_fails(solver):
    problem = vi.Problem(lambda x: x.flip(1) * x.new_tensor([1, -1]))
    found = solver.solve(problem, torch.ones(1, 2).double(), max_iterations=30_000)  # the paper's αₙ is slow
    if isinstance(solver, vi.ProjectedGradient):
        assert found.status == ["diverged"]
    else:
        assert found.status == ["converged"] and found.x.norm() < 1e-5


@pytest.mark.parametrize("solver", [*every_method(0.03), vi.InertialTwoSubgradient(0.025, alpha=fading)], ids=name)
def test_every_method_approaches_the_solution_of_example_5_1(solver):
    example = example_1()
    found = solver.solve(example.problem, example.x0, example.x1, max_iterations=1200, tolerance=1e-4)
    assert (found.x - torch.tensor([-0.912956, 1.166511])).norm(dim=1).max() < 0.01


def test_step_3_stops_at_a_solution_even_with_no_tolerance():
    problem, starts = vi.Problem(lambda x: x - 0.5, vi.Ball()), torch.tensor([[0.5, 0.5], [0.1, 0.2]])
    found = vi.InertialTwoSubgradient().solve(problem, starts, max_iterations=5, tolerance=0)
    assert found.status == ["converged", "max_iterations"] and found.iterations.tolist() == [1, 5]
    assert found.x[0].tolist() == [0.5, 0.5]


def test_the_first_iterate_of_algorithm_3_2_worked_by_hand():
    # θ₁ = 0.16, w = 2.16, C₁ = {x ≤ 5.6656/4.32}, y = −1.8576, and z is C₁'s edge.
    found = vi.InertialTwoSubgradient().solve(
        vi.Problem(lambda x: 2 * x, vi.Ball()), torch.tensor([[1.0]]), torch.tensor([[2.0]]), max_iterations=1
    )
    assert float(found.x) == pytest.approx(0.3 * 2.16 + 0.3 * 5.6656 / 4.32)
