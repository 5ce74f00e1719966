"""Cuts a job into pieces that fit the cache or the GPU: a few pictures at a time, or overlapping tiles."""

import math
from dataclasses import replace

import torch
from torch import Tensor

from .job import Job, Method, Trace
from .solving import solve

# The side of a tile of up to three channels.
CPU_SIDE, GPU_SIDE = 580, 2048
SMALLEST_SIDE = 64


def run(job: Job, method: Method) -> tuple[Tensor, Trace]:
    """The restored pictures, in the type and on the device of the blurred ones."""
    if method.constraint is not None:  # it ties every pixel to every other
        return solve(job, method)
    side = CPU_SIDE if job.kernel.device.type == "cpu" else GPU_SIDE
    while True:
        try:
            return _in_pieces(job, method, side)
        except torch.OutOfMemoryError:
            if side <= SMALLEST_SIDE:
                raise
        side = int(side / math.sqrt(2))  # half the pixels


def _in_pieces(job: Job, method: Method, side: int) -> tuple[Tensor, Trace]:
    count, channels, height, width = job.picture.shape
    tile = int(side / math.sqrt(max(1, channels / 3)))
    rows, columns = (_spans(job, dim, tile, short_of_memory=side < CPU_SIDE) for dim in (2, 3))
    # A picture that is only a little too large is quicker whole than with overlaps.
    tiled = len(rows) * len(columns) > 1 and height * width > 2 * tile**2
    together = 1 if tiled else max(1, side**2 // (height * width * channels))
    if not tiled and count <= together:
        return solve(job, method)
    result, traces = torch.empty_like(job.picture), []
    for first in range(0, count, together):
        which = slice(first, first + together)
        if tiled:
            trace = _in_tiles(job.pictures(which), method, rows, columns, result[which])
        else:
            result[which], trace = solve(job.pictures(which), method)
        traces.append(trace)
    return result, Trace.of_pictures(traces)


Span = tuple[slice, slice]  # the lines that a tile gives, and the wider ones that it reads


def _in_tiles(job: Job, method: Method, rows: list[Span], columns: list[Span], result: Tensor) -> Trace:
    tiles = [(row, column) for row in rows for column in columns]
    # The middle tile finds when to stop, and the rest stop with it: unequal counts would show as seams.
    tiles.insert(0, tiles.pop(len(rows) // 2 * len(columns) + len(columns) // 2))
    traces = []
    for row, column in tiles:
        core = (_within(*row), _within(*column))
        result[:, :, row[0], column[0]], trace = solve(job.window(row[1], column[1]), method, core)
        method = replace(method, iterations=method.iterations or len(trace.residual))
        traces.append(trace)
    return Trace.of_tiles(traces)


def _spans(job: Job, dim: int, side: int, short_of_memory: bool) -> list[Span]:
    length = job.picture.shape[dim]
    reach = job.kernel.shape[dim]
    margin = 2 * reach + min(2 * reach, 40) + 4  # an error at a tile's edge rings over several kernel lengths
    # The outer tiles have one margin and give more, so that all are of one size.
    inner = length - 2 * margin
    count = max(1, math.ceil(inner / max(side - 2 * margin, side // 3 if short_of_memory else 3 * margin)))
    edges = [0, *(margin + index * inner // count for index in range(1, count)), length]
    return [
        (slice(start, stop), slice(max(0, start - margin), min(length, stop + margin)))
        for start, stop in zip(edges[:-1], edges[1:], strict=True)
    ]


def _within(core: slice, tile: slice) -> slice:
    return slice(core.start - tile.start, core.stop - tile.start)
