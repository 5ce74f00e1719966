"""The learned prior's network: half-quadratic splitting, unrolled, with a small U-Net in each stage.

It is a function of its weights, so that one copy serves every device, precision and thread.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import conv2d, conv_transpose2d, leaky_relu_, linear, pad, pixel_shuffle, pixel_unshuffle, silu

from ...tensors.colour import ToneCurve, to_opponent, to_rgb
from ...tensors.fourier import Wiener
from ...tensors.units import Units
from ..canvas import Canvas
from ..fidelities import LeastSquares

STAGES = 8
FINE, COARSE = 32, 64  # features at a half and at a quarter of the resolution
BORDER_STEPS = 2
BRANCH = 0.5
EARLY_LOGIT = -3.0  # the offset of the share that all stages but the last take from `Hints.scene`
NOISE_RANGE = (0.003, 0.8)  # relative to the contrast: what the network is trained for

Weights = Mapping[str, Tensor]


class Hints(NamedTuple):
    """What the camera weights are told besides."""

    scene: Tensor  # from the solve for lamps, which is softer than a step toward the data, but does not ring
    exposure: Tensor  # as `exposure_of` gives it


def unrolled(
    weights: Weights, canvas: Canvas, noise: Tensor, noise_colour: Tensor, hints: Hints | None = None
) -> Iterator[Tensor]:
    """The scene after each stage. `noise` and `noise_colour` are as in `Statistics`. Camera weights need `hints`.

    The network sees grey planes: RGB goes in as one of brightness and two of colour.
    """
    noise = noise.clamp(*NOISE_RANGE)
    batch, channels = canvas.data.shape[:2]
    spread = 3**0.5 if channels == 3 else 1  # the plane of brightness is this many times the channels' mean
    smoothness = 20 * noise**2 + 0.02 * noise
    summary = _summary(canvas, noise, noise_colour, smoothness).expand(batch, channels, -1).flatten(0, 1)
    condition = silu(linear(summary, *_layer(weights, "condition.0")))
    fine, coarse = linear(condition, *_layer(weights, "offsets"))[..., None, None].split([FINE, COARSE], 1)
    schedule = linear(condition, *_layer(weights, "schedule")).view(batch, channels, STAGES, 3, 1, 1).exp()
    gaps = _gaps(canvas).expand(batch, channels, -1, -1, -1)
    gaps = gaps if hints is None else torch.cat([gaps, hints.exposure.expand(-1, channels, -1, -1, -1)], 2)
    gaps = pixel_unshuffle(gaps.flatten(0, 1), 2)
    fine = fine + conv2d(gaps.contiguous(memory_format=torch.channels_last), *_layer(weights, "gaps"))

    scene, data_term = canvas.data, LeastSquares(canvas)
    fitted = torch.fft.irfft2(canvas.first_guess(smoothness * canvas.laplacian, BORDER_STEPS), s=canvas.shape)
    for n in range(STAGES):
        flat, steep, gain = schedule[:, :, n].unbind(2)
        if n:
            fitted = data_term.proximal(scene, noise * n * (0.2 * flat + 0.1 * steep * canvas.laplacian))
        unit = noise.sqrt() * gain.mean(1, keepdim=True)
        planes = [fitted, (fitted - scene) * (3 if n else 1)] + ([] if hints is None else [hints.scene - fitted])
        inputs = torch.stack(planes, 2) / (unit[..., None] * spread)
        outputs, fine, coarse = _stage(weights, f"stages.{n}", to_opponent(inputs).flatten(0, 1), fine, coarse)
        scene = fitted + unit * spread * to_rgb(outputs[:, 0].reshape(fitted.shape))
        if hints is not None:
            share = torch.sigmoid(outputs[:, 1] + (0 if n == STAGES - 1 else EARLY_LOGIT)).reshape(scene.shape)
            scene = scene + to_rgb(share * to_opponent(hints.scene - scene))
        yield scene


def exposure_of(canvas: Canvas, units: Units, tone: ToneCurve | None) -> Tensor:
    """(B, 1, 2, ...): how much the tone curve magnifies an error, as a logarithm; and what is clipped."""
    light = units.apply(canvas.data).mean(1, keepdim=True)
    magnified = (
        torch.zeros_like(light) if tone is None else tone.slope(tone.to_stored(light)).clamp(0.05, 20).log() / -2
    )
    clipped = torch.zeros_like(light) if canvas.clipped is None else canvas.clipped.mean(1, keepdim=True)
    return torch.stack([magnified, clipped], 2)


def _stage(weights: Weights, name: str, inputs: Tensor, fine: Tensor, coarse: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """One correction of the scene, and the features that pass on to the next stage."""

    def conv(layer: str, x: Tensor) -> Tensor:
        return conv2d(x, *_layer(weights, f"{name}.{layer}"), padding=1)

    # Filters that sum to zero make the stage blind to brightness.
    taps = weights[f"{name}.head.weight"].unflatten(1, (-1, 4))
    taps = (taps - taps.mean((2, 3, 4), keepdim=True)).flatten(1, 2)
    inputs = pad(pixel_unshuffle(inputs, 2), (1, 1, 1, 1), "replicate").contiguous(memory_format=torch.channels_last)
    fine = conv2d(inputs, taps).add_(fine)
    fine = torch.add(fine, conv("fine.2", _bend(conv("fine.0", fine))), alpha=BRANCH)
    coarse = conv2d(fine, *_layer(weights, f"{name}.down"), stride=2).add_(coarse)
    coarse = torch.add(coarse, conv("coarse.2", _bend(conv("coarse.0", coarse))), alpha=BRANCH)
    fine = conv_transpose2d(coarse, *_layer(weights, f"{name}.up"), stride=2).add_(fine)
    return pixel_shuffle(conv("tail", _bend(conv("merge", fine))), 2), fine, coarse


def _bend(x: Tensor) -> Tensor:
    return leaky_relu_(x, 0.05)  # with a plain ReLU, most coarse features die early in training


def _layer(weights: Weights, name: str) -> tuple[Tensor, Tensor | None]:
    return weights[f"{name}.weight"], weights.get(f"{name}.bias")


def _gaps(canvas: Canvas) -> Tensor:
    """Where the photograph says nothing, and how much of each point's light fell there."""
    unseen = 1 - canvas.observed
    lost = 1 - canvas.blur.A_adjoint(canvas.observed)
    return torch.stack([unseen.expand_as(lost), lost], 2)


def _summary(canvas: Canvas, noise: Tensor, noise_colour: Tensor, smoothness: Tensor) -> Tensor:
    """What the stages are told: the noise's level and colour, and what a Wiener filter keeps and amplifies."""
    wiener = Wiener(canvas.blur.typical_power, smoothness * canvas.laplacian)
    kept, low = wiener.kept, 1 / (canvas.laplacian + 0.1)
    mean = [term.mean((-2, -1)) for term in (kept, kept * low / low.mean(), wiener.amplification)]
    level = noise[..., 0, 0].log().expand_as(mean[0])
    blur = [4 * mean[0] - 1, 4 * mean[1] - 2, 0.5 * mean[2].log() + level + 2]
    return torch.stack([level + 3, *blur, noise_colour[..., 0, 0].expand_as(level)], -1)
