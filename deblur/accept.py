"""The first step of the way: any array or tensor becomes a batch, and the options are checked once."""

import math
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from . import vi
from .blur import KernelModule
from .choices import ESTIMATED, SOLVERS
from .denoiser import Denoiser
from .engine.options import Options as Options
from .engine.options import Region
from .engine.priors.base import PriorChoice
from .engine.priors.denoising import Denoising
from .engine.priors.named import PRIORS
from .engine.priors.penalty import Penalty, UsersPenalty
from .engine.priors.sparsity import Sparsity
from .estimate.input import Access
from .estimate.input import Input as Input
from .kernels.field import Field, middle_of, trimmed
from .kernels.specs import Spec
from .tensors import arrays, heap
from .tensors.arrays import Array
from .tensors.colour import ToneCurve
from .tensors.units import thinned
from .tensors.varying import PlacedGrid

Blurring = Array | Field | KernelModule | str | None  # whatever may stand for a kernel


UNLIKE_UNITS = 8  # half the ratio of the nearest two scales, 8 and 12 bits


class Source(NamedTuple):
    """What a file or the command line knows beyond the pixels."""

    white: float | None = None  # the full scale, where that is not the type's
    gamma: float | None = None  # as in `ToneCurve`
    saturation: float | None = None  # as in `Input`. Ink, or a few grey levels, never clip
    device: torch.device | None = None  # where to work, if not where the pictures lie


def accept(
    image: Array,
    kernel: Blurring = None,
    *,
    prior: str | Penalty = "tv",
    noise: float | Array | str | None = None,
    strength: float | Array = 1.0,
    solver: str | vi.Solver = "itsegm",
    constraint: vi.LevelSet | None = None,
    iterations: int | None = None,
    reference: Array | None = None,
    mask: Array | None = None,
    linear: bool | None = None,
    volume: bool = False,
    voxel: tuple[float, float, float] | None = None,
    region: Region | None = None,
    amount: float = 1.0,
    exact: bool = False,
    source: Source | None = None,
    has_plan: bool = False,
) -> tuple[Input, Options]:
    """The arguments are those of `restore`."""
    axes, file, (sought, kernel) = 3 if volume else 2, source or Source(), resolved(kernel, voxel)
    batch = arrays.as_batch(image, axes=axes)
    if not torch.compiler.is_compiling():
        heap.keep_freed_pages()
    chosen = checked_prior(prior, solver, constraint, iterations, noise, volume, linear, amount)
    device, dtype = file.device or batch.device, arrays.working_dtype(batch.dtype)
    device = torch.device("cpu") if device.type == "mps" and dtype == torch.float64 else device  # MPS has no float64
    must_read = iterations is None or (kernel is None and not has_plan)
    may_sync = must_read or source is not None
    if volume and kernel is None and not has_plan:
        raise ValueError("a volume needs a 3-D kernel: a measured bead, or kernels.widefield")
    if voxel is not None and not (volume and len(voxel) == 3 and all(0 < size < math.inf for size in voxel)):
        raise ValueError(f"voxel must be three positive sizes (z, y, x), and needs volume=True; got {voxel!r}")
    region = None if region is None else _checked_region(region, batch)

    valid = _valid(image, mask, batch, may_sync)
    sharp = None if reference is None else arrays.as_batch(reference, "reference", axes)
    if sharp is not None and reference is not None and sharp.shape != batch.shape:
        raise ValueError(f"the reference has shape {tuple(reference.shape)}, but the picture has {tuple(image.shape)}")
    if not has_plan:  # a plan has a mask of its own
        require_finite(batch, sharp, valid, may_sync)

    sharp = None if sharp is None else in_units_of(batch, sharp, valid, may_sync)

    used = field = None
    if isinstance(kernel, Field):
        if volume:
            raise ValueError("a field of kernels is for flat pictures, not for volumes")
        grid = arrays.as_blur(kernel.grid.to(dtype), may_sync).to(device)
        grid = trimmed(grid) if may_sync and not grid.requires_grad and arrays.is_readable(grid, may_sync) else grid
        used, field = middle_of(grid), PlacedGrid.over(grid, batch.shape[2:])
        field = field if region is None else field.from_corner((region[1], region[0]))
    elif kernel is not None:
        used = arrays.as_blur(arrays.as_kernel(kernel, may_sync, axes).to(dtype), may_sync, axes).to(device)
        arrays.kernel_for(batch, used)

    has_tone_curve = batch.dtype in (torch.uint8, torch.uint16)
    white = file.white or arrays.white_of(batch.dtype)
    reads_pixels = (must_read or not batch.is_floating_point()) and arrays.is_readable(batch, may_sync)
    like = torch.ones((1,) * batch.ndim, dtype=dtype, device=device)
    accepted = Input(
        batch,
        valid,
        like,
        ToneCurve(white, file.gamma),
        white if has_tone_curve and file.saturation != math.inf else None,
        file.saturation,
        voxel,
        Access.PIXELS if reads_pixels else Access.FAULTS if may_sync else Access.NOTHING,
    )
    photons, ones = isinstance(noise, str) or chosen.counts_photons, like.expand(batch.shape[0], *like.shape[1:])
    is_users_own = constraint is not None or chosen.is_users_own
    is_plain = photons or volume or is_users_own or batch.shape[1] not in (1, 3)
    return accepted, Options(
        chosen,
        solver,
        constraint,
        None if iterations is None else int(iterations),
        None if noise is None or isinstance(noise, str) else per_picture("noise", noise, ones, may_sync, or_zero=True),
        per_picture("strength", strength, ones, may_sync, or_zero=False),
        float(amount),
        sharp,
        used,
        field,
        sought,
        "poisson" if photons else None,
        False if linear is None and is_plain else linear,
        region,
        bool(exact),
    )


def resolved(kernel: Blurring, voxel: tuple[float, float, float] | None = None) -> tuple[str, Array | Field | None]:
    """What to look for, and the kernel that a spec or a module stands for."""
    if isinstance(kernel, KernelModule):
        return "auto", kernel._blur
    if not isinstance(kernel, str):
        return "auto", kernel
    if kernel in ESTIMATED:
        return kernel, None
    return "auto", Spec.of(kernel, ESTIMATED).kernel(voxel)


def checked_prior(
    prior: str | Penalty,
    solver: str | vi.Solver,
    constraint: vi.LevelSet | None,
    iterations: int | None,
    noise: Any,
    volume: bool,
    linear: bool | None = None,
    amount: float = 1.0,
) -> PriorChoice:
    """Also checks the keywords that go with it, which needs no picture."""
    if not callable(prior) and not (isinstance(prior, str) and prior in PRIORS):
        raise ValueError(f"prior must be a function, a Denoiser or one of {', '.join(PRIORS)}; got {prior!r}")
    if not isinstance(solver, vi.Solver) and solver not in SOLVERS:
        raise ValueError(f"solver must be a vi.Solver or one of {', '.join(SOLVERS)}; got {solver!r}")
    if constraint is not None and not isinstance(constraint, vi.LevelSet):
        raise TypeError(f"constraint must be a vi.LevelSet, got {type(constraint).__name__}")
    if iterations is not None and (not isinstance(iterations, (int, Integral)) or iterations < 1):
        raise ValueError(f"iterations must be a whole number of at least 1, got {iterations!r}")
    if isinstance(noise, str) and noise != "poisson":
        raise ValueError(f"noise must be a standard deviation or 'poisson', got {noise!r}")
    if linear not in (None, True, False):
        raise ValueError(f"linear must be True, False or None, got {linear!r}")
    if not isinstance(amount, (int, float, Real)) or not 0 <= amount <= 1:
        raise ValueError(f"amount must be a number from 0 to 1, got {amount!r}")
    chosen: PriorChoice
    if isinstance(prior, str):
        chosen = PRIORS[prior]
    else:
        chosen = Denoising(prior) if isinstance(prior, Denoiser) else UsersPenalty(prior)
    if isinstance(chosen, Sparsity) and not isinstance(constraint, (vi.Box, type(None))):
        raise ValueError("the ℓ₁ prior keeps to boxes, and takes no other constraint than a vi.Box")
    chosen.check(solver != "itsegm" or constraint is not None, noise, volume)
    photons = chosen.counts_photons or isinstance(noise, str)
    if constraint is not None and photons:
        raise ValueError("photon counts are held above the camera's offset, and take no other constraint")
    if linear and (photons or constraint is not None or chosen.is_users_own):
        raise ValueError(
            "linear light does not go with photon noise, whose counts are light already, "
            "or with a constraint or a prior of your own"
        )
    return chosen


def _valid(image: Array, mask: Array | None, batch: Tensor, may_sync: bool) -> Tensor | None:
    """(B, 1 or C, ...), from the user's mask and numpy.ma's."""
    axes, valid = batch.ndim - 2, None
    if mask is not None:
        flags = arrays.as_tensor(mask, "mask").to(batch.device) != 0
        shape = tuple(flags.shape)
        if not isinstance(image, Tensor) and flags.ndim == axes + 1:
            flags = flags.movedim(-1, 0)
        flags = flags[(None,) * max(0, batch.ndim - flags.ndim)]
        if (
            flags.shape[2:] != batch.shape[2:]
            or flags.shape[0] not in (1, batch.shape[0])
            or flags.shape[1] not in (1, batch.shape[1])
        ):
            raise ValueError(f"the mask has shape {shape}, but the picture has {tuple(image.shape)}")
        valid = flags.expand(batch.shape[0], *flags.shape[1:])
    if isinstance(image, np.ma.MaskedArray) and np.ma.is_masked(image):
        own = arrays.as_batch(~np.ma.getmaskarray(image), axes=axes, boolean=True)
        valid = own if valid is None else valid & own
    if valid is not None and arrays.known_true(~valid.flatten(1).any(1), may_sync):
        raise ValueError("the mask leaves no data: it must be true where a pixel counts")
    return valid


def require_finite(batch: Tensor, reference: Tensor | None, valid: Tensor | None, may_sync: bool) -> None:
    for name, values in ("picture", batch), ("reference", reference):
        if values is None or arrays.is_finite(values, may_sync):
            continue
        if valid is None or not arrays.is_finite(torch.where(valid, values, 0), may_sync):
            raise ValueError(f"the {name} holds NaN or infinite values; mask= can leave such pixels out")


def in_units_of(batch: Tensor, reference: Tensor, valid: Tensor | None, may_sync: bool) -> Tensor:
    """A blur keeps the mean, so that tells whether the reference has the picture's units, or its own type's."""
    factor, dtype = arrays.white_of(batch.dtype) / arrays.white_of(reference.dtype), arrays.working_dtype(batch.dtype)
    if not (arrays.is_readable(batch, may_sync) and arrays.is_readable(reference, may_sync)):
        return reference if factor == 1 else reference.to(dtype) * factor
    ours, theirs = (thinned(one.detach(), 2**22).to(dtype) for one in (batch, reference))
    if valid is not None:
        ours, theirs = (one.masked_fill(~thinned(valid, 2**22).to(one.device), torch.nan) for one in (ours, theirs))
    if not all(
        one.nanmean() > one.abs().nanmean() / 2 for one in (ours, theirs)
    ):  # the mean of signed data says little
        return reference
    ratio = float(ours.nanmean()) / float(theirs.nanmean())
    factor = min(1, factor, key=lambda one: abs(math.log(ratio / one)))
    if not 1 / UNLIKE_UNITS < ratio / factor < UNLIKE_UNITS:
        raise ValueError(f"the reference is in other units: the picture's mean is {ratio:.3g} times its own")
    return reference if factor == 1 else reference.to(dtype) * factor


def _checked_region(region: Region, batch: Tensor) -> Region:
    if not hasattr(region, "__len__") or len(region) != 4 or not all(isinstance(one, Integral) for one in region):
        raise ValueError(f"region must be four whole numbers (x, y, width, height), got {region!r}")
    (x, y, width, height), (rows, columns) = map(int, region), batch.shape[-2:]
    if min(width, height) < 1 or min(x, y) < 0 or x + width > columns or y + height > rows:
        raise ValueError(
            f"the region {x},{y},{width},{height} is empty, or does not lie inside the {columns}x{rows} picture"
        )
    return x, y, width, height


def per_picture(name: str, value: float | Array, like: Tensor, may_sync: bool, or_zero: bool) -> Tensor:
    rule = f"{name} must be finite and {'not negative' if or_zero else 'positive'}"
    if isinstance(value, (int, float)):
        if not (0 < value < float("inf") or (or_zero and value == 0)):
            raise ValueError(f"{rule}, got {value}")
        return torch.full_like(like, value)
    values = arrays.as_tensor(value, name).to(like.dtype)
    if values.numel() not in (1, like.shape[0]):
        raise ValueError(f"{name} has {values.numel()} values for {len(like)} picture(s)")
    if arrays.known_true(~(values.isfinite() & (values >= 0 if or_zero else values > 0)), may_sync):
        raise ValueError(rule)
    return values.to(like.device).reshape(-1, *like.shape[1:]).expand_as(like)
