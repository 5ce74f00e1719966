"""The batch run: while one window of files is solved, the next is read and the last is written."""

from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor

import torch
from torch import Tensor
from tqdm import tqdm

from ..files.errors import FileError, naming
from . import work
from .arguments import Options
from .machines import Rank
from .plan import Task
from .report import PageReport, Report

# A window closes at this many samples, however large the batch size, which keeps memory flat.
WINDOW_SAMPLES = 48_000_000

Window = list[tuple[Task, work.Loaded | FileError]]
Saving = list[tuple[Task, Future[tuple[list[PageReport], list[str]]] | FileError]]


def run(tasks: list[Task], options: Options, rank: Rank, report: Report) -> None:
    device = rank.device(options.device)
    kernel, notes = work.given_kernel(options)
    for note in notes:
        report.say(f"{options.blur}: {note}")
    # Every picture has its own estimated blur, so those are solved one by one.
    batch_size = 1 if kernel is None else options.batch_size
    waiting, saving = iter(tasks), Saving()
    bar = tqdm(total=len(tasks), unit="file", leave=False, disable=len(tasks) == 1 or rank.local > 0 or None)
    with ThreadPoolExecutor(1) as reader, ThreadPoolExecutor(1) as writer, bar as report.bar, torch.no_grad():
        ahead = reader.submit(_read_window, waiting, batch_size, options, kernel)
        while window := ahead.result():
            ahead = reader.submit(_read_window, waiting, batch_size, options, kernel)
            window = _solved(window, batch_size, options, kernel, device)
            _report(saving, report)
            saving = [
                (task, item if isinstance(item, FileError) else writer.submit(work.save, item, options))
                for task, item in window
            ]
        _report(saving, report)
    report.bar = None


def _read_window(waiting: Iterator[Task], batch_size: int, options: Options, kernel: Tensor | None) -> Window:
    window, samples = Window(), 0
    for task in waiting:
        try:
            window.append((task, loaded := work.load(task, options, kernel)))
            samples += sum(sheet.pixels.values.numel() for sheet in loaded.sheets)
        except FileError as error:
            window.append((task, error))
        if len(window) >= batch_size or samples >= WINDOW_SAMPLES:
            break
    return window


def _solved(window: Window, batch_size: int, options: Options, kernel: Tensor | None, device: torch.device) -> Window:
    kinds, errors = defaultdict(list), dict[Task, FileError]()
    for task, item in window:
        for sheet in [] if isinstance(item, FileError) else item.sheets:
            kinds[sheet.kind].append((task, sheet))
    batches = [
        group[start : start + batch_size] for group in kinds.values() for start in range(0, len(group), batch_size)
    ]
    while batches:
        batch = batches.pop(0)
        try:
            with naming(batch[0][0].source):
                work.restore([sheet for _, sheet in batch], options, kernel, device)
        except FileError as error:
            if len(batch) == 1:
                errors[batch[0][0]] = error
            else:  # one at a time, to find the picture at fault
                batches += [[one] for one in batch]
    return [(task, errors.get(task, item)) for task, item in window]


def _report(saving: Saving, report: Report) -> None:
    for task, outcome in saving:
        report.bar.update()
        try:
            if isinstance(outcome, FileError):
                raise outcome
            report.done(task, *outcome.result())
        except FileError as error:
            report.error(error, task.source)
