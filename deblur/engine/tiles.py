"""Cuts the work into pieces that fit the cache or the GPU: a few pictures at a time, or overlapping tiles."""

import itertools
import math

import torch
from torch import Tensor

from ..tensors.filters import on_last_axes
from ..tensors.memory import is_out_of_memory
from ..tensors.stacking import CPU_SIDE, GPU_SIDE
from .canvas import canvas_shape
from .inequality import Progress
from .model import Piece, selected
from .options import Options
from .solving import solve
from .trace import Trace

SMALLEST_SIDE = 64
# By the number of axes: a tile's canvas may hold this many times as much, where small tiles would be mostly overlap.
ROOM = {2: 9, 3: 36}
SLOWDOWN = 0.2  # the time per pixel grows as this power of a tile's size, once that is out of cache

Span = tuple[slice, slice]  # the lines that a tile gives, and the wider ones that it reads


def run(piece: Piece, options: Options, progress: Progress) -> tuple[Tensor, Trace]:
    """The restored pictures, in the type and on the device of the blurred ones."""
    if options.is_users_own:
        return solve(piece, options, progress)
    side = CPU_SIDE if piece.model.kernel.device.type == "cpu" else GPU_SIDE
    room = ROOM[piece.pixels.ndim - 2] * CPU_SIDE**2
    while True:
        try:
            return _in_pieces(piece, options, side**2, max(room, 2 * side**2), progress)
        except (RuntimeError, MemoryError) as error:
            if side <= SMALLEST_SIDE or not is_out_of_memory(error):
                raise
        side, room = int(side / math.sqrt(2)), room // 4


def _in_pieces(piece: Piece, options: Options, cached: int, room: int, progress: Progress) -> tuple[Tensor, Trace]:
    count, channels = piece.pixels.shape[:2]
    share = max(1, channels // 3)
    spans = _cheapest_spans(piece, cached // share, room // share)
    tiled = math.prod([len(along) for along in spans]) > 1
    together = 1 if tiled else max(1, cached // piece.pixels[0].numel())
    if not tiled and count <= together:
        return solve(piece, options, progress)
    result, traces = torch.empty_like(piece.pixels), []
    for first in range(0, count, together):
        which, part = slice(first, first + together), part_of(progress, first // together, -(-count // together))
        if tiled:
            trace = _in_tiles(selected(piece, which), options, spans, result[which], part)
        else:
            result[which], trace = solve(selected(piece, which), options, part)
        traces.append(trace)
    return result, Trace.joined(traces)


def part_of(progress: Progress, number: int, count: int) -> Progress:
    return lambda share: progress((number + share) / count)


def _in_tiles(piece: Piece, options: Options, spans: list[list[Span]], result: Tensor, progress: Progress) -> Trace:
    traces: list[Trace] = []
    for number, tile in enumerate(tiles := list(itertools.product(*spans))):
        window = piece.window(tuple([read for _, read in tile]))
        core = tuple([slice(given.start - read.start, given.stop - read.start) for given, read in tile])
        result[on_last_axes([given for given, _ in tile])], trace = solve(
            window, options, part_of(progress, number, len(tiles)), core
        )
        # Joined at once: small tensors that outlive their tile would each pin a large hole in the heap.
        traces = [Trace.joined([*traces, trace])]
    return traces[0].pooled(len(tiles))


def _cheapest_spans(piece: Piece, cached: int, room: int) -> list[list[Span]]:
    frame, kernel = tuple(piece.pixels.shape[2:]), tuple(piece.model.kernel.shape[2:])
    margins = [_margin(reach, len(frame)) for reach in kernel]
    slowdown, options = SLOWDOWN if piece.model.field is None else 0, []  # a field's patches keep to the cache anyway
    # Tiles give at least half a margin, and are tried with sides that fall by a tenth at a time.
    for step in range(1 if math.prod(frame) <= cached else 50):
        side = max(frame) * 0.9**step
        counts = [
            max(1, math.ceil((length - 2 * margin) / max(side - 2 * margin, margin // 2)))
            for length, margin in zip(frame, margins, strict=True)
        ]
        tile = [
            -(-(length - 2 * margin) // count) + 2 * margin
            for length, margin, count in zip(frame, margins, counts, strict=True)
        ]
        size = math.prod(canvas_shape(tuple(tile), kernel))
        cost = math.prod(counts) * size * max(1, size / cached) ** slowdown
        options.append((max(size, room), cost, counts))
    return [_spans(*along) for along in zip(frame, margins, min(options)[2], strict=True)]


def _margin(reach: int, axes: int) -> int:
    """An error at a tile's edge rings over a few kernel lengths. A volume's kernel is mostly a faint skirt."""
    return reach + min(3 * reach, 50) + 14 if axes == 2 else reach // 4 + 6


def _spans(length: int, margin: int, count: int) -> list[Span]:
    # The outer tiles have one margin and give more, so that all are of one size.
    edges = [0, *[margin + index * (length - 2 * margin) // count for index in range(1, count)], length]
    return [
        (slice(start, stop), slice(max(0, start - margin), min(length, stop + margin)))
        for start, stop in zip(edges[:-1], edges[1:], strict=True)
    ]
