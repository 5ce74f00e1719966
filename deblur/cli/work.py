"""The three steps that a file goes through: load, restore, save."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import torch
from torch import Tensor

from .. import kernels
from ..engine.job import Method
from ..estimate.blur.search import Estimate, find_blur, plainly_wrong
from ..files import formats, pictures
from ..files.atomic import write_atomically
from ..files.convert import displayed
from ..files.errors import naming
from ..files.kernel_files import read_kernel, write_kernel
from ..files.page import Page, Picture
from ..kernels.specs import PAPER_BLUR, Spec
from ..metrics import snr
from ..restoration import restore_batch
from ..tensors import arrays
from .arguments import ESTIMATED, Options
from .pixels import Pixels, has_tone_curve, page_with, pixels_of, rescaled_like, simulated
from .plan import Task
from .report import PageReport


@dataclass
class Sheet:
    """One page on its way."""

    blurred: Page
    sharp: Page | None
    pixels: Pixels
    restored: Page
    kernel: Tensor | None = None
    report: PageReport | None = None
    residuals: list[float] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def kind(self) -> tuple[object, ...]:
        """Sheets of one kind can be stacked."""
        pixels = self.pixels
        return pixels.values.shape, pixels.values.dtype, pixels.white, pixels.clipping, pixels.visible is None


@dataclass
class Loaded:
    task: Task
    picture: Picture
    sheets: list[Sheet]


def given_kernel(options: Options) -> tuple[Tensor | None, list[str]]:
    """The kernel that --blur names, or None if it is to be estimated, and notes on its clean-up."""
    if isinstance(options.blur, Path):
        kernel, notes = read_kernel(options.blur)
        return torch.from_numpy(kernel / kernel.sum()).float(), notes
    if isinstance(options.blur, Spec):
        return options.blur.kernel(), []
    return None if options.blur in ESTIMATED else kernels.box(1), []


def load(task: Task, options: Options, kernel: Tensor | None) -> Loaded:
    picture = pictures.read(task.source, options.max_pixels)
    pages = picture.pages
    sharp: Sequence[Page | None] = [None] * len(pages)
    if options.reference:
        with naming(options.reference):
            given = pictures.read(options.reference, options.max_pixels).pages
            if len(given) != len(pages):
                raise ValueError(f"it has {len(given)} page(s), but the picture has {len(pages)}")
            sharp = list(map(rescaled_like, given, pages))
    with naming(task.source):
        if options.noise and options.noise >= 1 and pages[0].colour.dtype.kind != "f":
            raise ValueError(
                f"--noise is a share of white: for that many grey levels give {options.noise / pages[0].white:.2g}"
            )
        if options.simulate:
            blur = PAPER_BLUR.kernel() if kernel is None else kernel
            sharp, pages = pages, [simulated(page, blur, options.noise, options.linear) for page in pages]
        sheets = [
            Sheet(page, truth, pixels_of(page, options.linear, picture.lossy), page)
            for page, truth in zip(pages, sharp, strict=True)
        ]
        for sheet in sheets:
            if options.blur != "none":
                arrays.require_finite(sheet.pixels.values, "picture")
            if options.linear and not has_tone_curve(sheet.blurred):
                sheet.notes.append("--linear does nothing here: it is for grey and RGB of up to 16 bits")
    return Loaded(task, picture, sheets)


def restore(sheets: list[Sheet], options: Options, kernel: Tensor | None, device: torch.device) -> None:
    """Fills in the sheets, which are of one kind. Without a kernel there must be only one."""
    first, estimated = sheets[0].pixels, kernel is None
    if kernel is None:
        blur = find_blur(first.values, free_form=options.blur == "shake")
        if blur.weak:
            sheets[0].notes.append("the evidence for this blur is weak, so it is restored gently")
    else:
        blur = Estimate(kernel, str(options.blur))
    strength, passes = options.strength * blur.strength, blur.kernel.numel() == 1
    name = str(options.save_kernel) if blur.name == "shake" and options.save_kernel else blur.name
    for sheet in sheets:
        sheet.kernel, sheet.report = blur.kernel, PageReport(name, estimated, strength)
        if not (estimated or passes or options.simulate) and plainly_wrong(sheet.pixels.values, blur.kernel):
            sheet.notes.append(f"warning: --blur {name} does not seem to fit this picture; try --blur auto")
    if passes and sheets[0].sharp is None:
        return

    batch = _stacked([sheet.pixels.values for sheet in sheets])
    sharp = [
        pixels_of(replace(sheet.sharp, alpha=sheet.blurred.alpha), options.linear, False).values
        for sheet in sheets
        if sheet.sharp
    ]
    visible = [sheet.pixels.visible for sheet in sheets if sheet.pixels.visible is not None]
    result = restore_batch(
        batch,
        blur.kernel,
        Method(options.prior, options.solver, None, options.iterations),
        noise=None if options.noise is None or options.simulate else options.noise * first.white,
        strength=strength,
        reference=_stacked(sharp) if sharp else None,
        white=first.clipping,
        visible=_stacked(visible) if visible else None,
        device=torch.device("cpu")
        if device.type == "mps" and arrays.working_dtype(batch.dtype) == torch.float64
        else device,
        may_wait=True,
    )
    for index, sheet in enumerate(sheets):
        count, curve = int(result.iterations[index]), result.history.snr
        sheet.restored = sheet.blurred if passes else page_with(sheet.blurred, sheet.pixels, result.image[index])
        sheet.residuals = result.history.residual[:count, index].tolist()
        sheet.report = PageReport(
            name,
            estimated,
            strength,
            None if passes else float(result.noise[index]) / first.white,
            count,
            float(snr(sharp[index][None], batch[index][None])) if sharp else None,
            None if curve is None else curve[:count, index].tolist(),
        )


def _stacked(tensors: list[Tensor]) -> Tensor:
    return tensors[0][None] if len(tensors) == 1 else torch.stack(tensors)  # a large picture is not copied


def save(loaded: Loaded, options: Options) -> tuple[list[PageReport], list[str]]:
    """Writes the result last, since its presence marks the file as done."""
    (source, target, blurred), picture, sheets = loaded.task, loaded.picture, loaded.sheets
    # A result that keeps its file's ending keeps its format, even if the ending is wrong.
    format = (target.suffix.lower() != source.suffix.lower() and formats.by_suffix(target)) or picture.format
    notes = [note for sheet in sheets for note in sheet.notes]
    if formats.by_suffix(target) not in (None, format):
        notes.append(f"it is {format} despite its name, and so is the result")
    first = sheets[0]
    assert first.kernel is not None
    if options.save_kernel:
        write_kernel(options.save_kernel, first.kernel.numpy(), options.overwrite)
    if options.plot:
        _plot(options.plot, source, first, options.overwrite)
    if blurred:
        pictures.write(blurred, replace(picture, pages=[sheet.blurred for sheet in sheets]), format, options.overwrite)
    untouched = all(sheet.restored is page for sheet, page in zip(sheets, picture.pages, strict=True))
    if untouched and picture.lossy and not picture.turned and format == picture.format:
        with naming(target, "cannot be written: "):  # encoding it again would change it
            write_atomically(target, source.read_bytes(), options.overwrite)
    else:
        notes += picture.notes
        notes += pictures.write(
            target, replace(picture, pages=[sheet.restored for sheet in sheets]), format, options.overwrite
        )
    return [sheet.report for sheet in sheets if sheet.report], list(dict.fromkeys(notes))


def _plot(path: Path, source: Path, sheet: Sheet, overwrite: bool) -> None:
    from .. import plots  # matplotlib is slow to import

    assert sheet.report is not None and sheet.kernel is not None
    report, pages = sheet.report, {"sharp": sheet.sharp, "blurred": sheet.blurred, "restored": sheet.restored}
    with naming(path, "cannot be written: "):
        shown = {title: displayed(page, like=sheet.blurred) for title, page in pages.items() if page}
        curve = ("residual", sheet.residuals) if report.snr is None else ("SNR (dB)", report.snr)
        figure = plots.restoration(source.name, shown, sheet.kernel.numpy(), report.blur, curve, report.input_snr)
        write_atomically(path, plots.rendered(figure, path.suffix), overwrite)
