"""Runs the experiments, and yields the paper's tables and figures as files."""

import csv
import io
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial

import numpy as np
import torch

from .. import kernels, plots
from ..metrics import snr
from ..restoration import restore
from .examples import PUBLISHED_SNR, Example, example_1, example_2, example_3, solvers

PAPER_TOLERANCE, MOST_ITERATIONS = 1e-2, 10_000
# The paper gives no count for Example 5.3. Its SNR values are near those of the first; the second shows a result.
EARLY, LATE = 10, 300
IMAGE_METHODS = ("7.1", "7.3", "7.4", "3.2")
RUNS = 2 * 4 * 5 + 4 * len(IMAGE_METHODS)

Files = Iterator[tuple[str, bytes]]
Table = list[list[str]]


def reproduce(images: Mapping[str, np.ndarray], on_run: Callable[[], object]) -> Files:
    """Names and contents. `on_run` is called after each of the `RUNS` solves."""
    tables: dict[str, Table] = {}
    for number, example in enumerate([example_1(), example_2()], 1):
        tables[f"Table {number}: Example {example.name}"] = table = Table()
        yield from _small_example(example, 4 * number - 3, table, on_run)
    tables["Table 3: Example 5.3, SNR in dB"] = table = [
        ["picture", "method", "published", f"after {EARLY}", f"after {LATE}", "result"]
    ]
    for index, (name, image) in enumerate(images.items()):
        yield from _image_example(name, image, 9 + 2 * index, table, on_run)
    for number, table in enumerate(tables.values(), 1):
        yield f"table{number}.csv", _csv(table)
    yield "tables.md", "\n".join(f"## {title}\n\n{_markdown(table)}\n" for title, table in tables.items()).encode()


def _small_example(example: Example, first_figure: int, table: Table, on_run: Callable[[], object]) -> Files:
    table.append(["case", "algorithm", "published iterations", "iterations", "distance from the solution", "seconds"])
    for case, (x0, x1) in enumerate(zip(example.x0, example.x1, strict=True)):
        changes = {}
        for name, solver in solvers(example.delta).items():
            start = time.perf_counter()
            found = solver.solve(
                example.problem,
                x0[None],
                x1[None],
                max_iterations=MOST_ITERATIONS,
                tolerance=PAPER_TOLERANCE,
                stop="change",
            )
            seconds, distance = time.perf_counter() - start, (found.x[0] - example.solution).norm()
            table.append(
                [
                    str(case + 1),
                    name,
                    str(example.published[name][case]),
                    str(int(found.iterations)),
                    f"{distance:.3f}",
                    f"{seconds:.3f}",
                ]
            )
            changes[f"Algorithm {name}"] = found.history.change[:, 0].tolist()
            on_run()
        figure = plots.curves(
            f"Example {example.name}, case {case + 1}", r"$\|x_{n+1} - x_n\|$", changes, log=True, marker="."
        )
        yield f"figure{first_figure + case:02}_example{example.name}_case{case + 1}.png", plots.rendered(figure, "png")


def _image_example(
    name: str, image: np.ndarray, first_figure: int, table: Table, on_run: Callable[[], object]
) -> Files:
    sharp = torch.tensor(image, dtype=torch.float32)[None, None]
    problem, blurred = example_3(sharp)
    before = float(snr(sharp, blurred))
    shown, curves = {"original": sharp, f"blurred, {before:.1f} dB": blurred}, {}
    table.append([name, "blurred input", "", "", "", f"{before:.2f}"])
    for method in IMAGE_METHODS:
        found = solvers(0.4)[method].solve(
            problem,
            torch.zeros_like(sharp),
            torch.ones_like(sharp),
            max_iterations=LATE,
            tolerance=0,
            metrics={"snr": partial(snr, sharp)},
        )
        curves[f"Algorithm {method}"] = curve = found.history.metrics["snr"][:, 0].tolist()
        shown[f"Algorithm {method}, {curve[-1]:.1f} dB"] = found.x
        published = f"{PUBLISHED_SNR[name][method]:.2f}" if name in PUBLISHED_SNR else ""
        table.append([name, method, published, f"{curve[EARLY - 1]:.2f}", f"{curve[-1]:.2f}", ""])
        on_run()
    ours = restore(blurred, kernels.gaussian(7, 4.0), reference=sharp)
    assert ours.history.snr is not None
    curves["deblur.restore"] = curve = ours.history.snr[:, 0].tolist()
    shown[f"deblur.restore, {curve[-1]:.1f} dB"] = ours.image
    table.append([name, f"deblur.restore, {len(curve)} iterations", "", "", "", f"{curve[-1]:.2f}"])

    gallery = plots.gallery(
        f"{name}: the paper's methods after {LATE} iterations",
        {title: x[0, 0].numpy() for title, x in shown.items()},
        4,
    )
    yield (
        f"figure{first_figure:02}_{name.lower()}_snr.png",
        plots.rendered(plots.curves(name, "SNR (dB)", curves, before), "png"),
    )
    yield f"figure{first_figure + 1:02}_{name.lower()}_pictures.png", plots.rendered(gallery, "png")
    rows = [
        [str(n + 1), *(f"{curve[n]:.4f}" if n < len(curve) else "" for curve in curves.values())] for n in range(LATE)
    ]
    yield f"snr_{name.lower()}.csv", _csv([["iteration", *curves], *rows])


def _csv(rows: Sequence[Sequence[str]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue().encode()


def _markdown(table: Table) -> str:
    head, *body = table
    return "\n".join(f"| {' | '.join(row)} |" for row in [head, ["---"] * len(head), *body])
