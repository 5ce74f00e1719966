"""The first step of the way: any array or tensor becomes a batch, and the options are checked once."""

import math
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import torch
from torch import Tensor

from . import vi
from .choices import ESTIMATED, SOLVERS
from .engine.priors.base import Prior
from .engine.priors.learned import Learned
from .engine.priors.none import NoPrior
from .engine.priors.penalty import Penalty, UsersPenalty
from .engine.priors.points import Points
from .engine.priors.tv import TotalVariationPrior
from .engine.schedules import Method
from .estimate.given import Given
from .kernels.field import Field, middle_of, trimmed
from .tensors import arrays
from .tensors.arrays import Array
from .tensors.colour import ToneCurve
from .tensors.varying import PlacedGrid

PRIORS: dict[str, Prior] = {prior.name: prior for prior in (TotalVariationPrior(), Learned(), NoPrior(), Points())}
Region = tuple[int, int, int, int]  # x, y, width and height


@dataclass(frozen=True)
class Source:
    """What a file or the command line knows beyond the pixels."""

    white: float | None = None  # the full scale, where that is not the type's
    clips: bool = True  # false for ink and for a few grey levels, whose full scale is no blown highlight
    gamma: float | None = None  # as in `ToneCurve`
    saturation: float | None = None  # the level from which the sensor clips
    device: torch.device | None = None  # where to work, if not where the pictures lie
    films: tuple[list[Any] | None, ...] = ()  # as in `Given`: the pages of one file share a list, empty at first


@dataclass(frozen=True)
class Request:
    batch: Tensor  # (B, C, ...)
    given: Given
    method: Method
    reference: Tensor | None
    region: Region | None


def accept(
    image: Array,
    kernel: Array | Field | str | None = None,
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
    source: Source | None = None,
) -> Request:
    """The arguments are those of `restore`."""
    axes, file = 3 if volume else 2, source or Source()
    sought, kernel = (checked_search(kernel), None) if isinstance(kernel, str) else ("auto", kernel)
    batch, method = (
        arrays.as_batch(image, axes=axes),
        checked_method(prior, solver, constraint, iterations, noise, volume),
    )
    device, dtype = file.device or batch.device, arrays.working_dtype(batch.dtype)
    device = torch.device("cpu") if device.type == "mps" and dtype == torch.float64 else device  # MPS has no float64
    may_sync = source is not None or iterations is None or kernel is None
    if linear not in (None, True, False):
        raise ValueError(f"linear must be True, False or None, got {linear!r}")
    if volume and kernel is None:
        raise ValueError("a volume needs a 3-D kernel: a measured bead, or kernels.widefield")
    if voxel is not None and not (volume and len(voxel) == 3 and all(0 < size < math.inf for size in voxel)):
        raise ValueError(f"voxel must be three positive sizes (z, y, x), and needs volume=True; got {voxel!r}")
    region = None if region is None else _checked_region(region, batch)

    valid = _valid(image, mask, batch, may_sync)
    sharp = None if reference is None else arrays.as_batch(reference, "reference", axes)
    if sharp is not None and reference is not None and sharp.shape != batch.shape:
        raise ValueError(f"the reference has shape {tuple(reference.shape)}, but the picture has {tuple(image.shape)}")
    for name, values in ("picture", batch), ("reference", sharp):
        if values is not None and not _is_finite(values, valid, may_sync):
            raise ValueError(f"the {name} holds NaN or infinite values; mask= can leave such pixels out")

    used = grid = None
    if isinstance(kernel, Field):
        if volume:
            raise ValueError("a field of kernels is for flat pictures, not for volumes")
        grid = arrays.as_blur(kernel.grid.to(dtype), may_sync).to(device)
        grid = trimmed(grid) if may_sync and not grid.requires_grad and arrays.is_readable(grid, may_sync) else grid
        used = middle_of(grid)
    elif kernel is not None:
        used = arrays.as_blur(arrays.as_kernel(kernel, may_sync, axes).to(dtype), may_sync, axes).to(device)
        arrays.kernel_for(batch, used)
    photons = isinstance(noise, str) or method.prior.counts_photons
    if linear and (photons or method.is_users_own):
        raise ValueError(
            "linear light does not go with photon noise, whose counts are light already, "
            "or with a constraint or a penalty of your own"
        )
    has_tone_curve = batch.dtype in (torch.uint8, torch.uint16)
    white = file.white or (float(torch.iinfo(batch.dtype).max) if has_tone_curve else None)
    plain = not has_tone_curve or photons or volume or method.is_users_own or batch.shape[1] not in (1, 3)
    ones = torch.ones(batch.shape[:1] + (1,) * (axes + 1), dtype=dtype, device=device)
    given = Given(
        kernel=used,
        field=None if grid is None else PlacedGrid.over(grid, batch.shape[2:]),
        blur=sought,
        valid=valid,
        white=white if has_tone_curve and file.clips else None,
        saturation=file.saturation,
        may_clip=file.clips and (has_tone_curve or source is not None),
        tone=ToneCurve(white or 1.0, file.gamma),
        linear=False if linear is None and plain else linear,
        noise=None
        if noise is None or isinstance(noise, str)
        else _per_picture("noise", noise, ones, may_sync, or_zero=True),
        photons=photons,
        strength=_per_picture("strength", strength, ones, may_sync, or_zero=False),
        voxel=voxel,
        is_subject=region is not None,
        may_sync=may_sync,
        reads_pixels=(may_sync or not batch.is_floating_point()) and arrays.is_readable(batch, may_sync),
        doubts_kernel=source is not None or has_tone_curve,
        films=file.films,
    )
    return Request(batch, given, method, sharp, region)


def checked_search(name: str) -> str:
    if name not in ESTIMATED:
        raise ValueError(f"in place of a kernel, give one of {', '.join(ESTIMATED)}; got {name!r}")
    return name


def checked_method(
    prior: str | Penalty,
    solver: str | vi.Solver,
    constraint: vi.LevelSet | None,
    iterations: int | None,
    noise: Any,
    volume: bool,
) -> Method:
    if not callable(prior) and not (isinstance(prior, str) and prior in PRIORS):
        raise ValueError(f"prior must be a function or one of {', '.join(PRIORS)}; got {prior!r}")
    if not isinstance(solver, vi.Solver) and solver not in SOLVERS:
        raise ValueError(f"solver must be a vi.Solver or one of {', '.join(SOLVERS)}; got {solver!r}")
    if constraint is not None and not isinstance(constraint, vi.LevelSet):
        raise TypeError(f"constraint must be a vi.LevelSet, got {type(constraint).__name__}")
    if iterations is not None and (not isinstance(iterations, (int, Integral)) or iterations < 1):
        raise ValueError(f"iterations must be a whole number of at least 1, got {iterations!r}")
    if isinstance(noise, str) and noise != "poisson":
        raise ValueError(f"noise must be a standard deviation or 'poisson', got {noise!r}")
    chosen = PRIORS[prior] if isinstance(prior, str) else UsersPenalty(prior)
    chosen.check(solver != "itsegm" or constraint is not None, noise, volume)
    if constraint is not None and (chosen.counts_photons or isinstance(noise, str)):
        raise ValueError("photon counts are held above the camera's offset, and take no other constraint")
    return Method(chosen, solver, constraint, None if iterations is None else int(iterations))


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


def _is_finite(values: Tensor, valid: Tensor | None, may_sync: bool) -> bool:
    return arrays.is_finite(values, may_sync) or (
        valid is not None and arrays.is_finite(torch.where(valid, values, 0), may_sync)
    )


def _checked_region(region: Region, batch: Tensor) -> Region:
    if not hasattr(region, "__len__") or len(region) != 4 or not all(isinstance(one, Integral) for one in region):
        raise ValueError(f"region must be four whole numbers (x, y, width, height), got {region!r}")
    (x, y, width, height), (rows, columns) = map(int, region), batch.shape[-2:]
    if min(width, height) < 1 or min(x, y) < 0 or x + width > columns or y + height > rows:
        raise ValueError(
            f"the region {x},{y},{width},{height} is empty, or does not lie inside the {columns}x{rows} picture"
        )
    return x, y, width, height


def _per_picture(name: str, value: float | Array, like: Tensor, may_sync: bool, or_zero: bool) -> Tensor:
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
