"""Example 5.3, for any picture, blur and solvers."""

import math
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import torch
from torch import Tensor

from .. import vi
from ..accept import Blurring, require_finite
from ..blur import Blur
from ..choices import SOLVERS
from ..engine.schedules import RIVALS
from ..kernels.field import Field, middle_of
from ..metrics import snr
from ..restoration import History, Kind, Result
from ..tensors import arrays
from .examples import NOISE, example_3
from .examples import solvers as by_number

NUMBERS = {"cao-guo": "7.1", "ma-wang": "7.2", "shehu-iyiola": "7.3", "yang-liu": "7.4", "itsegm": "3.2"}
OF_TABLE_3 = ("7.1", "7.3", "7.4", "3.2")
ITERATIONS = 300
Solvers = Mapping[str, str | vi.Solver] | Iterable[str]


def example_5_3(
    sharp: Kind,
    solvers: Solvers = OF_TABLE_3,
    kernel: Blurring = None,
    noise: float = NOISE,
    iterations: int = ITERATIONS,
) -> dict[str, Result[Kind]]:
    """The paper's image experiment: blur `sharp`, add noise, and solve A = Dᵀ(Dx − v) from x₀ = 0 and x₁ = 1.

    There is no prior, no first guess and no preconditioner. Each result's `history.snr` has the paper's curve.

    Args:
        sharp: a picture or a batch, as `restore` takes it. It is solved on a scale from 0 to 1.
        solvers: {name: solver}, or just names. A solver is a `vi.Solver`, a name as `restore` takes it, or the number
            of an algorithm, such as "7.4". A named one has the paper's own parameters.
        kernel: as `restore` takes it; by default the paper's 7x7 Gaussian.
        noise: its standard deviation, as a share of white. It is the same on every call.
        iterations: how many each solver runs.

    Example:
        >>> import skimage.data, deblur
        >>> runs = deblur.paper.example_5_3(skimage.data.camera()[::8, ::8], ["7.1", "3.2"], iterations=20)
        >>> bool(runs["3.2"].history.snr[-1] > runs["7.1"].history.snr[-1])
        True
    """
    batch, blur = arrays.as_batch(sharp), blur_of(kernel)
    require_finite(batch, None, None, may_sync=True)
    if not 0 <= noise < math.inf:
        raise ValueError(f"noise must be finite and not negative, got {noise}")
    scene = batch.to(arrays.working_dtype(batch.dtype))
    white = max(arrays.white_of(batch.dtype), float(scene.abs().max()))
    problem, _ = example_3(scene := scene / white, blur, noise)
    grid = None if blur.kernel is not None else blur.field

    def as_given(values: Tensor, is_series: bool = True) -> Any:
        values = values[..., 0] if is_series and sharp.ndim < 4 else values
        return values if isinstance(sharp, Tensor) else values.numpy(force=True)[()]

    runs = {}
    for name, solver in named(solvers).items():
        starts, metrics = (torch.zeros_like(scene), torch.ones_like(scene)), {"snr": partial(snr, scene)}
        found = solver.solve(problem, *starts, max_iterations=iterations, tolerance=0, metrics=metrics)
        history, stopped = found.history, tuple(map(str, found.status))
        runs[name] = Result(
            arrays.like(arrays.cast(found.x * white, batch.dtype), sharp),
            as_given(middle_of(blur.field) if blur.kernel is None else blur.kernel, is_series=False),
            as_given(scene.new_full((len(scene),), noise * white)),
            as_given(found.iterations),
            History(as_given(history.residual), as_given(history.step_size), as_given(history.metrics["snr"])),
            field=None if grid is None else Field(grid),
            stopped=stopped if sharp.ndim == 4 else stopped[0],
        )
    return runs


def blur_of(kernel: Blurring) -> Blur:
    """With black round the picture, as MATLAB's `imfilter` has it; and with a sum of one, so that L = 1."""
    given = Blur(kernel)._blur
    assert given is not None
    return Blur(Field(arrays.as_blur(given.grid)) if isinstance(given, Field) else arrays.as_blur(given), "zeros")


def named(solvers: Solvers) -> dict[str, vi.Solver]:
    """The paper gives no step for Algorithms 1.1 to 1.4, so those take ours for L = 1."""
    solvers = [solvers] if isinstance(solvers, str) else solvers
    given = solvers if isinstance(solvers, Mapping) else {name: name for name in solvers}
    known = by_number(delta=0.4)
    known = RIVALS | known | {name: known[number] for name, number in NUMBERS.items()}
    if unknown := [one for one in given.values() if not isinstance(one, vi.Solver) and one not in known]:
        names = ", ".join([*SOLVERS, *NUMBERS.values()])
        raise ValueError(f"a solver must be a vi.Solver or one of {names}; got {unknown[0]!r}")
    return {name: one if isinstance(one, vi.Solver) else known[one] for name, one in given.items()}
