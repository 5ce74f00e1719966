"""The blurs of telescopes and microscopes."""

import math
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from .shapes import checked_side, finished, require_positive
from .specs import MAX_KERNEL_SAMPLES, MAX_KERNEL_SIDE, require_possible

FIRST_ZERO = 3.8317059702  # of J₁
AIRY_RINGS = 4  # out to here lies 95% of the light
STEPS = 100  # radii at which the light is computed, within the first dark ring
COARSEST = 32  # first zeros a pixel: the root of 1,000, so midway between micrometres and nanometres
LOST_LIGHT, LONGEST_WING = 0.002, 8  # a Moffat kernel ends where this share is left outside, or at this many FWHM


def airy(first_zero: float) -> Tensor:
    """Diffraction at a round aperture, with its first dark ring `first_zero` pixels from the centre."""
    require_positive("first_zero", first_zero)

    def light(radii: Tensor) -> Tensor:
        phase = (FIRST_ZERO / first_zero * radii).clamp_min(1e-9)
        return (torch.special.bessel_j1(phase) / phase).square()

    offsets = _offsets(AIRY_RINGS * first_zero)
    return finished(_over_pixels(light, offsets, offsets, (1, 1), first_zero))


def moffat(fwhm: float, beta: float) -> Tensor:
    """Seeing: (1 + (r/α)²)^−β, `fwhm` pixels wide at half its height. A smaller `beta` gives broader wings."""
    require_positive("fwhm", fwhm)
    if not 1 < beta < math.inf:
        raise ValueError(f"beta must be finite and above 1, got {beta}")
    alpha = fwhm / (2 * math.sqrt(math.expm1(math.log(2) / beta)))
    reach = alpha * math.sqrt(math.expm1(min(-math.log(LOST_LIGHT) / (beta - 1), 50)))
    # At the pixels' centres, since a FWHM that is measured on stars has the pixel's own area in it already.
    offsets = _offsets(min(reach, LONGEST_WING * fwhm))
    return finished(torch.exp(-beta * (torch.hypot(offsets[:, None], offsets) / alpha).square().log1p()))


def widefield(
    na: float,
    wavelength: float,
    index: float,
    voxel: tuple[float, float, float],
    shape: tuple[int, int, int] | None = None,
) -> Tensor:
    """A widefield microscope's blur as (Z, Y, X), by scalar diffraction from an evenly lit pupil with no aberration.

    `wavelength` (of the emission) and `voxel` (z, y, x) are in micrometres, and `index` is the immersion medium's.
    By default the kernel reaches three axial resolutions up and down, and holds most of the cone of light there.
    """
    require_possible(na, wavelength, index)
    if len(voxel) != 3 or (shape is not None and len(shape) != 3):
        raise ValueError(f"voxel and shape must each be (z, y, x), got {voxel} and {shape}")
    for size in voxel:
        require_positive("the voxel's size", size)
    first_zero = 0.61 * wavelength / na
    if min(voxel[1:]) > COARSEST * first_zero:
        raise ValueError(
            f"a voxel of {voxel[2]:g} is far wider than the blur of {first_zero:.2g}; is it in micrometres?"
        )
    if shape is None:
        depth = 3 * wavelength / (index - math.sqrt(index**2 - na**2))
        radius = 0.7 * depth * math.tan(min(math.asin(na / index), 1)) + 2 * wavelength / na
        sides = [2 * math.ceil(reach / size) + 1 for reach, size in zip((depth, radius, radius), voxel, strict=True)]
    else:
        sides = [checked_side("each side", side) for side in shape]
    if max(sides) > MAX_KERNEL_SIDE or math.prod(sides) > MAX_KERNEL_SAMPLES:
        raise ValueError(
            f"the kernel would be {'x'.join(map(str, sides))}, which is over the limit; is the voxel in micrometres?"
        )
    z, y, x = (
        (torch.arange(side, dtype=torch.float64) - (side - 1) // 2) * size
        for side, size in zip(sides, voxel, strict=True)
    )
    furthest = math.hypot(y.abs().max() + voxel[1], x.abs().max() + voxel[2])
    radii = torch.linspace(0, furthest, min(2 + math.ceil(STEPS * furthest / first_zero), 50_000), dtype=torch.float64)
    wave = 2 * math.pi / wavelength
    rings = min(4000, max(200, math.ceil(2 * wave * float(na * radii.max() + index * z.abs().max()))))
    rho = (torch.arange(rings, dtype=torch.float64) + 0.5) / rings
    defocus = wave * torch.outer(z, (index**2 - (na * rho) ** 2).sqrt())
    fields = [torch.special.bessel_j0(wave * na * torch.outer(rho, part)) for part in radii.split(4096)]
    light = torch.cat(
        [((defocus.cos() * rho) @ field).square() + ((defocus.sin() * rho) @ field).square() for field in fields], 1
    )

    def light_at(distances: Tensor) -> Tensor:
        steps = distances / radii[1]
        return torch.lerp(light[:, steps.long()], light[:, steps.long() + 1], steps.frac())

    return finished(_over_pixels(light_at, y, x, voxel[1:], first_zero))


def _over_pixels(
    light: Callable[[Tensor], Tensor], y: Tensor, x: Tensor, pixel: tuple[float, ...], first_zero: float
) -> Tensor:
    """What each pixel gathers on its whole area, by Gauss's rule. `light` is a function of the radius."""
    count = min(3 + math.floor(4 * max(pixel) / first_zero), 24)
    nodes, weights = (part.tolist() for part in np.polynomial.legendre.leggauss(count))
    total = torch.zeros((), dtype=torch.float64)
    for down, across in np.ndindex(count, count):
        radii = torch.hypot(y[:, None] + nodes[down] * pixel[0] / 2, x + nodes[across] * pixel[1] / 2)
        total = total + weights[down] * weights[across] * light(radii)
    return total


def _offsets(reach: float) -> Tensor:
    side = checked_side("the kernel's size", 2 * math.ceil(reach) + 1)
    return torch.arange(side, dtype=torch.float64) - side // 2
