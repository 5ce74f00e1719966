"""Finds lone stars, and averages them into a kernel: their own core, on the wings of a Moffat profile."""

import math

import numpy as np
from scipy import ndimage, optimize

BRIGHT, DARK = 15.0, 3.0  # sigmas of the sky
CROWDED = 0.4  # of the light above the sky: as much seems to lie below it where sources crowd and lift the median
MOST_STARS, FEWEST_STARS, BRIGHTEST = 60, 5, 20
NARROWEST, WIDEST = 1.6, 24.0  # FWHM in pixels; a narrower peak is a hot pixel or a cosmic ray, or needs no help
ALIKE = 1.25  # the stars of one picture differ in width by less than this factor
LEAST_SHARE = 0.4  # of the brightest peaks must be such stars


def measured_kernel(grey: np.ndarray, clipping: float, insist: bool) -> np.ndarray | None:
    """NaN in `grey` is missing."""
    missing = np.isnan(grey)
    if missing.all():
        return None
    grey = np.where(missing, np.nanmedian(grey), grey)
    light = grey - _sky(grey)
    noise = _noise(grey, missing) + 1e-6 * light.max()
    smooth = ndimage.gaussian_filter(light, 1)
    peaks = np.argwhere(
        (smooth == ndimage.maximum_filter(smooth, 7)) & (smooth > BRIGHT * noise / (3 if insist else 1))
    )
    peaks = peaks[np.argsort(-smooth[tuple(peaks.T)], kind="stable")][: 4 * MOST_STARS]
    widths = np.array([_width(light, peak) for peak in peaks])
    usable = (widths > NARROWEST) & (widths < WIDEST)
    if not usable.any():
        return None
    # Galaxies and pairs are wider than stars, and nothing real is narrower. Faint peaks may be a galaxy's knots.
    fwhm = float(np.quantile(widths[usable][:BRIGHTEST], 0.3))
    usable &= (widths < ALIKE * fwhm) & (widths > fwhm / ALIKE)
    reach, is_field = math.ceil(3 * fwhm), usable[widths > NARROWEST][:BRIGHTEST].mean() >= LEAST_SHARE
    stamps = []
    for peak in peaks[usable]:
        window = tuple(slice(max(0, place - reach - 2), place + reach + 3) for place in peak)
        near = abs(peaks - peak).max(1) <= reach + fwhm
        alone = (smooth[tuple(peaks[near].T)] > 0.1 * smooth[tuple(peak)]).sum() == 1
        saturated = grey[window].max() >= clipping or (grey[window] == grey[window].max()).sum() > 3
        if alone and not saturated and light[window].shape == (2 * reach + 5,) * 2 and not missing[window].any():
            stamps.append(_centred(light[window], fwhm)[2:-2, 2:-2])
    if not stamps or not (insist or (is_field and len(stamps) >= FEWEST_STARS)):
        return None
    return _kernel(np.array(stamps[:MOST_STARS]), fwhm, insist)


def has_dark_detail(grey: np.ndarray) -> bool:
    """Whether more than noise lies below the sky, as in a street at night. NaN is missing."""
    grey = np.where(missing := np.isnan(grey), np.nanmedian(grey), grey)
    light = ndimage.gaussian_filter(grey - _sky(grey), 1.5)
    most = np.quantile(light, 0.95)  # a few lamps do not lift the median
    below, above = (np.sqrt(np.mean(part**2)) for part in (light.clip(max=0), light.clip(0, most)))
    return bool(below > max(DARK * _noise(grey, missing), CROWDED * above))


def _noise(grey: np.ndarray, missing: np.ndarray) -> float:
    return 1.05 * float(np.median(abs(np.diff(grey, axis=1))[~missing[:, 1:]]))


def _sky(grey: np.ndarray, block: int = 32) -> np.ndarray:
    wide = np.pad(grey, [(0, -side % block) for side in grey.shape], "reflect")
    medians = np.median(wide.reshape(len(wide) // block, block, -1, block), (1, 3))
    return ndimage.zoom(medians, block, order=1, mode="nearest", grid_mode=True)[: len(grey), : grey.shape[1]]


def _width(light: np.ndarray, peak: np.ndarray) -> float:
    """The diameter of a disk as large as what lies above half the peak."""
    corner = np.maximum(peak - int(WIDEST), 0)
    stamp = light[tuple(slice(start, place + int(WIDEST) + 1) for start, place in zip(corner, peak, strict=True))]
    share = stamp / max(light[tuple(peak)], 1e-30)
    labels, _ = ndimage.label(share > 0.3)
    own = share[labels == labels[tuple(peak - corner)]]
    return 2 * math.sqrt(((own - 0.3) / 0.4).clip(0, 1).sum() / math.pi)


def _centred(stamp: np.ndarray, fwhm: float) -> np.ndarray:
    places = np.indices(stamp.shape) - len(stamp) // 2
    centre = np.zeros(2)
    for _ in range(8):
        weights = stamp.clip(0) * np.exp(-((places - centre[:, None, None]) ** 2).sum(0) / (0.7 * fwhm**2))
        centre = (places * weights).sum((1, 2)) / weights.sum()
    return ndimage.shift(stamp, -centre, mode="nearest")


def _kernel(stamps: np.ndarray, fwhm: float, insist: bool) -> np.ndarray | None:
    reach = stamps.shape[1] // 2
    inside = np.hypot(*(np.indices(stamps.shape[1:]) - reach)) <= fwhm
    fluxes = stamps[:, inside].sum(1)
    shapes = stamps / fluxes[:, None, None]
    # A weighted median, which a neighbour or a cosmic ray in one stamp does not move.
    star = np.quantile(shapes, 0.5, axis=0, weights=fluxes.clip(1e-30, np.quantile(fluxes, 0.8)), method="inverted_cdf")

    def moffat(numbers: np.ndarray, reach: int) -> np.ndarray:
        height, across, down, skew, beta, _ = numbers
        y, x = np.indices((2 * reach + 1,) * 2) - reach
        return height * (1 + (across * x + skew * y) ** 2 + (down * y) ** 2) ** -beta

    start, scale = np.array([star.max(), 1 / fwhm, 1 / fwhm, 0, 3, 0]), np.sqrt(abs(star) + 0.003 * star.max())
    bounds = [0, 0, 0, -5, 1.5, -1], [np.inf, 5, 5, 5, 20, 1]
    fit = optimize.least_squares(lambda p: ((moffat(p, reach) + p[5] - star) / scale).ravel(), start, bounds=bounds).x
    rest = star - fit[5] - moffat(fit, reach)
    if not insist and np.linalg.norm(rest) > 0.15 * np.linalg.norm(
        star
    ):  # streaks or disks, as lamps leave in a photograph
        return None
    wing = math.ceil(1.5 * fwhm)
    core = np.exp(-((np.hypot(*(np.indices(star.shape) - reach)) / (1.5 * fwhm)) ** 4))
    kernel = (moffat(fit, reach + wing) + np.pad(rest * core, wing)).clip(0)
    return kernel / kernel.sum()
