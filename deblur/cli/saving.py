"""Writing a task's files: the kernel, the plot, the simulated picture and the result."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from torch import Tensor

from .. import __version__
from ..files import formats, pictures
from ..files.atomic import write_atomically
from ..files.convert import agreed_white, displayed
from ..files.errors import naming
from ..files.page import Page, Picture
from ..kernels.loading import holds_fields, write_kernel
from .arguments import Flags
from .loading import Loaded
from .parts import Part
from .report import PageReport, summary


def save(loaded: Loaded, flags: Flags) -> tuple[list[PageReport], list[str], str]:
    """The reports, the notes, and what each report is of. The result goes last, since it marks the file as done."""
    (source, target, blurred, *_), picture, parts = loaded.task, loaded.picture, loaded.parts
    notes, reports = [note for part in parts for note in part.notes], [part.report for part in parts if part.report]
    if flags.check:
        return reports, [], "page"
    format = loaded.task.format_for(picture.format)
    if formats.by_suffix(target) not in (None, format):
        notes.append(f"it is {format} despite its name, and so is the result")
    kernel = parts[0].kernel.numpy() if isinstance(parts[0].kernel, Tensor) else np.ones((1, 1), np.float32)
    blur = kernel if parts[0].grid is None else parts[0].grid.numpy()
    if kernel_path := loaded.task.kernel_for(varies=blur is not kernel):
        write_kernel(kernel_path, blur if holds_fields(kernel_path) else kernel, flags.overwrite)
        if blur is not kernel and not holds_fields(kernel_path):
            notes.append(f"the blur varies over the frame, but {kernel_path} holds one kernel; .npz holds all")
    if loaded.task.plot:
        _plot(loaded.task.plot, source, parts[0], blur, flags.overwrite)
    if blurred:
        pictures.write(blurred, _assembled(picture, parts, [part.blurred for part in parts]), format, flags.overwrite)
    result = _assembled(picture, parts, [part.restored for part in parts])
    untouched = all(new is old for new, old in zip(result.pages, picture.pages, strict=True))
    if untouched and picture.lossy and not picture.turned and format == picture.format:
        with naming(target, "cannot be written: "):  # encoding it again would change it
            write_atomically(target, source.read_bytes(), flags.overwrite)
    else:
        history = tuple(dict.fromkeys(f"deblur {__version__}: {summary(report)}" for report in reports))
        notes += [*picture.notes, *pictures.write(target, replace(result, history=history), format, flags.overwrite)]
    return reports, list(dict.fromkeys(notes)), "volume" if parts[0].is_volume else "page"


def _assembled(picture: Picture, parts: list[Part], pages: list[list[Page]]) -> Picture:
    placed = {
        number: page
        for part, own in zip(parts, pages, strict=True)
        for number, page in zip(part.numbers, own, strict=True)
    }
    return replace(picture, pages=[placed.get(number, page) for number, page in enumerate(picture.pages)])


def _plot(path: Path, source: Path, part: Part, kernel: np.ndarray, overwrite: bool) -> None:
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
        curve = ("residual", part.residuals) if report.snr is None else ("SNR (dB)", report.snr)
        depth = (part.voxel[0] / part.voxel[2] if part.voxel else 1.0) if part.is_volume else None
        figure = plots.restoration(source.name, shown, kernel, report.blur, curve, report.input_snr, depth)
        write_atomically(path, plots.rendered(figure, path.suffix), overwrite)


def _stretched(pages: list[Page], volume: bool) -> np.ndarray:
    """Counts fill little of their type's range, so each version is shown over its own, with faint light lifted."""
    counts = np.stack([page.colour.mean(2, dtype=np.float32) for page in pages])
    low, high = np.nanpercentile(counts, [1, 99.95])
    shown = np.nan_to_num((counts - low) / max(high - low, 1e-30)).clip(0, 1) ** 0.6
    return shown if volume else shown[0]
