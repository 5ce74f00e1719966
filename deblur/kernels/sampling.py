"""A kernel from a file need not lie on the picture's grid. Each change comes with a note."""

from collections.abc import Sequence

import numpy as np

SAME = 0.02  # sizes that differ by less than this share are one size, rounded twice


def on_grid(kernel: np.ndarray, factors: Sequence[float], most: int) -> tuple[np.ndarray, list[str]]:
    """`factors` says, for each axis, how many of the kernel's samples span one of the picture's."""
    if all(abs(factor - 1) < SAME for factor in factors):
        return kernel, []
    for axis, factor in enumerate(factors):
        length = kernel.shape[axis]
        if (reach := np.ceil(length / factor / 2 - 0.5 - 1e-9)) > most // 2:
            raise ValueError(f"at the picture's pixel size, the kernel would be over the limit of {most} a side")
        # Each new sample gathers the light between its two edges, from a smooth curve through the running sum.
        from scipy.interpolate import PchipInterpolator  # slow to import, and rarely needed

        totals = np.insert(kernel.cumsum(axis), 0, 0, axis)
        edges = length / 2 + factor * np.arange(-reach - 0.5, reach + 1)
        kernel = np.diff(PchipInterpolator(np.arange(length + 1), totals, axis)(edges.clip(0, length)), axis=axis)
    ratios = " x ".join(f"{factor:.3g}" for factor in factors)
    return kernel, [f"the kernel has another pixel size, so it is resampled: {ratios} of its samples span one"]


def with_odd_sides(kernels: np.ndarray, axes: int | None = None) -> tuple[np.ndarray, list[str]]:
    """Where an even side has its centre at n // 2, as FFTs and astropy put it. Ours would be the sample before.

    Kernels that are stacked before their own `axes` share one centre.
    """
    stacked = kernels.ndim - (axes or kernels.ndim)
    kernel = kernels.sum(tuple(range(stacked)))
    peak, shifted = np.unravel_index(kernel.argmax(), kernel.shape), []
    for axis, length in enumerate(kernel.shape):
        line = np.moveaxis(kernel, axis, 0).reshape(length, -1).sum(1)
        centroid = line @ np.arange(length) / line.sum()
        shifted.append(
            length % 2 == 0 and length > 2 and peak[axis] == length // 2 and abs(centroid - peak[axis]) < 0.25
        )
    note = "the kernel has an even size and peaks just past its middle, so that peak is taken as its centre"
    return np.pad(kernels, [(0, int(one)) for one in [False] * stacked + shifted]), [note] * any(shifted)
