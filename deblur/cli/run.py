"""The batch run: while one window of files is solved, the next is read and the last is written."""

from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import torch

from ..files.errors import FileError, naming
from ..kernels.loading import KernelFile
from . import work
from .arguments import Flags
from .loading import Loaded, given_kernel, load
from .machines import Rank
from .progress import Bar
from .report import Report
from .saving import save
from .tasks import Task

# A window closes at this many samples, however large the batch size, which keeps memory flat.
WINDOW_SAMPLES = 48_000_000

Window = list[tuple[Task, Loaded | FileError]]


def run(tasks: list[Task], flags: Flags, rank: Rank, report: Report) -> None:
    device = rank.device(flags.device)
    kernel = given_kernel(flags)
    for note in kernel.notes if kernel else ():
        report.note(f"{flags.blur}: {note}")
    batch_size = flags.batch_size
    waiting = iter(tasks)
    bar = Bar(len(tasks), hidden=rank.local > 0)
    with ThreadPoolExecutor(1) as reader, ThreadPoolExecutor(1) as writer, bar as report.bar, torch.no_grad():
        ahead = reader.submit(_read_window, waiting, batch_size, flags, kernel)
        saving = writer.submit(_save, [], flags, report)
        while window := ahead.result():
            ahead = reader.submit(_read_window, waiting, batch_size, flags, kernel)
            window = _solved(window, flags, device, bar)
            saving.result()
            saving = writer.submit(_save, window, flags, report)
        saving.result()
    report.bar = None


def _read_window(waiting: Iterator[Task], batch_size: int, flags: Flags, kernel: KernelFile | None) -> Window:
    window, samples = Window(), 0
    for task in waiting:
        try:
            window.append((task, loaded := load(task, flags, kernel)))
            samples += sum(part.values.numel() for part in loaded.parts)
        except FileError as error:
            window.append((task, error))
        if len(window) >= batch_size or samples >= WINDOW_SAMPLES:
            break
    return window


def _solved(window: Window, flags: Flags, device: torch.device, bar: Bar) -> Window:
    kinds, errors = defaultdict(list), dict[Task, FileError]()
    for task, item in window:
        for part in [] if isinstance(item, FileError) else item.parts:
            kinds[part.kind].append((task, part))
    batches = [
        group[start : start + flags.batch_size]
        for group in kinds.values()
        for start in range(0, len(group), flags.batch_size)
    ]
    while batches:
        batch = batches.pop(0)
        try:
            with naming(batch[0][0].source):
                (work.check if flags.check else work.restore)([part for _, part in batch], flags, device, bar.show)
        except FileError as error:
            if len(batch) == 1:
                errors[batch[0][0]] = error
            else:  # one at a time, to find the picture at fault
                batches += [[one] for one in batch]
    return [(task, errors.get(task, item)) for task, item in window]


def _save(window: Window, flags: Flags, report: Report) -> None:
    """Each file is reported as soon as it is written, so that a run that is stopped loses no report."""
    for task, item in window:
        try:
            if isinstance(item, FileError):
                raise item
            outcome = save(item, flags)
            report.bar.file_done()
            (report.checked if flags.check else report.done)(task, *outcome)
        except FileError as error:
            report.bar.file_done()
            report.error(error, task.source)
