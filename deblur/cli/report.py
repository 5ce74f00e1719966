"""What is printed: results on standard output, as text or JSON, and notes and errors on standard error."""

import json
import math
import os
import shlex
import sys
import time
from dataclasses import asdict, dataclass
from itertools import zip_longest
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple, TextIO

from ..files import formats
from ..files.errors import FileError
from .tasks import Job, Task
from .text import counted, one_line

JSON_VERSION = 1


@dataclass(frozen=True)
class PageReport:
    """For a page, or for a volume."""

    blur: str  # as --blur takes it
    estimated: bool
    strength: float
    noise: float | None = None  # as --noise takes it; None where the pixels pass through
    iterations: int = 0
    input_snr: float | None = None
    snr: list[float] | None = None
    linear: bool = False
    poisson: bool = False
    prior: str = "tv"
    stopped: str | None = None  # why, as in `vi.Status`
    varies: bool = False  # over the frame
    restored_share: float = 0.0  # of the frame
    description: str = ""  # of a blur that was found, in plain words
    sharpness: float | None = None  # of the picture as it came, where that was measured
    psnr: float | None = None  # these two against a reference
    ssim: float | None = None
    solvers: dict[str, list[float] | None] | None = None  # the SNR under each, where there are several
    seconds: float = 0.0  # of examining and solving; the pictures of a batch share theirs equally
    device: str = "cpu"
    is_curved: bool = False  # by an editor, which no flag stands for. It is not in the JSON, whose notes say so


class Outcome(NamedTuple):
    pages: list[PageReport]
    notes: list[str]
    unit: str  # what each report is of
    pixels: int


class Report:
    def __init__(self, as_json: bool) -> None:
        self.as_json, self.failed = as_json, False
        self.bar: Any = None
        self._checked: list[tuple[float, Path]] = []
        self._likenesses: list[tuple[float, float | None]] = []
        self._said: list[str] = []
        self._start, self._files, self._pixels, self._failures = time.perf_counter(), 0, 0, 0

    def note(self, text: str) -> None:
        self._print(f"deblur: {text}", sys.stderr)

    def kernel_notes(self, notes: list[str]) -> None:
        """They are printed once, though each file's record has them."""
        for note in notes:
            self.note(note)
        self._said = notes

    def job(self, job: Job) -> None:
        for error in job.errors:
            self.error(error)
        for paths, why in (
            (job.not_pictures, "not a supported picture"),
            (job.raw, formats.RAW),
            (job.earlier_results, "an earlier result"),
        ):
            if paths:
                self.note(f"passed over {paths[0]}" + f" and {len(paths) - 1} more" * (len(paths) > 1) + f": {why}")

    def skips(self, task: Task, overwrite: bool) -> bool:
        if overwrite or not os.path.lexists(task.target):
            return False
        if self.as_json:
            self._record(task.source, "skipped", output=str(task.target))
        else:
            self._print(f"{task.source}: skipped, since {task.target} exists; --overwrite replaces it", sys.stdout)
        return True

    def error(self, error: FileError, source: Path | None = None) -> None:
        self.failed, self._failures = True, self._failures + 1
        self.note(f"error: {error}")
        if self.as_json:
            self._record(source or error.args[0], "failed", error=str(error))

    def done(self, task: Task, outcome: Outcome, errors: list[FileError]) -> None:
        """`errors` are those of its side files."""
        pages, notes, unit, pixels = outcome
        self._files, self._pixels, self._failures = (
            self._files + 1,
            self._pixels + pixels,
            self._failures + bool(errors),
        )
        self._likenesses += [(page.psnr, page.ssim) for page in pages if page.psnr is not None]
        for note in notes:
            if note not in self._said:
                self.note(f"{task.source}: {note}")
        for error in errors:
            self.failed = True
            self.note(f"error: {error}")
        if self.as_json:
            status = "restored" if any(page.iterations for page in pages) else "unchanged"
            records, blurred = list(map(_record_of, pages)), task.blurred and str(task.blurred)
            first = records[0] | {
                "seconds": sum(page.seconds for page in pages),
                "error": "; ".join(map(str, errors)) or None,
            }
            self._record(
                task.source, status, output=str(task.target), blurred=blurred, notes=notes, **first, pages=records
            )
            return
        for number, page in enumerate(pages, 1):
            name = f"{task.source}" + f", {unit} {number}" * (len(pages) > 1)
            self._print(f"{name}: {summary(page)} -> {task.target}", sys.stdout)
            for line in _measures(page, task.blurred):
                self._print(f"  {line}", sys.stdout)

    def checked(self, task: Task, outcome: Outcome, errors: list[FileError]) -> None:
        pages, _, unit, _ = outcome
        records = [{"sharpness": page.sharpness, "status": _verdict(page.sharpness)} for page in pages]
        self._checked.append((-math.inf if pages[0].sharpness is None else pages[0].sharpness, task.source))
        if self.as_json:
            self._record(
                task.source,
                _verdict(pages[0].sharpness),
                sharpness=pages[0].sharpness,
                seconds=sum(page.seconds for page in pages),
                device=pages[0].device,
                pages=records,
            )
            return
        for number, page in enumerate(pages, 1):
            name = f"{task.source}" + f", {unit} {number}" * (len(pages) > 1)
            figure = "it has no data" if page.sharpness is None else f"sharpness {page.sharpness:.2f}"
            self._print(f"{name}: {_verdict(page.sharpness)} ({figure})", sys.stdout)

    def totals(self) -> None:
        if len(self._checked) > 1 and not self.as_json:
            blurred, (_, sharpest) = sum(sharpness <= 0 for sharpness, _ in self._checked), max(self._checked)
            self._print(f"{blurred} of {len(self._checked)} are blurred; the sharpest is {sharpest}", sys.stdout)
        lines = []
        if len(self._likenesses) > 1:
            ssims = [ssim for _, ssim in self._likenesses if ssim is not None]
            means = _likeness(fmean(psnr for psnr, _ in self._likenesses), fmean(ssims) if ssims else None)
            lines.append(f"mean of {len(self._likenesses)}: {means}")
        if self._files and self._files + self._failures > 1:
            seconds = time.perf_counter() - self._start
            rate = f"{self._pixels / 1e6 / seconds:.3g} megapixels a second"
            lines.append(
                f"{counted(self._files, 'picture')} in {seconds:.1f} s, {rate}, {counted(self._failures, 'failure')}"
            )
        for line in lines:
            self.note(line) if self.as_json else self._print(line, sys.stdout)

    def _record(self, source: object, status: str, **fields: Any) -> None:
        record = {"version": JSON_VERSION, "input": str(source), "output": None, "status": status, "error": None}
        self._print(json.dumps(record | fields, allow_nan=False), sys.stdout)

    def _print(self, text: str, stream: TextIO | None) -> None:
        if stream is None:  # it was closed when the command began
            return
        encoding = stream.encoding or "utf-8"
        if self.bar is not None:
            self.bar.clear()
        # One write, so that the lines of several processes do not mix.
        try:
            stream.write(one_line(text).encode(encoding, "backslashreplace").decode(encoding) + "\n")
            stream.flush()
        except OSError as error:  # the files are still wanted
            with open(os.devnull, "w") as nowhere:
                os.dup2(nowhere.fileno(), stream.fileno())
            if not isinstance(error, BrokenPipeError):  # which only means that the reader has seen enough
                self.failed = True
                self.note(f"error: the report cannot be written: {error.strerror}")
        if self.bar is not None:
            self.bar.refresh()


def summary(page: PageReport) -> str:
    if page.noise is None and page.estimated:
        return f"no blur found, so it is unchanged ({page.description or 'there is nothing to restore'})"
    if page.noise is None:
        return f"--blur {shlex.quote(page.blur)} leaves it unchanged"
    replay = f"--blur {shlex.quote(page.blur)}" + f" --strength {page.strength:g}" * (page.strength != 1)
    if not page.is_curved:
        replay += " --linear" * page.linear + " --noise poisson" * page.poisson
        replay += " --prior points" * (page.prior == "points")
    solve = f"noise {page.noise:.2g}, {counted(page.iterations, 'iteration')}"
    if not page.estimated:
        return f"used {replay} ({solve})"
    extent = "the whole frame" if page.restored_share == 1 else f"{page.restored_share:.0%} of the frame"
    return f"undid {page.description} in {extent}; found {replay} ({solve})"


def _measures(page: PageReport, blurred: Path | None) -> list[str]:
    """The lines that a reference adds."""
    if page.snr is None:
        return []
    lines = [f"blurred input: SNR {page.input_snr:.2f} dB" + f" -> {blurred}" * bool(blurred)]
    if page.solvers is None:
        lines += [f"iteration {n}: SNR {snr:.2f} dB" for n, snr in enumerate(page.snr, 1)]
    else:
        columns = ([name, *(f"{snr:.2f}" for snr in curve or ())] for name, curve in page.solvers.items())
        for n, row in enumerate(zip_longest(*columns, fillvalue="")):
            lines.append(f"{n or 'iteration':>9}{''.join(f'{cell:>14}' for cell in row)}".rstrip())
    return lines if page.psnr is None else [*lines, f"result: {_likeness(page.psnr, page.ssim)}"]


def _likeness(psnr: float, ssim: float | None) -> str:
    return f"PSNR: {psnr:.2f} dB" + ("" if ssim is None else f", SSIM: {ssim:.4f}")


def _verdict(sharpness: float | None) -> str:
    return "sharp" if sharpness is not None and sharpness > 0 else "blurred"


def _record_of(page: PageReport) -> dict[str, Any]:
    return {key: _finite(value) for key, value in asdict(page).items() if key != "is_curved"}


def _finite(value: Any) -> Any:
    """JSON has no infinity, which is the SNR of a perfect result."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
