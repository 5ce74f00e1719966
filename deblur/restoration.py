"""`restore`: the way of a picture, from a user's array to a result of the same kind."""

from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np
from torch import Tensor

from . import vi
from .accept import Region, accept
from .answer import answer
from .engine.priors.penalty import Penalty
from .estimate.blur.support import stacked
from .estimate.search.blind import estimated_blurs
from .kernels.field import Field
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
    """Every array has the kind of the input: tensor or NumPy array."""

    image: Kind
    kernel: Kind  # scaled to sum to one
    noise: Kind  # in the picture's units; one per picture for a batch
    iterations: Kind  # likewise
    history: History[Kind]
    blur: str | tuple[str, ...] = "given"  # as --blur takes it, or "given"; one per picture for a batch
    notes: tuple[str, ...] = ()  # doubts, in words
    field: Field | None | tuple[Field | None, ...] = None  # where the blur varies; one per picture for a batch
    stopped: str | tuple[str, ...] = "max_iterations"  # why, as in `vi.Status`; likewise


def restore(
    image: Kind,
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
) -> Result[Kind]:
    """Sharpen a picture or a batch. The result has the input's kind, shape, dtype, device and units.

    Args:
        image: a tensor (H, W), (C, H, W) or (B, C, H, W), or a NumPy array (H, W) or (H, W, C).
        kernel: the blur: (h, w), (C, h, w), (B, 1 or C, h, w), or a `kernels.Field`. By default it is estimated,
            and a picture that is sharp, or has a sharp subject, comes back unchanged. "defocus" undoes depth of
            field too, and "shake" and "stars" insist on those.
        prior: "tv", "learned", "points" for stars on a smooth background, or "none" for the paper's operator alone.
            Or your own convex, differentiable penalty from (B, C, H, W) to (B,), in the picture's units:
            the result then minimises ½‖Dx − v‖² + strength · penalty(x).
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
    request = accept(
        image,
        kernel,
        prior=prior,
        noise=noise,
        strength=strength,
        solver=solver,
        constraint=constraint,
        iterations=iterations,
        reference=reference,
        mask=mask,
        linear=linear,
        volume=volume,
        voxel=voxel,
        region=region,
    )
    found, is_batch = answer(request), image.ndim == request.batch.ndim

    def per_picture(values: list[Any]) -> Any:
        return tuple(values) if is_batch else values[0]

    def as_given(values: Tensor) -> Any:
        values = values if is_batch else values[..., 0]
        return values if isinstance(image, Tensor) else values.numpy(force=True)[()]

    used: Any = found.kernel[0, 0] if request.given.kernel is None and not is_batch else found.kernel
    notes = [
        (f"picture {n}: " if is_batch else "") + note
        for n, findings in enumerate(found.findings)
        for note in findings.notes
    ]
    return Result(
        arrays.like(found.image, image),
        used if isinstance(image, Tensor) else used.numpy(force=True),
        as_given(found.noise),
        as_given(found.trace.iterations),
        History(
            as_given(found.trace.residual),
            as_given(found.trace.step_size),
            None if found.snr is None else as_given(found.snr),
        ),
        per_picture([findings.blur for findings in found.findings]),
        tuple(notes),
        per_picture([None if findings.grid is None else Field(findings.grid) for findings in found.findings]),
        per_picture([findings.stopped for findings in found.findings]),
    )


def estimate_kernel(image: Kind) -> Kind:
    """The blur that `restore` uses when given none: (h, w), or (B, 1, h, w) for a batch.

    Where no blur is found the kernel is the identity, [[1]]. Where the blur varies, this is the best single kernel.
    """
    request = accept(image)
    with arrays.full_precision(request.batch.device):
        estimates = estimated_blurs(request.batch, request.given, lambda share: None, kernel_alone=True)
    found = stacked([estimate.kernel for estimate in estimates])[:, None]
    kernel: Any = found if image.ndim == 4 else found[0, 0]
    return kernel if isinstance(image, Tensor) else kernel.numpy()  # type: ignore[no-any-return]
