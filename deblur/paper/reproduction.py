"""Runs the experiments, and yields the paper's tables and figures as files."""

import re
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import torch

from .. import plots
from ..accept import Blurring
from ..files.spreadsheets import csv_bytes
from ..metrics import snr
from ..restoration import restore
from .examples import NOISE, PUBLISHED_SNR, Example, example_1, example_2, example_3, solvers
from .restoration import ITERATIONS, OF_TABLE_3, blur_of, example_5_3

PAPER_TOLERANCE, MOST_ITERATIONS = 1e-2, 10_000
# The paper gives no count for Example 5.3. Its SNR values are near those after this many; `LATE` shows a result.
EARLY, LATE = 10, ITERATIONS
RUNS = 2 * 4 * 5 + 4 * len(OF_TABLE_3)

Files = Iterator[tuple[str, bytes]]
Table = list[list[str]]


class Variation(NamedTuple):
    """Of Example 5.3: the arguments of `example_5_3`."""

    solvers: Sequence[str] = OF_TABLE_3
    kernel: Blurring = None
    noise: float = NOISE
    iterations: int = LATE


def reproduce(
    images: Mapping[str, np.ndarray], on_run: Callable[[], object], variation: Variation | None = None
) -> Files:
    """Names and contents. `on_run` is called after each solve. With a `variation`, only Example 5.3 is run."""
    tables: dict[int, tuple[str, Table]] = {}
    for number, example in enumerate([] if variation else [example_1(), example_2()], 1):
        tables[number] = f"Example {example.name}", (table := Table())
        yield from _small_example(example, 4 * number - 3, table, on_run)
    setting = variation or Variation(iterations=LATE)
    counts = (f"after {count}" for count in (min(EARLY, setting.iterations), setting.iterations))
    tables[3] = "Example 5.3, SNR in dB", (table := [["picture", "method", "published", *counts, "result"]])
    for index, (name, image) in enumerate(images.items()):
        published = {} if variation else PUBLISHED_SNR.get(name, {})
        yield from _image_example(name, image, 9 + 2 * index, table, on_run, setting, published)
    for number, (_, table) in tables.items():
        yield f"table{number}.csv", csv_bytes(table)
    parts = (f"## Table {number}: {title}\n\n{_markdown(table)}\n" for number, (title, table) in tables.items())
    yield "tables.md", "\n".join(parts).encode(errors="backslashreplace")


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
    name: str,
    image: np.ndarray,
    first_figure: int,
    table: Table,
    on_run: Callable[[], object],
    setting: Variation,
    published: Mapping[str, float],
) -> Files:
    sharp, blur = torch.tensor(image, dtype=torch.float32)[None, None], blur_of(setting.kernel)
    _, blurred = example_3(sharp, blur, setting.noise)
    before = float(snr(sharp, blurred))
    shown, curves = {"original": sharp, f"blurred, {before:.1f} dB": blurred}, {}
    table.append([name, "blurred input", "", "", "", f"{before:.2f}"])
    for method in setting.solvers:
        found = example_5_3(sharp, [method], *setting[1:])[method]
        assert found.history.snr is not None
        curves[f"Algorithm {method}"] = curve = found.history.snr[:, 0].tolist()
        shown[f"Algorithm {method}, {curve[-1]:.1f} dB"] = found.image
        then = f"{published[method]:.2f}" if method in published else ""
        table.append([name, method, then, f"{curve[:EARLY][-1]:.2f}", f"{curve[-1]:.2f}", ""])
        on_run()
    ours = restore(blurred, blur, reference=sharp)
    assert ours.history.snr is not None
    curves["deblur.restore"] = curve = ours.history.snr[:, 0].tolist()
    shown[f"deblur.restore, {curve[-1]:.1f} dB"] = ours.image
    table.append([name, f"deblur.restore, {len(curve)} iterations", "", "", "", f"{curve[-1]:.2f}"])

    gallery = plots.gallery(
        f"{name}: the paper's methods after {setting.iterations} iterations",
        {title: x[0, 0].numpy() for title, x in shown.items()},
        4,
    )
    yield (
        f"figure{first_figure:02}_{name.lower()}_snr.png",
        plots.rendered(plots.curves(name, "SNR (dB)", curves, before), "png"),
    )
    yield f"figure{first_figure + 1:02}_{name.lower()}_pictures.png", plots.rendered(gallery, "png")
    rows = [
        [str(n + 1), *(f"{curve[n]:.4f}" if n < len(curve) else "" for curve in curves.values())]
        for n in range(setting.iterations)
    ]
    yield f"snr_{name.lower()}.csv", csv_bytes([["iteration", *curves], *rows])


def _markdown(table: Table) -> str:
    head, *body = table
    return "\n".join(f"| {' | '.join(map(_cell, row))} |" for row in [head, ["---"] * len(head), *body])


def _cell(text: str) -> str:
    """A file's name stays text."""
    return re.sub(r"([\\|*_`<\[])", r"\\\1", " ".join(text.split()))
