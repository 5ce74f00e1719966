"""Draws an example's pictures into the file that the command line names, or else into EXAMPLE.jpg."""

import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure


def show(pictures: Mapping[str, Any], curves: Mapping[str, Any] | None = None, columns: int | None = None) -> None:
    panels = len(pictures) + (curves is not None)
    rows, columns = -(-panels // (columns or panels)), columns or panels
    figure = Figure((3.4 * columns, 3.4 * rows), layout="constrained")
    for n, (title, picture) in enumerate(pictures.items(), 1):
        axes = figure.add_subplot(rows, columns, n, title=title)
        axes.imshow(np.asarray(picture).squeeze().clip(0, 1), cmap="gray", vmin=0, vmax=1)
        axes.set_axis_off()
    if curves is not None:
        axes = figure.add_subplot(rows, columns, panels, xlabel="iteration", ylabel="SNR (dB)")
        for name, curve in curves.items():
            axes.plot(range(1, len(curve) + 1), np.asarray(curve), label=name)
        axes.legend(fontsize="x-small")
    figure.savefig(sys.argv[1] if sys.argv[1:] else Path(sys.argv[0]).with_suffix(".jpg").name, dpi=90)
