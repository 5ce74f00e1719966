"""What is learned: which candidate is better, whether a place is sharp, and which way it is smeared."""

import math

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits, smooth_l1_loss

from deblur import restore
from deblur.estimate.search.scoring import QUICK
from deblur.judge.focus import by_subject
from deblur.judge.greys import stretch
from deblur.judge.halos import log_gains, mask_gains
from deblur.judge.network import Weights, around, by_place, on_pixels, picture_planes, unet
from deblur.judge.verdicts import mixed, verdicts

from .blurs import log_uniform
from .camera import Camera
from .masking import overlay_example, overlay_loss
from .shots import Album
from .spreads import NO_BLUR, any_blur, path, round_blur
from .trials import SIDE, restored, trial
from .unets import Lesson

WINDOW = 7  # places a side over which a local error is taken
UNSEEN = (1.5 / 255) ** 2  # a squared error under this makes no difference to the eye
LOG_UNIT = 180  # steps, in which an example stores a logarithm
STRIPE_RATE = 0.3  # radians a pixel
SHARP_UNDER, SIZE_UNIT = 1.05, 32  # as `Spread.size`, which an example stores in steps of 1/32 px


def judging_loss(weights: Weights, layers: Tensor) -> tuple[Tensor, Tensor]:
    """The score is the mix's gain in dB. Local errors count beside the whole, since ringing on a sky is seen."""
    sharp, blurred, candidates = layers[:, :1], layers[:, 1:2], layers[:, 2:]
    said = verdicts(weights, blurred * _stretch(blurred), candidates * _stretch(blurred))

    def log_errors(picture: Tensor) -> tuple[Tensor, Tensor]:
        errors = by_place((picture - sharp).square())
        return (around(errors, WINDOW) + UNSEEN).log(), (errors.mean((2, 3)) + UNSEEN).log()

    alone = torch.lerp(blurred, candidates, on_pixels(said.confidence, tuple(blurred.shape[2:])))
    before, each, mix = map(log_errors, (blurred, alone, mixed(blurred, candidates, said.shares())))
    loss = sum(error.mean() for error in (*each, *mix)) / 2
    # The loss on the mix alone would settle on the picture as it came, and learn no more.
    local_gain, plain = (before[0] - each[0]).detach(), (before[0] - log_errors(candidates)[0]).detach()
    loss = loss + 0.5 * smooth_l1_loss(said.gain, local_gain, beta=0.3)
    loss = loss + 0.05 * smooth_l1_loss(said.confidence, (0.5 + plain).clamp(-0.1, 1.1), beta=0.3)
    return loss, (before[1] - mix[1]).mean() * 10 / math.log(10)


def focus_example(album: Album, rng: Generator) -> np.ndarray:
    """A shot, and the size of its blur. What was restored already counts as sharp, so that it is left alone."""
    kind = rng.random()
    spread = NO_BLUR if kind < 0.35 else round_blur(rng, rng.uniform(0.4, 2.2)) if kind < 0.55 else any_blur(rng)
    shot = album.shot(rng, SIDE, spread)
    if kind > 0.95 and spread.size < 3 and len(shot.spreads) == 1:
        return np.stack([restored(shot, spread.kernel(), "tv", rng), np.zeros_like(shot.sharp)])
    return np.stack([shot.blurred, (SIZE_UNIT * shot.blur_size).clip(0, 255).astype(np.uint8)])


def focus_loss(weights: Weights, layers: Tensor) -> tuple[Tensor, Tensor]:
    """The score is the share of crops that are told rightly. At work only the sharpest patch counts, so here too."""
    grey, size = layers[:, :1], by_place(layers[:, 1:]) * 255 / SIZE_UNIT
    logits = unet(weights, picture_planes(grey * _stretch(grey)))
    is_sharp = torch.sigmoid(8 * (SHARP_UNDER - size))
    best, has_subject = (2 * by_subject(logits)).logsumexp(1) / 2 - 2, by_subject(is_sharp).amax(1)
    # A frame has hundreds of patches, so a blurred one that passes for sharp costs more than the converse.
    whole = binary_cross_entropy_with_logits(best, has_subject, pos_weight=best.new_tensor(0.25))
    loss = 2 * whole + 0.5 * binary_cross_entropy_with_logits(logits, is_sharp)
    return loss, ((best > -1.4) == (has_subject > 0.5)).float().mean()


def smear_example(album: Album, rng: Generator) -> np.ndarray:
    """A shot, and stripes that run across its smear and are as strong. Those turn with the crop, unlike an angle."""
    kind = rng.random()
    spread = (
        NO_BLUR
        if kind < 0.25
        else round_blur(rng, log_uniform(rng, 0.5, 4))
        if kind < 0.4
        else path(rng, log_uniform(rng, 2, 16))
    )
    shot = album.shot(rng, SIDE - 64, spread, uneven=False)
    variances, axes = np.linalg.eigh(np.cov(spread.points))
    narrow, wide = np.sqrt(variances.clip(0))
    along = np.tensordot(axes[:, 1], np.indices(shot.sharp.shape), 1)
    stripes = 128 + 127 * np.tanh(wide - narrow) ** 0.5 * np.sin(STRIPE_RATE * along)
    return np.stack([shot.blurred, stripes.round().astype(np.uint8)])


def smear_loss(weights: Weights, layers: Tensor) -> tuple[Tensor, Tensor]:
    """The score is less the squared error of a crop's mean."""
    grey, (down, across) = layers[:, :1], torch.gradient(layers[:, 1:] * (255 / 127 / STRIPE_RATE), dim=(2, 3))
    true = 2 * torch.cat([across**2 - down**2, 2 * across * down], 1).mean((2, 3), keepdim=True)
    errors = unet(weights, picture_planes(grey * _stretch(grey))) - true
    whole = errors.mean((2, 3)).square().mean()
    return errors.square().mean() + whole, -whole


def halo_example(album: Album, rng: Generator) -> np.ndarray:
    """A shot, its restoration under a given kernel, and two flat layers with its unsharp mask's `log_gains`.

    Some kernels are too wide, since that leaves other halos.
    """
    while len((spread := any_blur(rng)).kernel()) > 35:
        pass
    kind, amount, radius = rng.random(), rng.uniform(0.3, 2.6), log_uniform(rng, 0.8, 2.8)
    amount, scale = amount * (kind < 0.42), rng.uniform(1.03, 1.35) if kind > 0.85 else 1
    camera = Camera.drawn(rng)._replace(zoom=1, lens=0, sharpening=(amount, radius))
    if rng.random() < 0.6:
        camera = Camera(
            1,
            noise=log_uniform(rng, 0.002, 0.06) / (1 + amount),  # or else strong grain would give a mask away
            demosaicing=camera.demosaicing * (rng.random() < 0.3),
            sharpening=(amount, radius),
        )
    shot = album.shot(rng, SIDE - 64, spread, uneven=False, camera=camera)
    black = rng.uniform(0, 0.35) * int(shot.blurred.max()) * (rng.random() < 0.2)  # a cut there also leaves dark rims
    seen = ((shot.blurred - black).clip(0) * (255 / (255 - black))).round().astype(np.uint8)
    kernel = spread._replace(points=scale * spread.points, softness=scale * spread.softness).kernel()
    image = restore(
        seen, kernel, iterations=QUICK["l2"], linear=camera.gamma > 1 and rng.random() < 0.8, exact=True
    ).image
    logs = log_gains(torch.tensor(amount), torch.tensor(radius)).tolist()
    return np.stack([seen, image, *(np.full_like(image, round(LOG_UNIT * one)) for one in logs)])


def halo_loss(weights: Weights, layers: Tensor) -> tuple[Tensor, Tensor]:
    """The score is less the error. It is nearly absolute, so that in doubt the answer is the commonest: no mask."""
    pair, true = layers[:, :2] * _stretch(layers[:, :1]), layers[:, 2:, 0, 0] * 255 / LOG_UNIT
    loss = smooth_l1_loss(mask_gains(weights, *pair.split(1, 1)), true, beta=0.15)
    return loss, -loss


def _stretch(grey: Tensor) -> Tensor:
    return torch.tensor([stretch(float(one.max())) for one in grey]).view(-1, 1, 1, 1)


LESSONS = {
    "judge": Lesson("judge", 4, 3, (20, 32, 48, 64, 64), trial, judging_loss, batch=4, crop=128),
    "focus": Lesson("focus", 2, 1, (16, 24, 32, 48), focus_example, focus_loss, batch=14, crop=160),
    "smear": Lesson("smear", 2, 2, (16, 24, 32, 48), smear_example, smear_loss, batch=20, crop=96),
    "halos": Lesson("halos", 4, 3, (16, 24, 32, 48), halo_example, halo_loss, batch=12, crop=128),
    "overlays": Lesson("overlays", 7, 4, (20, 32, 40, 48), overlay_example, overlay_loss, batch=8, crop=128),
}
