"""What a FITS file's headers say about its images. Beyond the standard, these are the usual pipelines' conventions."""

import math
import re
from typing import Any

import numpy as np

# Extensions by name: those in which zero marks no data, those in which it marks good data, and other companions.
WEIGHTS = r"WHT|WGT|WEIGHTS?|WMAP|IVAR|INVVAR|CONF(IDENCE)?|EXPMAP"
FLAGS = r"DQ|MASK|MSK|BPM|BADPIX|FLAGS?|QUAL(ITY)?"
ERRORS = r"ERR(OR)?S?|VAR(IANCE)?|UNCERT\w*|SIGMA|RMS|STAT|NOISE|CTX|CON|AREA|SAMP|TIME"
# Mask planes, as Rubin's and Hyper Suprime-Cam's MP_ cards name them, whose pixels hold no light of the sky.
BAD_PLANES = r"BAD|SAT(URATED)?|INTRP|CR|EDGE|NO_DATA|SUSPECT|UNMASKEDNAN|VIGNETTED|ITL_DIP|STREAK"
DO_NOT_USE = 1  # JWST's and Roman's first bit. The others only say what was met and mended
MOSAIC_KEYS, SATURATION_KEYS = ("BAYERPAT", "COLORTYP", "CFAIMAGE"), ("SATURATE", "SATLEVEL", "SATURLEV", "MAXADU")


def science(hdus: list[Any], notes: list[str]) -> dict[int, Any]:
    """The extensions named SCI; or else the first image, and those named like it, as a camera's detectors are."""
    images = {n: hdu for n, hdu in enumerate(hdus) if _is_image(hdu)}
    if not images:
        raise ValueError("it holds no image")
    pictures = {n: hdu for n, hdu in images.items() if not _has_role(hdu, f"{WEIGHTS}|{FLAGS}|{ERRORS}")}
    pictures = pictures or dict([next(iter(images.items()))])
    family = (
        "SCI" if any(_family(hdu) == "SCI" for hdu in pictures.values()) else _family(next(iter(pictures.values())))
    )
    chosen = {n: hdu for n, hdu in pictures.items() if _family(hdu) == family}
    if others := [hdu.name or f"number {n}" for n, hdu in pictures.items() if n not in chosen]:
        notes.append(
            f"these image extensions are kept as they are: {', '.join(others[:8])}" + ", ..." * (len(others) > 8)
        )
    return chosen


def good_pixels(hdus: list[Any], number: int, notes: list[str]) -> np.ndarray | None:
    """By the weights and flags that belong to this image."""
    image = hdus[number]
    good: Any = None
    peers = [n for n, hdu in enumerate(hdus) if _is_image(hdu) and _family(hdu) == _family(image)]
    for role, is_weight in (WEIGHTS, True), (FLAGS, False):
        planes = [hdu for hdu in hdus if hdu is not image and _is_image(hdu) and _has_role(hdu, role)]
        if len(peers) > 1:  # They go with the images by version or, if those are all 1, in turn.
            by_version = len({hdus[n].ver for n in peers}) > 1
            planes = (
                [hdu for hdu in planes if hdu.ver == image.ver]
                if by_version
                else planes[peers.index(number) :: len(peers)]
            )
        for hdu in planes:
            fits = hdu.shape in (image.shape, image.shape[-2:])
            usable = fits and (hdu.data > 0 if is_weight else _defects(hdu, hdus[0].header) == 0)
            if np.mean(usable) < (1e-9 if is_weight else 0.5):  # some pipelines mark the good pixels instead
                notes.append(f"its {hdu.name} extension is not used: it has another shape, or would hide most pixels")
            elif not np.all(usable):
                notes.append(f"pixels that its {hdu.name} extension marks as bad have no say, and stay as they are")
                good = usable if good is None else good & usable
    return good


def _defects(flags: Any, primary: Any) -> np.ndarray:
    """The flags, less those that the file's own convention does not call bad."""
    if flags.data.dtype.kind not in "iu":
        return flags.data
    planes = {
        key[3:]: bit
        for header in (primary, flags.header)
        for key in map(str.upper, header)
        if key.startswith("MP_") and type(bit := _value(header, key)) is int and 0 <= bit < 63
    }
    if planes:
        bad = {1 << bit for name, bit in planes.items() if re.fullmatch(BAD_PLANES, name)}
        return flags.data.astype(np.int64) & sum(bad)
    is_webbs = str(_value(primary, "TELESCOP")).strip().upper() in ("JWST", "ROMAN")
    return flags.data & DO_NOT_USE if is_webbs else flags.data


def require_no_mosaic(hdu: Any, primary: Any) -> None:
    patterns = (str(_value(header, key)).strip().upper() for header in (hdu.header, primary) for key in MOSAIC_KEYS)
    if not is_colour(hdu) and any(re.fullmatch(r"[RGBCMY]{4,}|BAYER\w*|X-?TRANS", pattern) for pattern in patterns):
        raise ValueError("it is a colour camera's Bayer mosaic, whose colours sharpening would mix; demosaic it first")


def is_colour(hdu: Any) -> bool:
    """Three planes, with a card that calls them RGB or that is left from the mosaic."""
    said = " ".join(str(_value(hdu.header, key)) for key in ("CTYPE3", "COLORSPC", "CSPACE")).upper()
    return len(hdu.shape) == 3 and hdu.shape[0] == 3 and ("RGB" in said or "BAYERPAT" in hdu.header)


def saturation(*headers: Any) -> float | None:
    return next(filter(None, (_size(header, key) for header in headers for key in SATURATION_KEYS)), None)


def sampling(header: Any) -> tuple[float | None, float]:
    """A pixel's size in arcseconds; and, for a model of the optics, how many of its pixels span the camera's."""
    arcseconds = _size(header, "PIXELSCL") or _size(header, "PIXSCALE") or _step_on_sky(header)
    factor = _size(header, "DET_SAMP") or _size(header, "OVERSAMP") or 1 / (_size(header, "PSF_SAMP") or 1)
    return arcseconds or None, 1 if str(_value(header, "EXTNAME")).startswith("DET_") else factor


def _step_on_sky(header: Any) -> float:
    """Along a row, in arcseconds: the first column of the CD matrix, or else of CDELT times the PC matrix."""
    if not re.match(r"RA|DEC|[A-Z]L(ON|AT)|[A-Z]{2}L[NT]", str(_value(header, "CTYPE1"))):
        return 0
    column = [_size(header, f"CD{axis}_1") for axis in (1, 2)]
    if not any(column):
        turn = [_size(header, f"PC{axis}_1") or _size(header, f"PC00{axis}001") for axis in (1, 2)]
        steps = [_size(header, f"CDELT{axis}") or float(any(turn)) for axis in (1, 2)]
        turn[0] = turn[0] if "PC1_1" in header or "PC001001" in header else 1
        column = [step * share for step, share in zip(steps, turn, strict=True)]
    units = {"arcsec": 1, "arcmin": 60, "mas": 1e-3, "rad": 3600 * 180 / math.pi}
    step = math.hypot(*column) * units.get(str(_value(header, "CUNIT1")).strip().lower(), 3600)
    return 0 if step == 3600 else step  # a degree is the standard's default, and no measurement


def _is_image(hdu: Any) -> bool:
    return bool(hdu.is_image and len(hdu.shape) > 1 and all(hdu.shape))


def _has_role(hdu: Any, names: str) -> bool:
    return any(re.fullmatch(rf"({names})\d*", word) for word in re.split(r"[\W_]+", hdu.name.upper()))


def _family(hdu: Any) -> str:
    """CCD1 and CCD2 are one family, and so are CHIP1.INT and CHIP2.INT."""
    return re.sub(r"[\W_]*\d+", "", hdu.name.upper())


def _value(header: Any, key: str) -> Any:
    try:
        return header.get(key)
    except Exception:  # a card that astropy cannot parse
        return None


def _size(header: Any, key: str) -> float:
    value = _value(header, key)
    return abs(float(value)) if type(value) in (int, float) and math.isfinite(value) else 0
