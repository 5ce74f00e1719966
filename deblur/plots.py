"""Figures. They are drawn without pyplot, so they need no screen and leave no global state."""

import io
import math
import warnings
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

PANEL = 3.6  # inches


def rendered(figure: Figure, suffix: str) -> bytes:
    file = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in a script that the font lacks
        figure.savefig(file, format=suffix.lstrip(".").lower(), dpi=110)
    return file.getvalue()


def restoration(
    name: str,
    pictures: Mapping[str, np.ndarray],
    kernel: np.ndarray,
    blur: str,
    curve: tuple[str, Sequence[float]],
    input_snr: float | None,
    depth: float | None = None,
) -> Figure:
    """The pictures side by side, then the kernel above the curve. With a voxel's relative `depth`, they are volumes."""
    figure = Figure((PANEL * (len(pictures) + 1), PANEL + 0.6), layout="constrained")
    figure.suptitle(_text(name), parse_math=False)
    grid = figure.add_gridspec(2, len(pictures) + 1)
    for column, (title, picture) in enumerate(pictures.items()):
        _show(
            figure.add_subplot(grid[:, column]),
            *((title, picture) if depth is None else (f"{title}: XY above XZ", views(picture, depth))),
        )
    shown = (kernel / kernel.max()).clip(0) ** 0.5  # the root brings out faint tails
    _show(
        figure.add_subplot(grid[0, -1]),
        f"kernel: {blur}",
        shown if kernel.ndim == 2 else views(shown, depth),
        "nearest",
    )
    axes = figure.add_subplot(grid[1, -1])
    _draw_curves(axes, curve[0], {"restored": curve[1]}, input_snr, marker=".")
    return figure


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
    return "".join(char if char.isprintable() else "\ufffd" for char in text)
