"""`reconstruct`: the paper's solver for any linear operator."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from . import vi
from .accept import checked_prior, per_picture, require_finite
from .engine import probing
from .engine.canvas import Canvas
from .engine.constraints import meet
from .engine.fidelities import Residual
from .engine.general import General
from .engine.inequality import Assembly, minimised
from .engine.model import Model, Piece, Statistics
from .engine.options import Options
from .engine.orthants import Orthants
from .engine.priors.learned import Learned, as_denoiser
from .engine.priors.penalty import Penalty
from .engine.priors.sparsity import Sparsity
from .engine.schedules import schedule_for
from .engine.solving import squared_error, with_divergence_shown
from .estimate.noise.evidence import noise_under
from .estimate.noise.statistics import LEAST_NOISE
from .execution import DIVERGED, UNSETTLED
from .metrics import snr_of
from .restoration import History, Kind, Result
from .tensors import arrays, fourier
from .tensors.arrays import Array
from .tensors.colour import pooling
from .tensors.devices import with_host_as_default
from .tensors.filters import picture_axes
from .tensors.units import Units
from .users_operator import UsersOperator
from .vi.algebra import dot

FIRST_SMOOTHNESS, FIRST_STEPS = 1.0, 15  # of the first guess, which is soft, so that it holds little noise


@with_host_as_default
def reconstruct(
    data: Kind,
    operator: Any,
    shape: Sequence[int] | None = None,
    noise: float | Array | None = None,
    *,
    prior: str | Penalty = "tv",
    strength: float | Array = 1.0,
    solver: str | vi.Solver = "itsegm",
    constraint: vi.LevelSet | None = None,
    iterations: int | None = None,
    reference: Array | None = None,
) -> Result[Kind]:
    """The picture x behind data = operator(x) + noise, as in inpainting, enlarging or tomography.

    It needs no transpose, weight or step size. The keywords are those of `restore`. The result has no kernel or plan.

    Args:
        data: real or complex, of any shape. For a batch, its first axis is the batch.
        operator: a linear function of tensors, which autograd transposes; or an object with `A` and `A_adjoint`, such
            as deepinv's physics. It must treat the pictures of a batch apart.
        shape: that of the tensor which the operator takes: (H, W), (C, H, W), (B, C, H, W) or (B, C, Z, Y, X).
            By default it is what `A_adjoint` gives, or else that of the data.
        noise: its standard deviation in the data's units, one or one per picture. By default it is estimated.
        prior: as in `restore`, but for "points", which is for photon counts under a blur.
        reference: the true picture, of that shape, for `history.snr`.

    Raises:
        ValueError: for an operator that is not linear, a wrong shape, NaN or a bad option.
        RuntimeError: if the solver diverges.

    Example:
        >>> import skimage.data, torch, deblur
        >>> sharp = torch.tensor(skimage.data.camera()[80:176, 180:276]) / 255
        >>> kept = torch.rand(96, 96) > 0.5
        >>> bool(deblur.snr(sharp, deblur.reconstruct(sharp * kept, lambda x: x * kept, noise=0.005).image) > 20)
        True
    """
    if isinstance(noise, str) or prior == "points":
        raise ValueError("reconstruct takes Gaussian noise, and no photon counts; for a scene of points, use 'l1'")
    given = data if isinstance(data, Tensor) else torch.tensor(np.ascontiguousarray(data))
    if not given.numel() or not arrays.is_finite(given.abs() if given.is_complex() else given, may_sync=True):
        raise ValueError("the data are empty, or hold NaN or infinite values; let the operator leave such samples out")
    with arrays.full_precision(given.device), torch.set_grad_enabled(torch.is_grad_enabled() and given is data):
        linear = UsersOperator(operator, given, shape, arrays.working_dtype(given.real.dtype))
        chosen = checked_prior("tv" if prior == "learned" else prior, solver, constraint, iterations, None, False)
        if prior == "learned":
            Learned().check(False, None, volume=linear.like.ndim == 5)
        ones = torch.ones_like(linear.like.sum(picture_axes(linear.like), keepdim=True))
        options = Options(
            as_denoiser() if prior == "learned" else chosen,
            solver,
            constraint,
            iterations,
            None if noise is None else per_picture("noise", noise, ones, may_sync=True, or_zero=True),
            per_picture("strength", strength, ones, may_sync=True, or_zero=False),
            reference=None if reference is None else _checked_reference(reference, linear),
        )
        found = _solved(linear, options)

    def as_given(values: Tensor) -> Any:
        return values if isinstance(data, Tensor) else values.numpy(force=True)[()]

    def each(values: Tensor) -> Any:
        return as_given(values if len(linear.shape) > 3 else values[..., 0])

    history = found.history
    return Result(
        as_given(found.image.reshape(linear.shape)),
        None,  # type: ignore[arg-type]
        each(found.noise),
        each(found.iterations),
        History(each(history.residual), each(history.step_size), None if history.snr is None else each(history.snr)),
        notes=found.notes,
        stopped=found.stopped if len(linear.shape) > 3 else found.stopped[0],
    )


def _checked_reference(reference: Array, linear: UsersOperator) -> Tensor:
    sharp = arrays.as_tensor(reference, "reference")
    if tuple(sharp.shape) != linear.shape:
        raise ValueError(f"the reference has shape {tuple(sharp.shape)}, but the picture has {linear.shape}")
    require_finite(linear.like, sharp, None, may_sync=True)
    return sharp.to(linear.like).reshape(linear.like.shape)


def _solved(linear: UsersOperator, options: Options) -> Result[Tensor]:
    """For a batch. The operator is scaled to a mean gain of 1, and the scene to unit contrast."""
    like = linear.like
    with torch.no_grad():
        gains = probing.gains(lambda scene: linear.A_adjoint(linear.A(scene)), like)
        gain = gains.mean(picture_axes(gains), keepdim=True).sqrt()
        gains, linear.gain = gains / gain.square(), gain.flatten(1)
    data = linear.data / linear.gain
    guess = _first_guess(linear, data, gains)
    units = Units.of(guess)
    data = (data - linear.A(units.apply(like))) / units.scale.flatten(1)
    noise = (
        noise_under(linear, data, gains, units.remove(guess))
        if options.noise is None
        else options.noise / (gain * units.scale)
    )
    noise, ones = noise.clamp_min(LEAST_NOISE), torch.ones_like(gain)

    canvas = Canvas(units.remove(guess), ones[:1], shape=tuple(like.shape[2:]))
    passband = fourier.Wiener(gains, 0.03 * canvas.laplacian).kept.mean(picture_axes(gains), keepdim=True)
    found = Statistics(noise / pooling(like.shape[1]), 0 * ones, 0.3 * ones, 0.3 * ones, passband)
    assert options.strength is not None
    # A penalty's weight is the user's own, so it must shrink with the operator.
    strength = options.strength / (gain.square() if options.prior.schedule == "penalty" else 1)
    model = Model(ones[:1], spacing=(1.0,) * (like.ndim - 2))
    piece = Piece(guess, None, model, units, found, strength, reference=options.reference)
    schedule, fidelity = schedule_for(model, options, "general"), Residual(data)
    assembly: Assembly
    if isinstance(options.prior, Sparsity):
        assembly = Orthants(linear, fidelity, canvas.data, units, noise, strength, options.constraint)
    else:
        assembly = General(linear, fidelity, gains, canvas, piece, options, schedule)

    def picture(scene: Tensor) -> Tensor:
        return units.apply(scene) if options.constraint is None else meet(options.constraint, units.apply(scene))

    error = None if options.reference is None else lambda scene: squared_error(picture(scene), piece)
    scene, trace = minimised(assembly, schedule, error)
    image, trace = with_divergence_shown(picture(scene), trace)
    if arrays.known_true(trace.diverged, may_sync=True):
        raise RuntimeError(DIVERGED)
    level = (noise * gain * units.scale).flatten()
    settled = [False] * len(like) if options.iterations else trace.settled.tolist()
    notes = linear.notes
    if options.noise is None:
        notes += (f"the noise was estimated as {', '.join(f'{one:.2g}' for one in level.tolist())}; noise= gives it",)
    notes += (UNSETTLED,) * (options.prior.schedule == "penalty" and not options.iterations and not all(settled))
    snr = None if error is None else snr_of(squared_error(like, piece), trace.error)
    stopped = tuple("small_change" if one else "max_iterations" for one in settled)
    history = History(trace.residual, trace.step_size, snr)
    return Result(image, like, level, trace.iterations, history, notes=notes, stopped=stopped)


def _first_guess(linear: UsersOperator, data: Tensor, gains: Tensor) -> Tensor:
    """A few steps of a smooth fit, from the best even picture."""
    ones = torch.ones_like(linear.like)
    image = linear.A(ones)
    level = dot(image, data) / (dot(image, image) + 1e-9 * ones[0].numel())
    return probing.smooth_fit(
        linear, data, level.view(-1, *[1] * (ones.ndim - 1)) * ones, gains, FIRST_SMOOTHNESS, FIRST_STEPS
    )
