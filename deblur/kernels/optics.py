"""The blurs of telescopes and microscopes, sampled at the pixels' centres."""

import math

import torch
from torch import Tensor

from .shapes import checked_side, require_positive, unit_sum
from .specs import MAX_KERNEL_SAMPLES, MAX_KERNEL_SIDE, require_possible

FIRST_ZERO = 3.8317059702  # of J₁
AIRY_RINGS = 4  # out to here lies 95% of the light
LOST_LIGHT, LONGEST_WING = 0.002, 8  # a Moffat kernel ends where this share is left outside, or at this many FWHM


def airy(first_zero: float) -> Tensor:
    """Diffraction at a round aperture, with its first dark ring `first_zero` pixels from the centre."""
    require_positive("first_zero", first_zero)
    phase = (FIRST_ZERO / first_zero * _radii(AIRY_RINGS * first_zero)).clamp_min(1e-9)
    return unit_sum((torch.special.bessel_j1(phase) / phase).square())


def moffat(fwhm: float, beta: float) -> Tensor:
    """Seeing: (1 + (r/α)²)^−β, `fwhm` pixels wide at half its height. A smaller `beta` gives broader wings."""
    require_positive("fwhm", fwhm)
    if not 1 < beta < math.inf:
        raise ValueError(f"beta must be finite and above 1, got {beta}")
    alpha = fwhm / (2 * math.sqrt(math.expm1(math.log(2) / beta)))
    reach = alpha * math.sqrt(math.expm1(min(-math.log(LOST_LIGHT) / (beta - 1), 50)))
    return unit_sum(torch.exp(-beta * (_radii(min(reach, LONGEST_WING * fwhm)) / alpha).square().log1p()))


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
    radii, which = torch.hypot(y[:, None], x).unique(return_inverse=True)
    wave = 2 * math.pi / wavelength
    rings = min(4000, max(200, math.ceil(2 * wave * float(na * radii.max() + index * z.abs().max()))))
    rho = (torch.arange(rings, dtype=torch.float64) + 0.5) / rings
    defocus = wave * torch.outer(z, (index**2 - (na * rho) ** 2).sqrt())
    fields = [torch.special.bessel_j0(wave * na * torch.outer(rho, part)) for part in radii.split(4096)]
    light = torch.cat(
        [((defocus.cos() * rho) @ field).square() + ((defocus.sin() * rho) @ field).square() for field in fields], 1
    )
    return unit_sum(light[:, which])


def _radii(reach: float) -> Tensor:
    side = checked_side("the kernel's size", 2 * math.ceil(reach) + 1)
    offsets = torch.arange(side, dtype=torch.float64) - side // 2
    return torch.hypot(offsets[:, None], offsets)
