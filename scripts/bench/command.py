"""Restoring through the command, for what only a file tells: its axes, its voxel and its stains."""

import contextlib
import io
import tempfile
from typing import Any

import numpy as np
import tifffile

from deblur.cli import main

Bead = tuple[np.ndarray, tuple[float, ...]]  # a kernel and its voxel


def spacing(voxel: tuple[float, ...]) -> dict[str, Any]:
    return {f"PhysicalSize{axis}": float(size) for axis, size in zip("ZYX", voxel, strict=True)}


def through_command(picture: np.ndarray, blur: str | Bead = "auto", **ome: Any) -> np.ndarray:
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        tifffile.imwrite("in.tif", picture, ome=True, metadata=ome, photometric="minisblack")
        if not isinstance(blur, str):
            tifffile.imwrite("bead.tif", blur[0], ome=True, metadata={"axes": "ZYX", **spacing(blur[1])})
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()) as said:
            if main(["in.tif", "-o", "out.tif", "--blur", blur if isinstance(blur, str) else "bead.tif"]):
                raise RuntimeError(said.getvalue())
        return tifffile.imread("out.tif")
