"""Writing a task's files: the kernel, the plot, the simulated picture and the result."""

from dataclasses import replace
from itertools import repeat

import numpy as np
from torch import Tensor

from .. import __version__
from ..files import formats, pictures
from ..files.atomic import write_atomically
from ..files.convert import agreed_white, displayed
from ..files.errors import FileError, naming
from ..files.page import Page, Picture
from ..files.spreadsheets import csv_bytes
from ..kernels.loading import holds_fields, write_kernel
from .arguments import Flags
from .likeness import likeness
from .loading import Loaded
from .parts import Part, pages_with
from .report import Outcome, summary


def save(loaded: Loaded, flags: Flags) -> tuple[Outcome, list[FileError]]:
    """The result goes last, since it marks the file as done. A side file that fails does not cost it."""
    task, picture, parts = loaded.task, loaded.picture, loaded.parts
    for part in parts:
        if part.result is not None:
            part.restored = pages_with(part.blurred, part.result())
        if part.sharp and part.report and (part.valid is None or part.valid.any()):
            psnr, ssim = likeness(part)
            part.report = replace(part.report, psnr=psnr, ssim=ssim)
    notes, reports = [note for part in parts for note in part.notes], [part.report for part in parts if part.report]
    pixels, unit = sum(part.values[0].numel() for part in parts), "volume" if parts[0].is_volume else "page"
    if flags.check:
        return Outcome(reports, [], unit, pixels), []
    format, errors = task.format_for(picture.format), []
    if formats.by_suffix(task.target) not in (None, format):
        notes.append(f"it is {format} despite its name, and so is the result")
    for write in _kernel, _plot, _history, _blurred:
        try:
            notes += write(loaded, flags.overwrite)
        except FileError as error:
            errors.append(error)

    result = _assembled(picture, parts, [part.restored for part in parts])
    untouched = all(new is old for new, old in zip(result.pages, picture.pages, strict=True))
    if untouched and loaded.encoded is not None and format == picture.format:
        with naming(task.target, "cannot be written: "):  # encoding it again would change it
            write_atomically(task.target, loaded.encoded, flags.overwrite)
    else:
        history = tuple(dict.fromkeys(f"deblur {__version__}: {summary(report)}" for report in reports))
        notes += [
            *picture.notes,
            *pictures.write(task.target, replace(result, history=history), format, flags.overwrite),
        ]
    return Outcome(reports, list(dict.fromkeys(notes)), unit, pixels), errors


def _kernel_of(part: Part) -> np.ndarray:
    return part.kernel.numpy() if isinstance(part.kernel, Tensor) else np.ones((1, 1), np.float32)


def _kernel(loaded: Loaded, overwrite: bool) -> list[str]:
    grid, kernel = loaded.parts[0].grid, _kernel_of(loaded.parts[0])
    if not (path := loaded.task.kernel_for(varies=grid is not None)):
        return []
    write_kernel(path, grid.numpy() if grid is not None and holds_fields(path) else kernel, overwrite)
    is_cut = grid is not None and not holds_fields(path)
    return [f"the blur varies over the frame, but {path} holds one kernel; .npz holds all"] * is_cut


def _history(loaded: Loaded, overwrite: bool) -> list[str]:
    if path := loaded.task.history:
        paged = len(loaded.parts) > 1
        rows: list[list[object]] = [["solver", "iteration", "snr", "residual", "step_size", *["page"] * paged]]
        for page, part in enumerate(loaded.parts, 1):
            for name, (snr, residual, step_size) in part.curves.items():
                series = zip(repeat("", len(residual)) if snr is None else snr, residual, step_size, strict=True)
                rows += [[name, n, *row, *[page] * paged] for n, row in enumerate(series, 1)]
        with naming(path, "cannot be written: "):
            write_atomically(path, csv_bytes(rows), overwrite)
    return []


def _blurred(loaded: Loaded, overwrite: bool) -> list[str]:
    task, picture, parts = loaded.task, loaded.picture, loaded.parts
    if task.blurred:
        simulated = _assembled(picture, parts, [part.blurred for part in parts])
        pictures.write(task.blurred, simulated, task.format_for(picture.format), overwrite)
    return []


def _assembled(picture: Picture, parts: list[Part], pages: list[list[Page]]) -> Picture:
    placed = {
        number: page
        for part, own in zip(parts, pages, strict=True)
        for number, page in zip(part.numbers, own, strict=True)
    }
    return replace(picture, pages=[placed.get(number, page) for number, page in enumerate(picture.pages)])


def _plot(loaded: Loaded, overwrite: bool) -> list[str]:
    task, part = loaded.task, loaded.parts[0]
    if not (path := task.plot):
        return []
    from .. import plots  # matplotlib is slow to import

    assert part.report is not None
    report, versions = part.report, {"sharp": part.sharp, "blurred": part.blurred, "restored": part.restored}
    with naming(path, "cannot be written: "):
        if part.is_volume or report.poisson or (part.blurred[0].model == "grey" and not agreed_white(part.blurred[0])):
            shown = {title: _stretched(pages, part.is_volume) for title, pages in versions.items() if pages}
        else:
            shown = {title: displayed(pages[0], like=part.blurred[0]) for title, pages in versions.items() if pages}
        if report.estimated and report.iterations:
            shown["where it changed"] = plots.change(shown["blurred"], shown["restored"])
        curves = {name: own.residual if own.snr is None else own.snr for name, own in part.curves.items()}
        label, kernel = (
            "residual" if report.snr is None else "SNR (dB)",
            _kernel_of(part) if part.grid is None else part.grid.numpy(),
        )
        depth = (part.voxel[0] / part.voxel[2] if part.voxel else 1.0) if part.is_volume else None
        figure = plots.restoration(
            task.source.name, shown, kernel, report.blur, (label, curves), report.input_snr, depth
        )
        write_atomically(path, plots.rendered(figure, path.suffix, task.mark), overwrite or task.has_own_plot)
    return []


def _stretched(pages: list[Page], volume: bool) -> np.ndarray:
    """Counts fill little of their type's range, so each version is shown over its own, with faint light lifted."""
    counts = np.stack([page.colour.mean(2, dtype=np.float32) for page in pages])
    low, high = np.nanpercentile(counts, [1, 99.95])
    shown = np.nan_to_num((counts - low) / max(high - low, 1e-30)).clip(0, 1) ** 0.6
    return shown if volume else shown[0]
