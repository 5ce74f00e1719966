import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode

from deblur import vi
from deblur.paper.examples import example_1, solvers

SHIFT = vi.Problem(lambda x: x - 1)


@pytest.mark.parametrize("solver", solvers(0.025).values(), ids=solvers(0.025))
def test_each_problem_of_a_batch_runs_as_it_would_alone(solver):
    example, rule = example_1(), {"tolerance": 1e-2, "stop": "change"}
    together = solver.solve(example.problem, example.x0, example.x1, **rule)
    for case in range(4):
        alone = solver.solve(example.problem, example.x0[case, None], example.x1[case, None], **rule)
        torch.testing.assert_close(together.x[case], alone.x[0])
        assert together.iterations[case] == alone.iterations[0]
        assert together.history.operator_calls[-1, case] == alone.history.operator_calls[-1, 0]


@pytest.mark.parametrize("step", [1e-3, 1e-12])
def test_a_short_step_fools_the_papers_rule_but_not_the_default(step):
    solver, start = vi.Extragradient(step), torch.full((1, 2), 3.0)
    assert solver.solve(SHIFT, start, tolerance=1e-2, stop="change").status == ["small_change"]
    assert solver.solve(SHIFT, start, tolerance=1e-2, max_iterations=50).status == ["max_iterations"]


def test_history_follows_the_closed_form():
    problem, start = (
        vi.Problem(lambda x: x, vi.LevelSet(lambda x: x[:, 0] - 3, project=lambda x: x)),
        torch.tensor([[8.0]]),
    )
    history = (
        vi.ProjectedGradient(0.5).solve(problem, start, max_iterations=3, metrics={"x": lambda x: x[:, 0]}).history
    )
    columns = history.metrics["x"], history.change, history.residual, history.violation, history.operator_calls
    assert [column[:, 0].tolist() for column in columns] == [[4, 2, 1], [4, 2, 1], [8, 4, 2], [1, 0, 0], [1, 2, 3]]


def test_a_callback_can_stop_the_solve():
    found = vi.Extragradient(0.1).solve(SHIFT, torch.zeros(1, 2), callback=lambda n, x: n == 3)
    assert found.status == ["callback"] and found.history.change.shape == (3, 1)


@pytest.mark.parametrize("solver", [vi.Extragradient(0.5), vi.ShehuIyiola(shrink=0.5, alpha=lambda n: 1e-9 / n)])
def test_nan_is_reported_and_spares_the_rest_of_the_batch(solver):
    found = solver.solve(vi.Problem(torch.log), torch.tensor([[-1.0], [1.2]]).double(), tolerance=1e-3)
    assert found.status == ["diverged", "converged"] and found.x.isfinite().all()


def test_the_host_is_asked_only_now_and_then():
    class Reads(TorchDispatchMode):
        count = 0

        def __torch_dispatch__(self, function, types, args=(), kwargs=None):
            self.count += function is torch.ops.aten._local_scalar_dense.default
            return function(*args, **kwargs or {})

    for tolerance, allowed in (0, range(1)), (1e-9, range(1, 30)):
        with Reads() as reads:
            vi.Extragradient(1e-3).solve(SHIFT, torch.zeros(1, 2), max_iterations=150, tolerance=tolerance)
        assert reads.count in allowed


@pytest.mark.parametrize(
    ("method", "name", "value"),
    [
        (vi.Extragradient, "step", 0),
        (vi.InertialTwoSubgradient, "delta", 1),
        (vi.InertialTwoSubgradient, "theta", -1),
        (vi.InertialTwoSubgradient, "beta", 0.7),
        (vi.InertialTwoSubgradient, "alpha", lambda n: n / 3),
        (vi.InertialTwoSubgradient, "xi", -1),
        (vi.CaoGuo, "rho", 0.4),
        (vi.MaWang, "mu", float("nan")),
        (vi.ShehuIyiola, "shrink", 1),
        (vi.YangLiu, "contraction", 0.5),
    ],
)
def test_parameters_out_of_range_are_refused_by_name(method, name, value):
    with pytest.raises(ValueError, match=name):
        method(**{name: value}).solve(SHIFT, torch.zeros(1, 2))


def test_wrong_shapes_are_refused():
    solver = vi.TwoSubgradient(0.1)
    with pytest.raises(ValueError, match="batch"):
        solver.solve(SHIFT, torch.zeros(2))
    with pytest.raises(ValueError, match="keep the shape"):
        solver.solve(vi.Problem(lambda x: x[:, :1]), torch.zeros(1, 2))
    with pytest.raises(ValueError, match="one value for each"):
        solver.solve(vi.Problem(torch.neg, vi.LevelSet(torch.sum)), torch.zeros(3, 2))
