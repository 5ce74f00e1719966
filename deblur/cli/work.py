"""Hands parts to the library, on the way that `restore` takes, and notes down what comes back."""

import torch
from torch import Tensor

from ..accept import Source, accept
from ..answer import Progress, answer
from ..choices import ESTIMATED
from ..kernels.field import Field
from .arguments import Flags
from .parts import Part, has_tone_curve, pages_with, tensor_of
from .report import PageReport


def restore(parts: list[Part], flags: Flags, device: torch.device, progress: Progress) -> None:
    """Fills in the parts, which are of one kind."""
    estimated = flags.blur in ESTIMATED
    for part in parts:
        part.report = PageReport("none" if estimated else str(flags.blur), estimated, flags.strength)
    parts = [part for part in parts if part.valid is None or part.valid.any()]
    if not parts:
        return
    first, page = parts[0], parts[0].blurred[0]
    noise = flags.noise
    if isinstance(noise, float):
        noise = None if flags.simulate else noise * page.white
    # A simulated field acts on the stored values unless --linear is given, which no camera's does.
    linear = bool(flags.linear) if flags.simulate and isinstance(first.kernel, Field) else flags.linear
    request = accept(
        _stacked([part.values for part in parts]),
        str(flags.blur) if estimated else first.kernel,
        prior=flags.prior,
        noise=noise,
        strength=flags.strength,
        solver=flags.solver,
        iterations=flags.iterations,
        reference=None
        if first.sharp is None
        else _stacked([tensor_of([one.colour for one in part.sharp or []], part.is_volume) for part in parts]),
        mask=None if first.valid is None else _stacked([part.valid for part in parts if part.valid is not None]),
        linear=linear if has_tone_curve(page) else False,
        volume=first.is_volume,
        voxel=first.voxel,
        region=flags.region,
        source=Source(
            page.white,
            page.model != "cmyk" and not 0 < page.bits < 8,
            page.metadata.tone_gamma,
            page.metadata.saturation,
            device,
            tuple(part.film for part in parts),
        ),
    )
    found = answer(request, progress)
    for n, (part, findings) in enumerate(zip(parts, found.findings, strict=True)):
        count = int(found.trace.iterations[n])
        name = findings.blur if estimated else str(flags.blur)
        part.kernel = (found.kernel[n, 0] if estimated else found.kernel).cpu()
        part.grid = None if findings.grid is None else findings.grid.cpu()
        part.restored = pages_with(part.blurred, found.image[n]) if count else part.blurred
        part.residuals = found.trace.residual[:count, n].tolist()
        part.notes += findings.notes
        part.report = PageReport(
            str(flags.save_kernel) if name == "shake" and flags.save_kernel else name,
            estimated,
            flags.strength * findings.strength_factor,
            float(found.noise[n]) / page.white if count else None,
            count,
            None if found.input_snr is None else float(found.input_snr[n]),
            None if found.snr is None else found.snr[:count, n].tolist(),
            findings.linear,
            findings.photons,
            findings.prior,
            findings.stopped if count else None,
            findings.grid is not None,
            round(findings.restored_share, 3) if count else 0.0,
            findings.description,
        )


def _stacked(tensors: list[Tensor]) -> Tensor:
    return tensors[0][None] if len(tensors) == 1 else torch.stack(tensors)  # a large picture is not copied
