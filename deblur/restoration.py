"""`restore`: the way of a picture, from a user's array to a result of the same kind."""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np
import PIL.Image
import torch
from torch import Tensor

from . import vi
from .accept import Blurring, accept
from .adoption import adopted
from .engine.options import Region
from .engine.priors.penalty import Penalty
from .estimate.search.blind import estimated_blurs
from .examining import plans_for, sharpnesses
from .execution import executed
from .kernels.field import Field
from .plan import Plan
from .tensors import arrays, pillow
from .tensors.arrays import Array
from .tensors.devices import with_host_as_default
from .tensors.filters import padded

Kind = TypeVar("Kind", Tensor, np.ndarray)
Picture = Array | PIL.Image.Image


@dataclass(frozen=True)
class History(Generic[Kind]):
    """One row per iteration, with a column per picture for a batch. A stopped picture's last row repeats."""

    residual: Kind  # in units of the noise
    step_size: Kind
    snr: Kind | None  # in dB, given a reference


@dataclass(frozen=True)
class Result(Generic[Kind]):
    """Every array has the kind of the input: tensor or NumPy array. For a PIL image, `image` alone is one too."""

    image: Kind
    kernel: Kind  # scaled to sum to one; None from `reconstruct`
    noise: Kind  # in the picture's units; one per picture for a batch
    iterations: Kind  # likewise
    history: History[Kind]
    blur: str | tuple[str, ...] = "given"  # as --blur takes it, or "given"; one per picture for a batch
    notes: tuple[str, ...] = ()  # doubts, in words
    field: Field | None | tuple[Field | None, ...] = None  # where the blur varies; one per picture for a batch
    stopped: str | tuple[str, ...] = "max_iterations"  # why, as in `vi.Status`; likewise
    plan: Plan | tuple[Plan, ...] | None = None  # for `restore(plan=)`; likewise


@with_host_as_default
def restore(
    image: Kind | PIL.Image.Image,
    kernel: Blurring = None,
    *,
    prior: str | Penalty = "tv",
    noise: float | Array | str | None = None,
    strength: float | Array = 1.0,
    solver: str | vi.Solver = "itsegm",
    constraint: vi.LevelSet | None = None,
    iterations: int | None = None,
    reference: Picture | None = None,
    mask: Picture | None = None,
    linear: bool | None = None,
    volume: bool = False,
    voxel: tuple[float, float, float] | None = None,
    region: Region | None = None,
    plan: Plan | Sequence[Plan] | None = None,
    amount: float = 1.0,
    exact: bool = False,
) -> Result[Kind]:
    """Sharpen a picture or a batch. The result has the input's kind, shape, dtype, device and units.

    Args:
        image: a tensor (H, W), (C, H, W) or (B, C, H, W), a NumPy array (H, W) or (H, W, C), or a PIL image.
        kernel: the blur: (h, w), (C, h, w), (B, 1 or C, h, w), a `kernels.Field`, a `Blur`, or a spec such as
            "motion:11,30". By default it is estimated, and a picture that is sharp, or has a sharp subject, comes back
            unchanged. "defocus" undoes depth of field too, and "shake" and "stars" insist on those.
        prior: "tv", "learned", "points" for stars on a smooth background, "l1" for points on black, or "none" for
            the paper's operator alone. Or a `Denoiser`, or your own convex, differentiable penalty from (B, C, H, W) to
            (B,), in the picture's units: the result then minimises ½‖Dx − v‖² + strength · penalty(x).
        noise: its standard deviation in the picture's units, one or one per picture; or "poisson" for
            photon noise, with the camera's gain and offset estimated. By default it is estimated.
        strength: a factor on the prior's weight, one or one per picture. Larger is smoother.
        solver: the name of one of the paper's methods, or a `vi.Solver`.
        constraint: a set that the result must lie in. Its `c` is given (B, C, H, W) in the picture's units.
        iterations: run exactly this many, and never wait for the GPU. By default the solve stops by itself.
        reference: the sharp picture, for `history.snr`.
        mask: true where a pixel is data. The others have no say, and come back as they were. numpy.ma works too.
        linear: whether the blur acted on the light, before sRGB's tone curve. By default that is decided from
            8- and 16-bit pictures, and floats are taken as they are.
        volume: the last three spatial axes are (Z, Y, X), in the picture and in the kernel.
        voxel: a volume's sample spacing (z, y, x), in any unit. By default it is guessed from the kernel's shape.
        region: (x, y, width, height) of the only part to restore, such as a subject that moved.
        plan: from `examine` or an earlier result, in place of a kernel: one for all pictures, or one for each.
        amount: how far to go from the picture as it came (0) to the result (1).
        exact: take the kernel and the pixels as they are given, with no test of either.

    Raises:
        ValueError: for NaN outside the mask, an all-zero kernel, a wrong shape or a bad option.
        RuntimeError: if the solver diverges.

    Example:
        >>> import skimage.data, torch, deblur
        >>> sharp, kernel = torch.tensor(skimage.data.camera()) / 255, deblur.kernels.disk(3)
        >>> blurred = deblur.Blur(kernel, "reflect")(sharp)
        >>> bool(deblur.snr(sharp, deblur.restore(blurred, kernel).image) > deblur.snr(sharp, blurred) + 5)
        True
    """
    pixels = pillow.as_array(image)
    if plan is not None and (kernel is not None or voxel is not None):
        raise ValueError("a plan holds the kernel and the voxel, so leave those out")
    first = plan[0] if isinstance(plan, (list, tuple)) and plan else plan
    source, options = accept(
        pixels,
        kernel,
        prior=prior,
        noise=noise,
        strength=strength,
        solver=solver,
        constraint=constraint,
        iterations=iterations,
        reference=None if reference is None else pillow.as_array(reference, "reference"),
        mask=pillow.mask_of(image, mask),
        linear=linear,
        volume=volume or (isinstance(first, Plan) and len(first.shape) == 4 and pixels.ndim > 2),
        voxel=voxel,
        region=region,
        amount=amount,
        exact=exact,
        has_plan=plan is not None,
    )
    plans = plans_for(source, options, _silent) if plan is None else adopted(plan, source, options)
    is_batch = pixels.ndim == source.pixels.ndim
    with nullcontext() if isinstance(pixels, Tensor) else torch.no_grad():  # a denoiser's weights may want gradients
        found = executed(source, options, plans, _silent)

    def per_picture(values: list[Any]) -> Any:
        return tuple(values) if is_batch else values[0]

    def as_given(values: Tensor) -> Any:
        return _in_kind(values if is_batch else values[..., 0], pixels)

    notes = [
        (f"picture {n}: " if is_batch else "") + note
        for n, own in enumerate(found.notes(plans, source, options))
        for note in own
    ]
    is_one = all(one.kernel is plans[0].kernel for one in plans) and not (is_batch and options.kernel is None)
    return Result(
        pillow.like(arrays.like(found.image, pixels), image),
        _in_kind(plans[0].kernel if is_one else _stacked([one.kernel for one in plans], source.pixels.ndim), pixels),
        as_given(found.noise),
        as_given(found.trace.iterations),
        History(
            as_given(found.trace.residual),
            as_given(found.trace.step_size),
            None if found.snr is None else as_given(found.snr[1:]),
        ),
        per_picture([one.blur for one in plans]),
        tuple(notes),
        per_picture([None if one.grid is None else Field(one.grid) for one in plans]),
        per_picture(found.stopped(plans, options)),
        per_picture(plans),
    )


@with_host_as_default
def examine(
    image: Picture,
    kernel: Blurring = None,
    *,
    prior: str | Penalty = "tv",
    noise: float | Array | str | None = None,
    constraint: vi.LevelSet | None = None,
    mask: Picture | None = None,
    linear: bool | None = None,
    volume: bool = False,
    voxel: tuple[float, float, float] | None = None,
    region: Region | None = None,
    exact: bool = False,
) -> Plan | tuple[Plan, ...]:
    """Take every decision about a picture, and restore nothing. A batch gives one `Plan` for each picture.

    The arguments are those of `restore`. `prior`, `noise` and `constraint` matter only where they ask for photon noise,
    or are your own. A plan does not hold them, so give them to `restore` too.
    """
    pixels = pillow.as_array(image)
    source, options = accept(
        pixels,
        kernel,
        prior=prior,
        noise=noise,
        constraint=constraint,
        mask=pillow.mask_of(image, mask),
        linear=linear,
        volume=volume,
        voxel=voxel,
        region=region,
        exact=exact,
    )
    plans = plans_for(source, options, _silent)
    return tuple(plans) if pixels.ndim == source.pixels.ndim else plans[0]


@with_host_as_default
def estimate_kernel(image: Kind | PIL.Image.Image) -> Kind:
    """The blur that `restore` uses when given none: (h, w), or (B, 1, h, w) for a batch.

    Where no blur is found the kernel is the identity, [[1]]. Where the blur varies, this is the best single kernel.
    """
    source, options = accept(pixels := pillow.as_array(image), mask=pillow.mask_of(image, None))
    with arrays.full_precision(source.like.device):
        found = estimated_blurs(source, options, _silent, single=True)
    kernels = _stacked([candidates[0].reported for candidates, _ in found], 4)
    return _in_kind(kernels if pixels.ndim == 4 else kernels[0, 0], pixels)


@with_host_as_default
def sharpness(image: Kind | PIL.Image.Image) -> Kind:
    """One number for each picture, with no search for its blur. Larger is sharper.

    It runs from −1 to 1. Above 0 a photograph is sharp, or has a sharp subject. Of the shots of one scene, the
    largest is the best.
    """
    source, options = accept(pixels := pillow.as_array(image), mask=pillow.mask_of(image, None))
    scores = source.like.new_tensor(sharpnesses(source, options))
    return _in_kind(scores if pixels.ndim == 4 else scores[0], pixels)


def _stacked(kernels: Sequence[Tensor], axes: int) -> Tensor:
    """As (B, 1 or C, ...), each about its centre."""
    stacks = [one[(None,) * (axes - one.ndim)] for one in kernels]
    channels, height, width = (max([one.shape[axis] for one in stacks]) for axis in (1, -2, -1))
    return torch.cat([padded(one, (height, width)).expand(1, channels, *[-1] * (axes - 2)) for one in stacks])


def _in_kind(values: Tensor, pixels: Array) -> Any:
    return values if isinstance(pixels, Tensor) else values.numpy(force=True)[()]


def _silent(share: float) -> None:
    """Shows no progress."""
