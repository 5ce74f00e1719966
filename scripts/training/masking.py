"""What the network for overlays learns from: pictures with and without them, and all that could pass for one."""

import numpy as np
import torch
from numpy.random import Generator
from scipy import ndimage, signal
from torch import Tensor
from torch.nn.functional import avg_pool2d, binary_cross_entropy_with_logits, max_pool2d, softplus

from deblur import kernels
from deblur.estimate.pixels.clipping import LOSSY_WHITE
from deblur.estimate.pixels.glare import grey_of
from deblur.estimate.pixels.stop_band import StopBand
from deblur.judge.network import Weights
from deblur.judge.overlays import CELL, WIDEST, overlay_odds

from .blurs import log_uniform
from .camera import Camera, lit, through_jpeg
from .overlays import drawn_overlays
from .shots import Album
from .spreads import Spread, path, round_blur

SIDE = 176
OVERLAID = 0.6  # of the examples
MISS = 3.0  # what a missed cell costs, against one that is masked in vain
FAR = 5  # cells from any overlay, beyond which an alarm is false


def overlay_example(album: Album, rng: Generator) -> np.ndarray:
    """The network's planes, and then the mask."""
    spread = round_blur(rng, log_uniform(rng, 0.9, 4.5)) if rng.random() < 0.6 else path(rng, log_uniform(rng, 6, 40))
    is_stars = rng.random() < 0.06
    kernel = kernels.moffat(rng.uniform(2.5, 6), 3).numpy() if is_stars and rng.random() < 0.6 else spread.kernel()
    picture, noise = (_star_field if is_stars else _screen if rng.random() < 0.14 else _photograph)(album, kernel, rng)
    picture, mask = _spoilt(picture, rng).clip(0, 1), np.zeros((SIDE, SIDE), bool)
    for overlay in drawn_overlays(picture, album.scene(rng, SIDE), rng) if rng.random() < OVERLAID else ():
        picture, mask = overlay.on(picture), mask | overlay.mask(picture, noise)
    if rng.random() < (0.2 if is_stars else 0.75):
        picture = through_jpeg(
            (255 * picture).round() / 255, int(rng.integers(25, 98)) if rng.random() < 0.25 else None
        )
    known = np.ones_like(mask)
    if rng.random() < (0.25 if mask.any() else 0.1):  # the user's own mask, or what an earlier round found
        patches = ndimage.zoom(rng.standard_normal((6, 6)), SIDE / 6, order=1)
        known = ~(mask & (patches > rng.normal(-0.7))) & (patches < rng.uniform(1, 4))
    given = kernel if is_stars or rng.random() < 0.72 else _mistaken(spread, rng).kernel()
    pixels, valid, blur = (torch.tensor(one.copy())[None, None].float() for one in (picture, known, given))
    clipped, black = (pixels >= LOSSY_WHITE) * valid, (pixels <= 0) * valid
    planes = StopBand(grey_of(pixels, valid > 0, pixels), valid, blur, clipped, black).planes()[0].numpy()
    return np.concatenate([128 + 127 / WIDEST * planes, 255 * mask[None]]).round().astype(np.uint8)


def overlay_loss(weights: Weights, layers: Tensor) -> tuple[Tensor, Tensor]:
    """The score is less the loss. One false alarm spoils a picture's note, so the worst of each crop counts too."""
    planes, true = (255 * layers[:, :-1] - 128) * (WIDEST / 127), max_pool2d(layers[:, -1:], CELL)
    odds, known = overlay_odds(weights, planes), avg_pool2d(planes[:, -1:], CELL) > -1
    each = binary_cross_entropy_with_logits(odds, true, reduction="none", pos_weight=odds.new_tensor(MISS)) * known
    # A few hot pixels do as much harm as a line of lettering.
    by_crop = each.sum((1, 2, 3)) / ((true * known).sum((1, 2, 3)) + 0.005 * true[0].numel()).sqrt()
    is_far = (max_pool2d(true, 2 * FAR + 1, 1, FAR) == 0) & known
    alarm = softplus(odds.where(is_far, -20).flatten(1).logsumexp(1) - 2)
    loss = by_crop.mean() / true[0].numel() ** 0.5 + 0.04 * alarm.mean()
    return loss, -loss


def _photograph(album: Album, kernel: np.ndarray, rng: Generator) -> tuple[np.ndarray, float]:
    """And its noise."""
    camera = Camera.drawn(rng)._replace(zoom=1, first_quality=None, second_quality=None)
    if is_plain := rng.random() < 0.65:
        camera = Camera(2.2 if rng.random() < 0.2 else 1, noise=log_uniform(rng, 0.001, 0.03) * (rng.random() < 0.9))
    scene, kind = album.scene(rng, SIDE + len(kernel) - 1), rng.random()
    if kind < 0.04:  # a screen or a drawing, with few tones
        scene = np.digitize(scene, np.quantile(scene, np.sort(rng.random(count := rng.integers(1, 5))))) / count
    elif kind < 0.06:  # a barcode, or the rules of a table
        bars = rng.random(len(scene)).repeat(rng.integers(1, 6))[: len(scene)] < rng.uniform(0.1, 0.9)
        scene = np.where(np.arange(len(scene))[:, None] < rng.uniform(40, 250), 0.1 + 0.8 * bars, scene)
    elif kind < 0.12:  # what would be an overlay, had it come after the blur
        for overlay in drawn_overlays(scene, scene.T, rng):
            scene = overlay.on(scene).clip(0, 1)
    light = lit(scene, camera.gamma, rng)
    if rng.random() < 0.14:  # lamps whose whole blur is clipped look much like white lettering
        side = int(rng.integers(1, 8))
        lamps = ndimage.maximum_filter((rng.random(light.shape) < 1.5e-4) * rng.uniform(0.5, 2, light.shape), side)
        light = rng.uniform(0.1, 0.8) * light + lamps * log_uniform(rng, 1, 30) * max(1, 1 / kernel.max() / side**2)
    light = signal.fftconvolve(light, kernel, "valid").clip(0)
    if is_plain:
        return rng.normal(light ** (1 / camera.gamma), camera.noise), camera.noise
    return camera.photograph(light, rng) / 255, camera.noise


def _screen(album: Album, kernel: np.ndarray, rng: Generator) -> tuple[np.ndarray, float]:
    """Flat panels and print. With no noise to hide it, their own edges leak into the stop band."""
    scene = np.full((side := SIDE + len(kernel) - 1, side), rng.random())
    for _ in range(rng.integers(1, 6)):
        panel = tuple(slice(*np.sort(rng.integers(-40, side + 40, 2).clip(0))) for _ in range(2))
        page = album.generated[rng.integers(len(album.generated))][:side, :side] / 255
        fillings = np.full_like(scene, rng.random()), page, 1 - page, album.scene(rng, side)
        scene[panel] = fillings[rng.choice(4, p=[0.4, 0.3, 0.2, 0.1])][panel]
    for overlay in drawn_overlays(scene, scene.T, rng):
        scene = overlay.on(scene).clip(0, 1)
    noise = log_uniform(rng, 0.001, 0.006) * (rng.random() < 0.25)
    return rng.normal(signal.fftconvolve(scene, kernel, "valid"), noise), noise


def _star_field(album: Album, kernel: np.ndarray, rng: Generator) -> tuple[np.ndarray, float]:
    shape = (SIDE + len(kernel) - 1,) * 2
    stars = (rng.random(shape) < log_uniform(rng, 2e-4, 5e-3)) * rng.pareto(1.3, shape) * log_uniform(rng, 0.1, 3)
    sky = 0.01 + ndimage.gaussian_filter(stars, rng.random()) + 0.1 * rng.random() * album.scene(rng, shape[0]) ** 3
    photons, middle = log_uniform(rng, 1e3, 1e5), 0.5 if rng.random() < 0.5 else log_uniform(rng, 0.03, 0.3)
    light = (rng.poisson(photons * signal.fftconvolve(sky, kernel, "valid").clip(0)) / photons).clip(0, 1)
    stretched = (middle - 1) * light / ((2 * middle - 1) * light - middle)
    return stretched, 1.5 * float(np.median(abs(np.diff(stretched))))


def _spoilt(picture: np.ndarray, rng: Generator) -> np.ndarray:
    """At times by something that fills the stop band too, but has another cure."""
    kind, picture = rng.integers(32), picture.clip(0, 1)
    if kind < 2:
        black = rng.uniform(0.1, 0.4) * picture.max()
        return (picture - black) / (1 - black)
    if kind < 4:
        steepness = rng.uniform(2, 6)
        return 0.5 + np.tanh(steepness * (picture - 0.5)) / (2 * np.tanh(steepness / 2))
    if kind < 6:
        return picture + rng.uniform(0.5, 2.5) * (picture - ndimage.gaussian_filter(picture, rng.uniform(0.8, 2.5)))
    if kind < 8:
        return rng.normal(picture, (np.arange(SIDE) < rng.uniform(10, 100)) * log_uniform(rng, 0.008, 0.06))
    if kind == 8:
        return picture + rng.normal(0, log_uniform(rng, 0.003, 0.03), SIDE)
    if kind == 9:
        picture[::2] = ndimage.shift(picture[::2], (0, rng.uniform(0.5, 3)), mode="nearest")
    return picture * (log_uniform(rng, 0.1, 0.5) if kind == 10 else 1)


def _mistaken(true: Spread, rng: Generator) -> Spread:
    kind, turn = rng.random(), rng.normal(0, 0.15)
    if kind < 0.2 and true.size < 3:
        return true.scaled(rng.uniform(1.5, 5))
    if kind < 0.55 or not true.is_path:
        return true.scaled(rng.uniform(0.8, 1.4))
    if kind < 0.7:
        return true._replace(
            points=np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]]) @ true.points
        )
    if kind < 0.85:
        return true._replace(points=true.points[:: rng.choice([-1, 1])] * rng.choice([-1, 1], (2, 1)))
    return true.bent(log_uniform(rng, 0.03, 0.2), rng)
