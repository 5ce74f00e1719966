"""Flat areas that end in a step, which no blur would have left: letterboxes, filled margins and boxes."""

from functools import reduce

import numpy as np
from scipy import ndimage

LEAST_AREA = 100  # pixels
LEAST_STEP = 0.04  # of the picture's range
ABRUPT = 4.0  # the step is this many times the change from there to the next pixel


def flat_margins(grey: np.ndarray, clipped: np.ndarray) -> np.ndarray:
    """`grey` runs from about 0 to 1."""
    found = _flat_areas(grey, clipped)
    for turns in range(4):
        np.rot90(found, turns)[: _bar_depth(np.rot90(grey, turns))] = True
    return found


def _flat_areas(grey: np.ndarray, clipped: np.ndarray) -> np.ndarray:
    height, width = grey.shape
    shifts = [np.s_[y : height - 2 + y, x : width - 2 + x] for y in range(3) for x in range(3)]
    cores, flat = (
        reduce(np.logical_and, (grey[shift] == grey[shifts[4]] for shift in shifts)),
        np.zeros(grey.shape, bool),
    )
    if np.count_nonzero(cores) < LEAST_AREA:
        return flat
    for shift in shifts:
        flat[shift] |= cores
    labels, count = ndimage.label(flat)
    edges, steps, slopes = np.zeros((3, count + 1))
    for turns in range(4):
        own, values, inside = (np.rot90(layer, turns) for layer in (labels, grey, flat))
        rows, columns = np.nonzero(inside[:, :-2] & ~inside[:, 1:-1])
        first, second, third = (values[rows, columns + step] for step in range(3))
        for total, weights in (edges, None), (steps, abs(second - first)), (slopes, abs(third - second)):
            total += np.bincount(own[rows, columns], weights, count + 1)
    area, lit = (np.bincount(labels[where], minlength=count + 1) for where in (flat, flat & clipped))
    rim = np.bincount(np.concatenate([labels[0], labels[-1], labels[:, 0], labels[:, -1]]), minlength=count + 1)
    # A lamp is flat and ends abruptly too, but does not line the frame.
    plausible = (area >= LEAST_AREA) & ((2 * lit < area) | (rim > min(height, width) / 4))
    return (plausible & (steps > ABRUPT * slopes) & (steps > LEAST_STEP * edges))[labels]


def _bar_depth(grey: np.ndarray) -> int:
    """The rows of a bar along the top that is only nearly flat, as after a scan or JPEG."""
    rows = grey[: len(grey) * 2 // 5, :: max(1, grey.shape[1] // 256)]
    distance = abs(rows - np.median(rows[0])).mean(1)
    depth = int(np.argmax(distance > LEAST_STEP + 2 * distance[0]))
    if not 1 <= depth < len(rows) - 4 or distance[0] > LEAST_STEP:
        return 0
    step = np.median(abs(rows[depth + 1] - rows[depth - 1]))  # lettering under a plain sky does not line the frame
    after = abs(rows[depth + 3] - rows[depth + 1]).mean()
    # A row that is part bar and part picture goes with the bar.
    return (
        depth + int(distance[depth] < 0.9 * distance[depth + 1])
        if step > ABRUPT * max(after, distance[max(depth - 2, 0)])
        else 0
    )
