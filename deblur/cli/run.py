"""The batch run: while one window of files is solved, the next is read, and what is solved is written."""

from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor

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
from .sizes import by_size
from .tasks import Task
from .transfers import sent_ahead

# A window closes at this many samples, however large the batch size, which keeps memory flat.
WINDOW_SAMPLES = 48_000_000

Window = dict[Task, Loaded | FileError]


def run(tasks: list[Task], flags: Flags, rank: Rank, report: Report) -> None:
    device, kernel = rank.device(flags.device), given_kernel(flags)
    report.kernel_notes([f"{flags.blur}: {note}" for note in (kernel.notes if kernel else ())])
    waiting = iter(by_size(tasks) if len(tasks) > flags.batch_size > 1 and not flags.check else tasks)
    bar, writes = Bar(len(tasks), hidden=rank.local > 0), deque[Future[None]]()
    with bar as report.bar, ThreadPoolExecutor(1) as reader, ThreadPoolExecutor(1) as writer, torch.no_grad():

        def write(task: Task, item: Loaded | FileError) -> None:
            writes.append(writer.submit(_save, task, item, flags, report))

        ahead = reader.submit(_read_window, waiting, flags, kernel, device)
        while window := ahead.result():
            ahead, earlier = reader.submit(_read_window, waiting, flags, kernel, device), len(writes)
            _solve(window, flags, device, bar, write)
            for _ in range(earlier):  # so that a slow disk does not let results pile up
                writes.popleft().result()
        for last in writes:
            last.result()
    report.bar = None


def _read_window(waiting: Iterator[Task], flags: Flags, kernel: KernelFile | None, device: torch.device) -> Window:
    window, samples = Window(), 0
    for task in waiting:
        try:
            window[task] = loaded = load(task, flags, kernel)
            for part in loaded.parts:
                samples += part.values.numel()
                part.on_device = sent_ahead(part.values, device) if samples < 2 * WINDOW_SAMPLES else None
        except FileError as error:
            window[task] = error
        if len(window) >= flags.batch_size or samples >= WINDOW_SAMPLES:
            break
    return window


def _solve(
    window: Window, flags: Flags, device: torch.device, bar: Bar, done: Callable[[Task, Loaded | FileError], None]
) -> None:
    """Files are handed on in their order, as soon as they are solved. After an interruption, all that are solved."""
    parts = [part for item in window.values() if isinstance(item, Loaded) for part in item.parts]
    kinds, unsolved = defaultdict(list), Counter(part.task for part in parts)
    for part in parts:
        kinds[part.kind].append(part)
    size = flags.batch_size
    batches = deque(group[start : start + size] for group in kinds.values() for start in range(0, len(group), size))
    try:
        while batches:
            batch = batches.popleft()
            try:
                with naming(batch[0].task.source):
                    (work.check if flags.check else work.restore)(batch, flags, device, bar.show)
            except FileError as error:
                if len(batch) > 1:  # in halves, until the picture at fault is found or the memory suffices
                    batches.extendleft([batch[len(batch) // 2 :], batch[: len(batch) // 2]])
                    continue
                window[batch[0].task] = FileError(*error.args)  # without the traceback, which holds its tensors
            unsolved.subtract(part.task for part in batch)
            while window and not unsolved[first := next(iter(window))]:
                done(first, window.pop(first))
    finally:
        for task, item in window.items():
            if not unsolved[task]:
                done(task, item)


def _save(task: Task, item: Loaded | FileError, flags: Flags, report: Report) -> None:
    """Each file is reported as soon as it is written, so that a run that is stopped loses no report."""
    try:
        if isinstance(item, FileError):
            raise item
        with naming(task.source):
            outcome, errors = save(item, flags)
    except FileError as error:
        report.bar.file_done()
        report.error(error, task.source)
    else:
        report.bar.file_done()
        (report.checked if flags.check else report.done)(task, outcome, errors)
