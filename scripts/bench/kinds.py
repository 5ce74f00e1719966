"""Seeded pictures of every kind that we claim to restore, or to leave alone."""

import io
import string
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.random import Generator
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage, signal, stats
from skimage.restoration import denoise_tv_chambolle
from torch import Tensor

from deblur import Denoiser, kernels, restore
from deblur.estimate.blur.candidates import Candidate
from training import frames
from training.camera import Camera, lit
from training.scenes import printed
from training.snapshots import rough_estimate
from training.spreads import path, round_blur

from . import mishaps, volumes
from .cases import SIDE, Case, Kind, as_bytes, as_words, kernel_from, plain, scene_from, shot, unknown, with_options
from .command import spacing, through_command
from .guessed import under_guess

VOXEL = (0.4, 0.13, 0.13)  # micrometres


def _jpeg(picture: np.ndarray, rng: Generator) -> np.ndarray:
    Image.fromarray(as_bytes(picture)).save(file := io.BytesIO(), "JPEG", quality=int(rng.integers(25, 80)))
    return np.asarray(Image.open(file)) / 255


def _grain(picture: np.ndarray, rng: Generator) -> np.ndarray:
    clumps = ndimage.gaussian_filter(rng.standard_normal(picture.shape), rng.uniform(0.8, 1.5))
    return picture + rng.uniform(0.01, 0.025) * clumps / clumps.std()


def _sharpened(picture: np.ndarray, rng: Generator) -> np.ndarray:
    return picture + rng.uniform(0.7, 1.5) * (picture - ndimage.gaussian_filter(picture, rng.uniform(1, 2)))


def _halftone(picture: np.ndarray, rng: Generator) -> np.ndarray:
    fine = np.kron(picture, np.ones((4, 4)))
    turned = np.tensordot([1j, 1], np.indices(fine.shape), 1) * np.exp(1j * rng.uniform(0, np.pi / 2))
    turned *= rng.uniform(0.3, 0.45)
    screen = np.cos(turned.real) + np.cos(turned.imag)
    paper = stats.rankdata(screen).reshape(fine.shape) < fine * fine.size
    scan = ndimage.gaussian_filter(1.0 * paper, rng.uniform(4, 6))
    return rng.normal(scan.reshape(len(picture), 4, -1, 4).mean((1, 3)), 0.004)


def _denoised(x: Tensor, sigma: Tensor) -> Tensor:
    return x.new_tensor(denoise_tv_chambolle(x[0, 0].numpy(), float(sigma)))[None, None]


def _black_line(kind: Kind) -> Kind:
    def case(rng: Generator) -> Case:
        found, turns = kind(rng), int(rng.integers(4))
        np.rot90(found.sharp, turns)[0] = np.rot90(found.blurred, turns)[0] = 0
        return found

    return case


def _framed(rng: Generator) -> Case:
    """A letterbox or a mat, and a line of writing, all added after the blur."""
    found, depth, tone = _GREY(rng), int(rng.integers(6, 40)), int(rng.choice([0, 16, 255]))
    writing = printed(rng)[:24, :150, 0]
    for picture in found.sharp, found.blurred:
        picture[:depth] = picture[-depth:] = tone
        picture[50:74, 20:170][writing < (int(writing.min()) + int(writing.max())) / 2] = 255
    return found


def _in_light(rng: Generator) -> Case:
    sharp, light = shot(scene_from(rng) ** 2.2, kernel := kernel_from(rng), 0, rng)
    return Case(as_bytes(sharp ** (1 / 2.2)), as_bytes(rng.normal(light.clip(0) ** (1 / 2.2), 0.005)), kernel)


def _long_shake(rng: Generator) -> Case:
    sharp, blurred = shot(scene_from(rng, 400), kernel := path(rng, rng.uniform(40, 70)).kernel(), 0.01, rng)
    return Case(as_bytes(sharp), as_bytes(blurred), kernel)


def _full_page(rng: Generator) -> np.ndarray:
    page, font = Image.new("L", (SIDE, SIDE), 220), ImageFont.load_default(rng.uniform(11, 22))
    lines = ("".join(row) for row in rng.choice(list(string.ascii_lowercase + 5 * " "), (24, 64)))
    ImageDraw.Draw(page).multiline_text((4, 4), "\n".join(lines), 30, font)
    return np.asarray(page) / 255


def _white_paper(rng: Generator) -> np.ndarray:
    page = printed(rng)[..., 0].astype(float)
    return 0.1 + rng.uniform(0.92, 1.1) * (page - page.min()) / np.ptp(page)


def _counts(rng: Generator) -> Case:
    kernel, peak = kernels.airy(rng.uniform(3, 6)).numpy(), 10 ** rng.uniform(1.5, 3.5)
    sharp, light = shot(peak * (scene_from(rng, 200) ** 3 + 0.02), kernel, 0, rng)
    return Case(sharp, rng.poisson(light).astype(np.float32), kernel, {"noise": "poisson"})


def _screenshot(rng: Generator) -> np.ndarray:
    ground, ink = rng.permutation([0.95, 0.1])
    window = np.full((SIDE, SIDE), ground)
    window[:30], window[30:, :70], window[220:250, 170:260] = rng.uniform(0.2, 0.8, 3)
    writing = printed(rng)[:100, :180, 0].astype(float)
    window[60:160, 90:270] += (ink - ground) * (writing.max() - writing) / np.ptp(writing)
    return window


def _low_white(rng: Generator) -> Case:
    """Lamps that clip at a sensor's own white, under that of the type."""
    pair, white = shot(_lamps(rng), kernel := kernel_from(rng), 0.004, rng), rng.choice([3895, 16383, 65520])
    sharp, blurred = ((white * picture.clip(0, 1)).round().astype(np.uint16) for picture in pair)
    # Lamps rightly rise over that white, where the sharp picture is clipped too.
    return Case(sharp, blurred, kernel, command=lambda seen: restore(seen, kernel).image.clip(None, white))


def _by_colour(scene: np.ndarray, blurs: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    side = max(map(len, blurs))
    wide = np.dstack([np.pad(one, (side - len(one)) // 2) for one in blurs])
    return scene[side // 2 : -(side // 2), side // 2 : -(side // 2)], signal.fftconvolve(scene, wide, "valid", (0, 1))


def _fringes(rng: Generator) -> Case:
    lens, sizes = round_blur(rng, rng.uniform(1.4, 1.8)), rng.permutation([1, 1.3, 1.7])
    sharp, blurred = _by_colour(scene_from(rng, colour=True), [lens.scaled(size).kernel() for size in sizes])
    return Case(as_bytes(sharp), as_bytes(rng.normal(blurred, 0.005)))


def _coloured_stars(rng: Generator) -> Case:
    light = (rng.random((260, 260, 1)) < 5e-4) * rng.uniform(2e4, 3e5, (260, 260, 1)) * rng.uniform(0.7, 1.3, 3)
    blurs = [kernels.moffat(width, 4).numpy() for width in rng.uniform(3, 3.6) * rng.permutation([1, 1.2, 1.4])]
    sharp, blurred = _by_colour(100 + ndimage.gaussian_filter(light, (0.6, 0.6, 0)), blurs)
    return Case(sharp, rng.poisson(blurred).astype(np.float32))


def _film(rng: Generator) -> Case:
    sharp, blurred = shot(scene_from(rng, 200), round_blur(rng, rng.uniform(1.4, 2.4)).kernel(), 0, rng)
    frames = as_bytes(rng.normal(blurred, 0.01, (4, *blurred.shape)))
    return Case(np.stack([as_bytes(sharp)] * 4), frames, command=partial(through_command, axes="TYX"))


def _noisy_film(rng: Generator) -> Case:
    sharp, blurred = shot(scene_from(rng, 200), kernels.disk(2).numpy(), 0, rng)
    frames = as_bytes(rng.normal(blurred, rng.uniform(0.02, 0.03), (3, *blurred.shape)))
    return Case(np.stack([as_bytes(sharp)] * 3), frames, command=partial(through_command, axes="TYX"))


def _optics(wavelength: float, finer: int = 1) -> np.ndarray:
    voxel, shape = np.divide(VOXEL, finer), [finer * (side - 1) + 1 for side in (9, 15, 15)]
    return kernels.widefield(1.0, wavelength, 1.33, tuple(voxel), (shape[0], shape[1], shape[2])).numpy()


def _specimen(kernel: np.ndarray, rng: Generator) -> tuple[np.ndarray, np.ndarray]:
    beads = ndimage.gaussian_filter(1.0 * (rng.random(tuple(np.add(kernel.shape, (13, 39, 39)))) < 2e-3), 0.8)
    sharp, light = shot(3 + 3e4 * beads, kernel, 0, rng)
    return sharp, rng.poisson(light).astype(np.float32)


def _stains(rng: Generator) -> Case:
    emissions = [rng.uniform(430, 480), rng.uniform(600, 700)]
    blurs = (kernels.widefield(1.0, nm / 1000, 1.33, VOXEL).numpy() for nm in emissions)
    sharp, counts = map(np.stack, zip(*(_specimen(kernel, rng) for kernel in blurs), strict=True))
    channels = {"EmissionWavelength": emissions, "EmissionWavelengthUnit": ["nm"] * 2}
    run = partial(through_command, blur="widefield:1,0.45,1.33", axes="CZYX", Channel=channels, **spacing(VOXEL))
    return Case(sharp, counts, command=run)


def _finer_bead(rng: Generator) -> Case:
    wavelength, finer = rng.uniform(0.45, 0.65), int(rng.integers(2, 4))
    bead = _optics(wavelength, finer), tuple(np.divide(VOXEL, finer))
    run = partial(through_command, blur=bead, axes="ZYX", **spacing(VOXEL))
    return Case(*_specimen(_optics(wavelength), rng), command=run)


def _poor_bead(rng: Generator) -> Case:
    """It was cut from its stack with another beside it, or with no margin."""
    kernel, margin = _optics(rng.uniform(0.45, 0.65)), int(rng.choice([0, 9]))
    light = np.pad(kernel / kernel.max(), [(0, 0), (margin, margin), (margin, margin)])
    light += rng.uniform(0.4, 0.7) * bool(margin) * np.roll(light, rng.integers(7, 10, 2), (1, 2))
    return Case(*_specimen(kernel, rng), rng.poisson(100 + 2e4 * light), {"volume": True, "noise": "poisson"})


def _hot_pixels(picture: np.ndarray, rng: Generator) -> np.ndarray:
    return np.where(rng.random(picture.shape) < 2e-4, 1, picture)


def _lamps(rng: Generator) -> np.ndarray:
    return 0.3 * scene_from(rng) + 20 * ndimage.binary_dilation(rng.random((SIDE, SIDE)) < 1e-4, np.ones((4, 4)))


def _planet(rng: Generator) -> Case:
    radii = np.hypot(*(np.indices((SIDE, SIDE)) - SIDE / 2)) / rng.uniform(70, 120)
    kernel = kernels.moffat(rng.uniform(3, 6), 3).numpy()
    pair = shot((1 - radii**2).clip(0) ** 0.25 * (0.5 + 0.3 * scene_from(rng)), kernel, 0.001, rng)
    sharp, blurred = map(as_words, pair)
    return Case(sharp, blurred, kernel)


def _small_planet(rng: Generator) -> Case:
    radii, surface = np.hypot(*(np.indices((200, 200)) - 100)) / rng.uniform(45, 70), scene_from(rng, 200)
    scene = (1 - radii**2).clip(0) ** 0.25 * (0.6 + 0.08 * stats.zscore(surface, None))
    pair = shot(scene, kernels.gaussian(21, rng.uniform(1.8, 3)).numpy(), 0.001, rng)
    sharp, blurred = map(as_words, pair)
    return Case(sharp, blurred)


def _mildly_sharpened(rng: Generator) -> Case:
    sharp, blurred = shot(scene_from(rng), kernel := kernels.gaussian(25, rng.uniform(2.8, 3.8)).numpy(), 0.005, rng)
    detail = blurred - ndimage.gaussian_filter(blurred, rng.uniform(0.8, 1.5))
    return Case(as_bytes(sharp), as_bytes(blurred + rng.uniform(0.4, 1) * detail), kernel)


def _enlarged(rng: Generator) -> Case:
    sharp, blurred = shot(scene_from(rng, 170), round_blur(rng, rng.uniform(1.3, 1.8)).kernel(), 0.01, rng)
    factor = rng.uniform(1.5, 2.5)
    return Case(as_bytes(ndimage.zoom(sharp, factor)), as_bytes(ndimage.zoom(blurred, factor)))


def _stars(rng: Generator) -> Case:
    sky = 100 + ndimage.gaussian_filter((rng.random((160, 160)) < 2e-3) * rng.uniform(2e3, 1e5, (160, 160)), 0.6)
    sharp, light = shot(sky, kernel := kernels.moffat(rng.uniform(3, 4.5), 4).numpy(), 0, rng)
    return Case(sharp, rng.poisson(light).astype(np.float32), kernel, {"prior": "points"})


def _stack(rng: Generator) -> Case:
    kernel = _optics(rng.uniform(0.45, 0.65))
    return Case(*_specimen(kernel, rng), kernel, {"volume": True, "noise": "poisson"})


def _flickering(rng: Generator) -> Case:
    kernel = _optics(rng.uniform(0.45, 0.65))
    sharp, counts = _specimen(kernel, rng)
    gains = 1 + rng.uniform(0.04, 0.1) * stats.zscore(rng.standard_normal((len(counts), 1, 1)))
    return Case(sharp, np.asarray(counts * gains, np.float32), kernel, {"volume": True, "noise": "poisson"})


def _membranes(rng: Generator) -> Case:
    """Beads are best stopped early, and these need every iteration."""
    scene = volumes.specimen((20, 56, 56), int(rng.integers(1, 2**31)))
    return Case(
        *volumes.counts_of(scene, 10 ** rng.uniform(2.5, 4)), volumes.KERNEL, {"volume": True, "noise": "poisson"}
    )


def _photographed(
    grid: Callable[[tuple[int, ...], Generator], np.ndarray], night: bool = False, told: bool = False, side: int = 512
) -> Kind:
    def case(rng: Generator) -> Case:
        noise, quality = rng.uniform(0.015, 0.025) if night else rng.uniform(0.003, 0.01), int(rng.integers(80, 96))
        camera = Camera(2.2, 0.4, noise, 0.5, 0.6, 0.3 * rng.random(), 0, (0.8 * rng.random(), 1.2), None, 1, quality)
        scene = scene_from(rng, side)
        taken = frames.frame(lit(scene, 2.2, rng, kind=1.0 if night else 0.5), grid(scene.shape, rng), camera, rng)
        return Case(taken.sharp, taken.blurred, kernels.Field(taken.grid) if told else None)

    return case


def _roughly_known(night: bool) -> Kind:
    """With an error in the kernel such as a search leaves."""

    def case(rng: Generator) -> Case:
        spread = path(rng, rng.uniform(10, 30))
        found = _photographed(lambda shape, rng: spread.kernel()[None, None], night, side=SIDE)(rng)
        guess = Candidate.of_shake(rough_estimate(spread, rng.uniform(0.02, 0.1), rng))
        return found._replace(command=partial(under_guess, guess=guess.for_highlights() if night else guess.gentle()))

    return case


def _shaken(shortest: float, longest: float, roll: float) -> Callable[[tuple[int, ...], Generator], np.ndarray]:
    return lambda shape, rng: frames.turned_grid(shape, length := rng.uniform(shortest, longest), roll * length, rng)


def _soft_corners(shape: tuple[int, ...], rng: Generator) -> np.ndarray:
    squares, middle = np.linspace(-0.8, 0.8, 5) ** 2, rng.uniform(1.2, 1.8)
    return np.array([[kernels.gaussian(23, middle + 1.4 * (y + x)).numpy() for x in squares] for y in squares])


def _good(rng: Generator) -> Case:
    """A sharp subject, on a background that may be soft."""
    scene = scene_from(rng, 400)
    subject = ndimage.gaussian_filter(1.0 * (np.hypot(*(np.indices(scene.shape) - 170)) < rng.uniform(100, 300)), 3)
    picture = as_bytes(
        rng.normal(subject * scene + (1 - subject) * ndimage.gaussian_filter(scene, rng.uniform(2, 5)), 0.003)
    )
    return Case(picture, picture)


_GREY, _PRINT = plain(scene_from), plain(lambda rng: printed(rng)[..., 0] / 255)
_COLOUR, _JPEG = plain(lambda rng: scene_from(rng, colour=True)), plain(scene_from, _jpeg, 0.005)
_SHARPENED, _LAMPS = plain(scene_from, _sharpened, 0.005), plain(_lamps, noise=0.004)
_SCREENSHOT = plain(_screenshot, noise=0)
# Each with the number of its pictures.
KINDS: dict[str, tuple[Kind, int]] = {
    "given, 0.2% noise": (plain(scene_from, noise=0.002), 16),
    "given, 1% noise": (_GREY, 16),
    "given, 3% noise": (plain(scene_from, noise=0.03), 16),
    "given, colour": (_COLOUR, 16),
    "given, learned prior": (with_options(_GREY, prior="learned"), 16),
    "given, denoiser": (with_options(_GREY, prior=Denoiser(_denoised)), 4),
    "given, print": (_PRINT, 16),
    "given, full page": (plain(_full_page), 16),
    "given, heavy JPEG": (_JPEG, 16),
    "given, coarse grain": (plain(scene_from, _grain, 0), 16),
    "given, coarse grain in 16 bits": (plain(scene_from, _grain, 0, as_words), 4),
    "given, unsharp mask": (_SHARPENED, 16),
    "given, mild mask on a wide blur": (_mildly_sharpened, 4),
    "given, halftone": (plain(scene_from, _halftone, 0), 8),
    "given, screenshot": (_SCREENSHOT, 8),
    "given, black line": (_black_line(_GREY), 8),
    "given, low white": (_low_white, 8),
    "given, no noise": (plain(scene_from, noise=0), 16),
    "given, hot pixels": (plain(scene_from, _hot_pixels), 16),
    "given, clipped lamps": (_LAMPS, 8),
    "given, blurred light": (_in_light, 16),
    "given, long shake": (_long_shake, 8),
    "given, white paper": (plain(_white_paper), 8),
    "given, frame and stamp": (_framed, 8),
    "given, photon counts": (_counts, 8),
    "given, rough kernel": (_roughly_known(night=False), 12),
    "given, rough kernel at night": (_roughly_known(night=True), 12),
    "given, planet": (_planet, 8),
    "given, stars": (_stars, 4),
    "given, stack": (_stack, 4),
    "given, membranes": (_membranes, 4),
    "given, two stains": (_stains, 3),
    "given, finer bead": (_finer_bead, 3),
    "given, field": (_photographed(_shaken(12, 24, 0.6), told=True), 4),
    "unknown, 1% noise": (unknown(_GREY), 8),
    "unknown, print": (unknown(_PRINT), 4),
    "unknown, heavy JPEG": (unknown(_JPEG), 4),
    "unknown, unsharp mask": (unknown(_SHARPENED), 4),
    "unknown, clipped lamps": (unknown(_LAMPS), 4),
    "unknown, enlarged": (_enlarged, 4),
    "unknown, screenshot": (unknown(_SCREENSHOT), 4),
    "unknown, colour fringes": (_fringes, 4),
    "unknown, coloured stars": (_coloured_stars, 3),
    "unknown, film": (_film, 3),
    "unknown, noisy film": (_noisy_film, 4),
    "unknown, small planet": (_small_planet, 4),
    "unknown, mild mask on a wide blur": (unknown(_mildly_sharpened), 4),
    "unknown, slight shake": (_photographed(_shaken(6, 12, 0.3)), 4),
    "unknown, turning camera": (_photographed(_shaken(14, 26, 0.6)), 4),
    "unknown, night": (_photographed(_shaken(14, 26, 0.3), night=True), 4),
    "unknown, soft corners": (_photographed(_soft_corners), 4),
    "spoilt, flickering planes": (_flickering, 4),
    "mistaken, poor bead": (_poor_bead, 4),
    **mishaps.KINDS,
    "good photograph": (_good, 12),
}
