"""`restore`: from a user's picture to a job, and from its solution to a result."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any, Generic, TypeVar

import numpy as np
import torch
from torch import Tensor

from . import vi
from .choices import PRIORS, SOLVERS
from .engine import tiles as tiling
from .engine.job import Job, Method, Trace
from .estimate.blur.search import find_blur, stack_kernels
from .estimate.survey import Units, survey
from .metrics import energy, snr_of
from .tensors import arrays
from .tensors.arrays import Array

Kind = TypeVar("Kind", Tensor, np.ndarray)


@dataclass(frozen=True)
class History(Generic[Kind]):
    """One row per iteration, with a column per picture for a batch. A stopped picture's last row repeats."""

    residual: Kind  # in units of the noise
    step_size: Kind
    snr: Kind | None  # in dB, given a reference


@dataclass(frozen=True)
class Result(Generic[Kind]):
    """Every field has the kind of the input: tensor or NumPy array."""

    image: Kind
    kernel: Kind  # scaled to sum to one
    noise: Kind  # in the picture's units; one per picture for a batch
    iterations: Kind  # likewise
    history: History[Kind]


def restore(
    image: Kind,
    kernel: Array | None = None,
    *,
    prior: str = "tv",
    noise: float | Array | None = None,
    strength: float | Array = 1.0,
    solver: str | vi.Solver = "itsegm",
    constraint: vi.LevelSet | None = None,
    iterations: int | None = None,
    reference: Array | None = None,
) -> Result[Kind]:
    """Sharpen a picture or a batch. The result has the input's kind, shape, dtype, device and units.

    Args:
        image: a tensor (H, W), (C, H, W) or (B, C, H, W), or a NumPy array (H, W) or (H, W, C).
        kernel: the blur, (h, w), (C, h, w) or (B, 1 or C, h, w). By default it is estimated, and a
            picture in which none is found comes back unchanged.
        prior: "tv", "learned", or "none" for the paper's operator alone.
        noise: its standard deviation in the picture's units, one or one per picture. By default it is estimated.
        strength: a factor on the prior's weight, one or one per picture. Larger is smoother.
        solver: the name of one of the paper's methods, or a `vi.Solver`.
        constraint: a set that the result must lie in. Its `c` is given (B, C, H, W) in the picture's units.
        iterations: run exactly this many, and never wait for the GPU. By default the solve stops by itself.
        reference: the sharp picture, for `history.snr`.

    Raises:
        ValueError: for NaN pixels, an all-zero kernel, a wrong shape or a bad option.
        RuntimeError: if the solver diverges.
    """
    batch = arrays.as_batch(image)
    sharp = None if reference is None else arrays.as_batch(reference, "reference")
    if sharp is not None and reference is not None and sharp.shape != batch.shape:
        raise ValueError(f"the reference has shape {tuple(reference.shape)}, but the picture has {tuple(image.shape)}")
    white = float(torch.iinfo(batch.dtype).max) if batch.dtype in (torch.uint8, torch.uint16) else None
    method = checked_method(prior, solver, constraint, iterations)
    result = restore_batch(batch, kernel, method, noise=noise, strength=strength, reference=sharp, white=white)

    def each(values: Tensor) -> Any:
        values = values if image.ndim == 4 else values[..., 0]
        return values if isinstance(image, Tensor) else values.numpy(force=True)[()]

    history = result.history
    used: Any = result.kernel[0, 0] if kernel is None and image.ndim < 4 else result.kernel
    return Result(
        arrays.like(result.image, image),
        used if isinstance(image, Tensor) else used.numpy(force=True),
        each(result.noise),
        each(result.iterations),
        History(each(history.residual), each(history.step_size), None if history.snr is None else each(history.snr)),
    )


def estimate_kernel(image: Kind) -> Kind:
    """The blur that `restore` uses when given none: (h, w), or (B, 1, h, w) for a batch.

    Where no blur is found the kernel is the identity, [[1]].
    """
    batch = arrays.as_batch(image)
    arrays.require_finite(batch, "picture", may_wait=True)
    found = stack_kernels([find_blur(picture).kernel for picture in batch]).to(
        batch.device, arrays.working_dtype(batch.dtype)
    )
    kernel: Any = found if image.ndim == 4 else found[0, 0]
    return kernel if isinstance(image, Tensor) else kernel.numpy()  # type: ignore[no-any-return]


def checked_method(
    prior: str, solver: str | vi.Solver, constraint: vi.LevelSet | None, iterations: int | None
) -> Method:
    if prior not in PRIORS:
        raise ValueError(f"prior must be one of {', '.join(PRIORS)}; got {prior!r}")
    if not isinstance(solver, vi.Solver) and solver not in SOLVERS:
        raise ValueError(f"solver must be a vi.Solver or one of {', '.join(SOLVERS)}; got {solver!r}")
    if constraint is not None and not isinstance(constraint, vi.LevelSet):
        raise TypeError(f"constraint must be a vi.LevelSet, got {type(constraint).__name__}")
    if iterations is not None and (not isinstance(iterations, (int, Integral)) or iterations < 1):
        raise ValueError(f"iterations must be a whole number of at least 1, got {iterations!r}")
    if prior == "learned" and (solver != "itsegm" or constraint is not None):
        raise ValueError("the learned prior has its own iteration, and takes no solver or constraint")
    return Method(prior, solver, constraint, None if iterations is None else int(iterations))


def restore_batch(
    batch: Tensor,
    kernel: Array | None,
    method: Method,
    *,
    noise: float | Array | None = None,
    strength: float | Array = 1.0,
    reference: Tensor | None = None,
    white: float | None = None,
    visible: Tensor | None = None,
    device: torch.device | None = None,
    may_wait: bool = False,
) -> Result[Tensor]:
    """`restore` for (B, C, H, W), with what files add: transparency, and a device other than the pictures' own."""
    device, dtype = device or batch.device, arrays.working_dtype(batch.dtype)
    may_wait = may_wait or method.iterations is None or kernel is None
    arrays.require_finite(batch, "picture", may_wait)
    if reference is not None:
        arrays.require_finite(reference, "reference", may_wait)

    with arrays.full_precision(device):
        units = Units.of(batch, dtype, device)
        level = None if noise is None else _per_picture("noise", noise, units.peak, may_wait, or_zero=True)
        weight = _per_picture("strength", strength, units.peak, may_wait, or_zero=False)

        def job_for(which: slice, blur: Tensor, gentleness: float = 1.0) -> Job:
            picture, own = batch[which], units.pictures(which)
            seen, sharp, given = (None if part is None else part[which] for part in (visible, reference, level))
            stack = arrays.kernel_for(picture, blur)
            return Job(
                picture,
                seen,
                sharp,
                white,
                stack,
                own,
                survey(picture, stack, own, seen, given),
                weight[which] * gentleness,
            )

        if kernel is not None:
            used = arrays.unit_sum(arrays.as_kernel(kernel, may_wait).to(dtype), may_wait).to(device)
            jobs = [job_for(slice(None), used)]
        else:  # each by itself, since the size of one picture's kernel must not affect another's result
            found = [find_blur(picture) for picture in batch]
            blurs = [arrays.unit_sum(one.kernel.to(device, dtype)) for one in found]
            jobs = [job_for(slice(n, n + 1), blurs[n], one.strength) for n, one in enumerate(found)]
            used = stack_kernels(blurs)
        outcomes = [_run(job, method) for job in jobs]

    trace = Trace.of_pictures([outcome[1] for outcome in outcomes])
    if arrays.known_true(trace.diverged, may_wait):
        raise RuntimeError("the solver diverged; use a smaller step, or the default solver")
    snr = None
    if reference is not None:
        snr = snr_of(energy(reference.to(units.peak) / units.peak).detach(), trace.error)
    restored = outcomes[0][0] if len(jobs) == 1 else torch.cat([outcome[0] for outcome in outcomes])
    levels = torch.cat([job.survey.pixel_noise.flatten() for job in jobs])
    return Result(restored, used, levels, trace.iterations, History(trace.residual, trace.step_size, snr))


def _run(job: Job, method: Method) -> tuple[Tensor, Trace]:
    if job.kernel.shape[2] * job.kernel.shape[3] > 1 or method.constraint is not None:
        return tiling.run(job, method)
    # Nothing to undo. The history has one row, which describes the picture as it came.
    zeros = torch.zeros_like(job.strength).view(1, -1)
    error = (
        zeros
        if job.reference is None
        else energy((job.picture.to(zeros) - job.reference.to(zeros)) / job.units.peak)[None]
    )
    return job.picture.clone(), Trace(zeros, zeros, error.detach(), zeros[0].long(), zeros[0].bool())


def _per_picture(name: str, value: float | Array, like: Tensor, may_wait: bool, or_zero: bool) -> Tensor:
    rule = f"{name} must be finite and {'not negative' if or_zero else 'positive'}"
    if isinstance(value, (int, float)):
        if not (0 < value < float("inf") or (or_zero and value == 0)):
            raise ValueError(f"{rule}, got {value}")
        return torch.full_like(like, value)
    values = arrays.as_tensor(value, name).to(like.dtype)
    if values.numel() not in (1, len(like)):
        raise ValueError(f"{name} has {values.numel()} values for {len(like)} picture(s)")
    if arrays.known_true(~(values.isfinite() & (values >= 0 if or_zero else values > 0)), may_wait):
        raise ValueError(rule)
    return values.to(like.device).reshape(-1, 1, 1, 1).expand_as(like)
