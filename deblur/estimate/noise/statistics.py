"""The few numbers per picture that set its prior. They come from patches, so size hardly matters."""

import torch
from torch import Tensor

from ...engine.model import Model, Statistics
from ...tensors import fourier, patches
from ...tensors.colour import pooling, to_opponent
from ...tensors.filters import block_mean, on_last_axes, picture_axes
from ...tensors.fourier import Shape
from .level import noise_on_blanks, noise_variance
from .spectrum import COLOURED, SMALLEST_PATCH, if_coloured, kurtosis_of

LEAST_NOISE = 1e-3  # for a picture that has none
ERROR_SLACK, LEAST_ERROR, MOST_ERROR = 1.25, 0.01, 0.22
EXCESS_TRUST = 0.5  # a reading above that slack may be JPEG's noise or a leak of the picture, so it counts in part
GRAIN_SLACK, MOST_INFLATION = 2, 5  # JPEG smooths the grain, so neither figure is taken at its word
FINE, PRINT = 0.04, 0.5  # of the Laplacian, for periods under 30 px; and the share of the power that print has there
STROKES = 3.5  # a kurtosis that print passes. Grain has 3, and a halftone less
MOST_LEAK = 3.0  # of print into the zeros, over the quietest ring
CALM = 0.5  # of the level. Simulated grain leaves over 0.7 on blank parts
TINY_PICTURE_NOISE = 0.05  # for one with too few pixels to tell noise from detail


def sampled(batch: Tensor, kernel: Tensor) -> Tensor:
    """(B, C, patches, ...), each large enough to resolve the kernel's zeros."""
    frame = tuple(batch.shape[2:])
    side, shape = patch_for(frame, kernel)
    return patches.cut_out(batch, patches.corners(frame, shape, most=1024 // side if len(frame) == 2 else 3), shape)


def patch_for(frame: Shape, kernel: Tensor) -> tuple[int, Shape]:
    side = max(128, fourier.fast_length(min(5 * max(kernel.shape[2:]), 512))) if len(frame) == 2 else 64
    return side, tuple([min(side, max(length // 2 * 2, 1)) for length in frame])


def passband_of(model: Model, frame: Shape) -> Tensor:
    """As in `Statistics`."""
    kernel, shape = (
        model.kernel if model.field is None else typical_kernel(model.field.kernels),
        patch_for(frame, model.kernel)[1],
    )
    return _passband(passed_by(kernel, shape), fourier.laplacian(shape, kernel))


def _passband(passed: Tensor, laplacian: Tensor) -> Tensor:
    return fourier.Wiener(passed, 0.03 * laplacian).kept.mean(picture_axes(passed), keepdim=True)


def passed_by(kernel: Tensor, shape: Shape) -> Tensor:
    """|K|² on the grid of a patch, which may be smaller than the kernel."""
    finer = [-(-reach // length) for reach, length in zip(kernel.shape[2:], shape, strict=True)]
    power = fourier.power(
        fourier.transfer(kernel, tuple([length * factor for length, factor in zip(shape, finer, strict=True)]))
    )
    return power[on_last_axes([slice(None, None, factor) for factor in finer])]


def shows_zeros(passed: Tensor) -> bool:
    """Whether |K|² rises again on the way out along either axis."""
    lines = passed[0, 0, 0], passed[0, 0, : passed.shape[2] // 2, 0]
    return any((line - line.cummin(0).values).max() > 1e-3 for line in lines) or bool(passed[..., -1].max() > 0.01)


def typical_kernel(grid: Tensor) -> Tensor:
    """(1, 1, h, w), with the mean |K|² of a field: what the mean spectrum of the frame's patches shows."""
    shape = tuple([2 * side + 1 for side in grid.shape[2:]])
    power = fourier.power(fourier.transfer(grid, shape)).mean((0, 1), keepdim=True)
    return torch.fft.fftshift(fourier.inverse(torch.complex((power + 1e-12).sqrt(), 0 * power), shape), (2, 3))


def interpolation_error(grid: Tensor) -> Tensor:
    """Relative. Between two cells the true kernel moves, where a field only fades from one to the other."""
    shape = tuple([side + 4 for side in grid.shape[2:]])
    transfers = fourier.transfer(grid, shape) * torch.exp(-fourier.laplacian(shape, grid))
    steps = [fourier.power(transfers.diff(dim=axis)).sum() for axis in (0, 1)]
    # Halfway, each of the two is half a step off.
    return ((steps[0] + steps[1]) / fourier.power(transfers).sum() + 1e-12).sqrt().clamp_max(2 * MOST_ERROR) / 2


def statistics_of(
    sample: Tensor,
    usable: Tensor | None,
    kernel: Tensor,
    noise: Tensor | None,
    kernel_error: Tensor | None = None,
    may_look: bool = False,
    is_thorough: bool = False,
) -> Statistics:
    """`sample` is (B, C, patches, ...) at unit contrast. `noise`, if given, is one channel's and is taken as it is.

    With `may_look` the host reads whether any noise is coloured, and only then is its spectrum fitted.
    With `is_thorough` it is fitted anyway, since grain can hide under a blur that has no zeros.
    """
    shape, rgb = tuple(sample.shape[3:]), sample.shape[1] == 3
    is_faded = None
    if usable is not None:
        sample, usable, is_faded = patches.faded(sample, usable)
    power = patches.periodogram(to_opponent(sample), shape).mean(2) / _live_share(sample, usable)
    # Brightness has most of the detail, and shows noise that the channels share at its full harm.
    if rgb:
        power, colour_power, kernel = power[:, :1] / 3, power[:, 1:] / 3, kernel.mean(1, keepdim=True)
    laplacian, passed, axes = fourier.laplacian(shape, sample), passed_by(kernel, shape), picture_axes(power)

    if min(shape[-2:]) < 16:
        level = quietest = torch.full_like(power.mean(axes, keepdim=True), TINY_PICTURE_NOISE)
    else:
        variances = noise_variance(power, passed, laplacian)
        level, quietest = (part.mean(1).sqrt().view(-1, *[1] * len(axes)) for part in variances)
        # Print has its power in fine strokes, and leaks more of it into the kernel's zeros than any photograph.
        fine = (power * (laplacian > FINE)).mean(axes, keepdim=True) / (power.mean(axes, keepdim=True) + 1e-12)
        level = torch.where((fine > PRINT) & (level < MOST_LEAK * quietest), quietest, level)
        if usable is not None and is_faded is not None:
            # The rims of overexposed paper fill the kernel's zeros as noise would, so the grain between them counts.
            grain = _grain(sample.mean(1, keepdim=True) if rgb else sample, usable).view_as(level)
            bound = (GRAIN_SLACK * grain).maximum(level / MOST_INFLATION)
            level = torch.where(is_faded.view_as(level), level, level.minimum(bound))
    noise_colour = (level / quietest.clamp_min(LEAST_NOISE)).clamp(1, 30).log()
    level = (level if noise is None else noise / pooling(sample.shape[1])).clamp_min(LEAST_NOISE)

    def gradient(spectrum: Tensor, level: Tensor) -> Tensor:
        gain = laplacian * fourier.Wiener(passed, 20 * level.square() * laplacian).amplification
        return ((spectrum * gain).mean(axes, keepdim=True).clamp_min(0) + 1e-4).sqrt()

    if kernel_error is not None and noise is None:
        # A free-form kernel was fitted to this very spectrum, so its error does not show there as it should.
        harm = kernel_error * gradient(power, level)
        most = (ERROR_SLACK * harm).maximum(quietest)
        capped = level.maximum(harm).minimum(most).clamp_min(LEAST_NOISE)
        blank, sureness = (part.view_as(level) for part in noise_on_blanks(sample, usable, kernel))
        excess = torch.maximum((level / most) ** EXCESS_TRUST, (blank / capped) ** sureness)
        level = torch.where(kernel_error > LEAST_ERROR, capped * excess.clamp(1, MOST_INFLATION), level)
    weights = None
    if may_look and noise is None and len(shape) == 2 and min(shape) >= SMALLEST_PATCH:
        allowed = torch.ones_like(level, dtype=torch.bool)
        if kernel_error is not None:  # a rough kernel's misfit would pass for grain
            allowed &= kernel_error <= LEAST_ERROR
        if is_faded is not None:  # and so would the rims of overexposed paper
            allowed &= is_faded.view_as(level)
        is_coloured = noise_colour > COLOURED
        if is_thorough:  # but the lines of a page would pass for hidden grain
            allowed &= is_coloured | (fine <= PRINT) | (kurtosis_of(sample.detach().mean(1)) < STROKES).view_as(level)
        else:
            allowed &= is_coloured
        if allowed.any():  # grain lies on blank parts too, and a scene's pattern does not
            blank, sureness = (part.view_as(level) for part in noise_on_blanks(sample, usable, kernel))
            allowed &= (blank / level) ** sureness > CALM
            level, weights = if_coloured(sample, power, passed, level, is_coloured, allowed)
    detail = gradient(power, level)
    colourfulness = gradient(colour_power - level.square(), level) / detail if rgb else torch.ones_like(detail)
    return Statistics(
        level, noise_colour, detail, colourfulness, _passband(passed, laplacian).expand_as(level), weights
    )


def _grain(sample: Tensor, usable: Tensor) -> Tensor:
    """Immerkær's (1996) estimate of the noise, where all nine pixels are usable. Huge where they hardly ever are."""
    bends, whole = sample.diff(n=2, dim=-1).diff(n=2, dim=-2).abs(), usable.amin(1, keepdim=True)
    for axis in -1, -2:
        whole = whole.unfold(axis, 3, 1).amin(-1)
    share = whole.flatten(1).mean(1)
    return torch.where(share > 0.01, 0.21 * (bends * whole).flatten(1).mean(1) / share.clamp_min(0.01), 1e3)


def _live_share(sample: Tensor, usable: Tensor | None) -> Tensor:
    """Blank, clipped and masked areas have no noise, and must not thin out that of the rest."""
    if min(sample.shape[-2:]) < 16:
        return sample.new_ones(())
    live = block_mean(sample.detach().diff(dim=-1).abs_().mean(1), 8).sign()
    live = live if usable is None else live * block_mean(usable.mean(1)[..., 1:], 8)
    share = (live * patches.hann(tuple(live.shape[2:]), live).square()).flatten(2).sum(2).mean(1)
    return share.clamp_min(0.1).view(-1, *[1] * (sample.ndim - 2))
