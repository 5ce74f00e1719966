"""Draws an example's pictures into the file that the command line names, or else into EXAMPLE.jpg."""

import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure


def show(pictures: Mapping[str, Any], curve: Any = None) -> None:
    panels = len(pictures) + (curve is not None)
    figure = Figure((3.4 * panels, 3.4), layout="constrained")
    for n, (title, picture) in enumerate(pictures.items(), 1):
        axes = figure.add_subplot(1, panels, n, title=title)
        axes.imshow(np.asarray(picture).clip(0, 1), cmap="gray", vmin=0, vmax=1)
        axes.set_axis_off()
    if curve is not None:
        axes = figure.add_subplot(1, panels, panels, xlabel="iteration", ylabel="SNR (dB)")
        axes.plot(range(1, len(curve) + 1), np.asarray(curve), marker=".")
    figure.savefig(sys.argv[1] if sys.argv[1:] else Path(sys.argv[0]).with_suffix(".jpg").name, dpi=90)
