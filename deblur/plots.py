"""Figures. They are drawn without pyplot, so they need no screen and leave no global state."""

import io
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

PANEL = 3.6  # inches


def rendered(figure: Figure, suffix: str, mark: str = "deblur") -> bytes:
    """`mark` goes into the file's metadata, as plain bytes."""
    file, format = io.BytesIO(), suffix.lstrip(".").lower()
    options: dict[str, Any] = {"pil_kwargs": {"comment": mark}} if format[0] == "j" else {"metadata": {"Title": mark}}
    figure.savefig(file, format=format, dpi=110, **options)
    return file.getvalue()


def restoration(
    name: str,
    pictures: Mapping[str, np.ndarray],
    kernel: np.ndarray,
    blur: str,
    curves: tuple[str, Mapping[str, Sequence[float]]],
    input_snr: float | None,
    depth: float | None = None,
) -> Figure:
    """The pictures side by side, then a field's kernels if there is one, then the kernel above the curve.

    With a voxel's relative `depth`, the pictures are volumes.
    """
    columns = len(pictures) + 1 + (kernel.ndim == 4)
    figure = Figure((PANEL * (columns + 0.4 * (len(curves[1]) > 1)), PANEL + 0.6), layout="constrained")
    figure.suptitle(_text(name), parse_math=False)
    grid = figure.add_gridspec(2, columns)
    for column, (title, picture) in enumerate(pictures.items()):
        _show(
            figure.add_subplot(grid[:, column]),
            *((title, picture) if depth is None else (f"{title}: XY above XZ", views(picture, depth))),
        )
    shown = (kernel / kernel.max((2, 3) if kernel.ndim == 4 else None, keepdims=True)).clip(0) ** 0.5  # for faint tails
    if kernel.ndim == 4:
        _show(
            figure.add_subplot(grid[:, -2]),
            "the blur across the frame",
            _in_places(shown, next(iter(pictures.values())).shape),
        )
        shown = shown[len(shown) // 2, shown.shape[1] // 2]
    _show(
        figure.add_subplot(grid[0, -1]), f"kernel: {blur}", shown if shown.ndim == 2 else views(shown, depth), "nearest"
    )
    axes = figure.add_subplot(grid[1, -1])
    _draw_curves(axes, *curves, input_snr, marker=".")
    return figure


def change(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Bright where the pictures differ."""
    distance = np.atleast_3d(abs(after - before)).mean(2)
    return (distance / max(np.percentile(distance, 99.5), 1e-6)) ** 0.7


def _in_places(kernels: np.ndarray, frame: tuple[int, ...]) -> np.ndarray:
    """A picture of the frame's proportions, with each kernel enlarged in its own cell."""
    cell = np.divide(frame[:2], kernels.shape[:2])
    spare = np.ceil(cell * (np.add(kernels.shape[2:], 2) / cell).max()).astype(int) - kernels.shape[2:]
    cells = np.pad(kernels, [(0, 0), (0, 0), *((room // 2, room - room // 2) for room in spare)])
    return np.concatenate(np.concatenate(cells, 1), 1)


def views(volume: np.ndarray, depth: float | None) -> np.ndarray:
    """The brightest values along z, above those along y. The planes are repeated so that lengths are true."""
    planes = np.linspace(0, len(volume) - 1, max(1, round(len(volume) * min(depth or 1, 20)))).round().astype(int)
    top = volume.max(0)
    return np.concatenate([top, np.ones_like(top[: 1 + len(top) // 80]), volume.max(1)[planes]])


def gallery(name: str, pictures: Mapping[str, np.ndarray], columns: int) -> Figure:
    rows = math.ceil(len(pictures) / columns)
    figure = Figure((3 * columns, 3.1 * rows + 0.3), layout="constrained")
    figure.suptitle(_text(name), parse_math=False)
    for index, (title, picture) in enumerate(pictures.items(), 1):
        _show(figure.add_subplot(rows, columns, index), title, picture)
    return figure


def curves(
    name: str,
    label: str,
    series: Mapping[str, Sequence[float]],
    input_snr: float | None = None,
    log: bool = False,
    marker: str = "",
) -> Figure:
    figure = Figure((7.5, 4.2), layout="constrained")
    axes = figure.add_subplot(yscale="log" if log else "linear")
    axes.set_title(_text(name), parse_math=False)
    _draw_curves(axes, label, series, input_snr, marker)
    return figure


def quality_against_time(name: str, runs: Mapping[str, Sequence[tuple[float, float]]]) -> Figure:
    """`runs` holds (seconds, dB) for each method."""
    figure = Figure((7, 4.4), layout="constrained")
    axes = figure.add_subplot(xscale="log", xlabel="seconds per picture", ylabel="PSNR (dB)")
    axes.set_title(_text(name), parse_math=False)
    for method, points in runs.items():
        axes.plot(*zip(*points, strict=True), marker="o", label=method)
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right", fontsize="small")
    return figure


def _draw_curves(
    axes: Axes, label: str, series: Mapping[str, Sequence[float]], input_snr: float | None, marker: str
) -> None:
    for name, values in series.items():
        axes.plot(range(1, len(values) + 1), values, label=name, marker=marker)
    if input_snr is not None:
        axes.axhline(input_snr, color="grey", linestyle="--", label="blurred input")
    axes.set(xlabel="iteration", ylabel=label)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.grid(alpha=0.3)
    if len(series) > 1:
        axes.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    elif input_snr is not None:
        axes.legend(fontsize="small")


def _show(axes: Axes, title: str, picture: np.ndarray, interpolation: str | None = None) -> None:
    stride = math.ceil(max(picture.shape[:2]) / 2000)  # far more than a panel has pixels
    axes.imshow(picture[::stride, ::stride].clip(0, 1), cmap="gray", vmin=0, vmax=1, interpolation=interpolation)
    axes.set_title(_text(title), parse_math=False, fontsize="medium")
    axes.set_axis_off()


def _text(text: str) -> str:
    """What the font cannot draw is written as an escape, since all boxes look alike."""
    font = font_manager.get_font(font_manager.findfont(font_manager.FontProperties()))
    drawn = (char if char.isprintable() and font.get_char_index(ord(char)) else ascii(char)[1:-1] for char in text)
    return "".join(drawn)
