"""A measured kernel lies on a ground and off centre. Each clean-up comes with a note."""

import numpy as np
import torch
from torch import Tensor

SECOND_BEAD = "the kernel shows more than one bead, so the fainter is taken out; --exact keeps it"
CUT_OFF = (
    "the bead is cropped too tight to show its background, so its darkest part is taken off as the camera's offset"
)


def cleaned_bead(kernel: Tensor, axes: int) -> tuple[Tensor, list[str]]:
    """One kernel of unit sum, less any camera offset. One that is being trained, or a stack of them, is left alone."""
    if kernel.requires_grad or kernel.ndim != axes:
        return kernel, []
    bead, moved = unwrapped(kernel.numpy(force=True).astype(np.float64))
    bead, notes = without_camera_offset(bead)
    notes = moved + notes
    return torch.from_numpy(bead / bead.sum()).to(kernel) if notes else kernel, notes


def unwrapped(kernel: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """An FFT takes a kernel with its centre at the first entry, so that it lies in the corners."""
    if min(kernel.shape) < 8:
        return kernel, []
    light, middle = abs(kernel) - abs(kernel).min(), tuple(slice(side // 4, side - side // 4) for side in kernel.shape)
    if not light[middle].sum() < 0.05 * light.sum() < np.fft.fftshift(light)[middle].sum() / 16:
        return kernel, []
    # A kernel that only lies off centre does not go on at the far side.
    if not any(min(half.sum() for half in np.array_split(light, 2, axis)) > 0 for axis in range(kernel.ndim)):
        return kernel, []
    shifted = np.fft.fftshift(kernel)
    reach = abs(np.argwhere(shifted) - np.array(kernel.shape) // 2).max(0)
    wide = np.pad(shifted, [(0, 1 - side % 2) for side in kernel.shape])
    window = tuple(slice(side // 2 - far, side // 2 + far + 1) for side, far in zip(kernel.shape, reach, strict=True))
    return wide[window], [
        "the kernel has its origin in the corner, as an FFT takes it, and is centred; --exact keeps it"
    ]


def without_camera_offset(kernel: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Stricter than `without_ground`, since a computed kernel's wings must stay: the ground must be even, and heavy."""
    if min(kernel.shape) < 5:
        return kernel, []
    rim = _rim(kernel)
    ground = np.median(rim)
    grain, peak = 1.5 * np.median(abs(rim - ground)), kernel.max() - ground
    level = (abs(kernel - ground) <= max(3 * grain, 0.002 * peak)).sum()
    # A small disk or box has an even rim too, but no more than that.
    even = grain < min(0.35 * ground, 0.1 * peak) and level > max(0.4 * kernel.size, rim.size)
    if (floor := _floor_of_tight_crop(kernel, ground)) is not None:
        return (kernel - floor).clip(0), [CUT_OFF]
    if not even or ground * kernel.size < 0.25 * kernel.sum():
        return kernel, []
    from scipy import ndimage  # slow to import, and rarely needed

    # The faint skirt shows only once it is smoothed.
    light = kernel - ground
    smooth = ndimage.uniform_filter(light, 3, mode="nearest")
    noise = 1.5 * np.median(abs(_rim(smooth) - np.median(_rim(smooth))))
    labels, _ = ndimage.label(smooth > max(3 * noise, 1e-4 * peak))
    top = np.unravel_index(smooth.argmax(), kernel.shape)
    bead = np.where(light > 4 * grain, light, smooth).clip(0) * (labels == labels[top])
    if not labels[top] or not bead.any():
        return kernel, []
    bead, doubled = _without_neighbour(bead)
    bead, moved = centred(bead, always_crop=True)
    return bead, ["an even background, such as a camera's offset, is taken off the kernel", *doubled, *moved]


def _floor_of_tight_crop(stack: np.ndarray, ground: float) -> float | None:
    """Of a measured bead whose own light reaches the sides. It has grain, whose higher differences grow."""
    if stack.ndim != 3:
        return None
    second, fourth = (np.median(abs(np.diff(stack, order))) for order in (2, 4))
    if fourth <= 1.3 * second:
        return None
    floor, noise = float(np.quantile(stack, 0.05)), 1.5 * fourth / 70**0.5
    return floor if ground - floor > 2.5 * noise and floor * stack.size > 0.1 * stack.sum() else None


def _without_neighbour(stack: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """It is a fainter copy of the bead, so taking off a shifted share of the rest, again and again, leaves one."""
    from scipy import ndimage  # slow to import, and rarely needed

    smooth = ndimage.uniform_filter(stack, 3, mode="nearest")
    labels, count = ndimage.label(smooth > 0.2 * smooth.max())
    if stack.ndim != 3 or count < 2:
        return stack, []
    peaks = ndimage.maximum(smooth, labels, np.arange(1, count + 1))
    first, second = np.argsort(peaks)[:-3:-1]
    cores = (smooth * (labels == n + 1) * (smooth > peaks[n] / 2) for n in (first, second))
    start, end = (np.array(ndimage.center_of_mass(core)) for core in cores)
    if np.hypot(*(end - start)[1:]) < 3:  # a lobe along the axis is the bead's own
        return stack, []
    bead = stack
    for _ in range(max(stack.shape) // 3):
        bead = stack - peaks[second] / peaks[first] * ndimage.shift(bead, end - start, order=1)
    return bead.clip(0), [SECOND_BEAD]


def without_ground(kernel: np.ndarray, white: float) -> tuple[np.ndarray, list[str]]:
    """For a picture of a kernel, which may also be dark on light."""
    rim = _rim(kernel)
    ground, span = np.median(rim), np.ptp(kernel)
    grain = 1.5 * np.median(abs(rim - ground))
    level = abs(kernel - ground) <= max(3 * grain, 0.002 * span)
    # A kernel that fills its picture, such as a cut-off Gaussian, has no ground.
    even = grain < 0.03 * span and level.mean() > 0.4 and (abs(rim - ground) <= 0.1 * span).mean() > 0.8
    # Nor has one whose wings fade towards its corners, as an optical one's do.
    fades = 0 < ground < 0.002 * span and grain > 0.1 * ground
    if not (ground and even and min(kernel.shape) > 4) or fades:
        return kernel, []
    dark = ground - kernel.min() > kernel.max() - ground
    kernel = ((ground - kernel if dark else kernel - ground) * (abs(kernel - ground) > 4 * grain)).clip(0)
    return kernel, [
        f"a ground of {ground / white:.3g} is taken off the kernel" + ", which is dark on light" * bool(dark)
    ]


def centred(kernel: np.ndarray, always_crop: bool = False) -> tuple[np.ndarray, list[str]]:
    """On its centre of mass; a volume, whose skirt may be cut off unevenly, on that of its bright core."""
    core = kernel if kernel.ndim == 2 else (kernel - kernel.max() / 2).clip(0)
    middle, places = (np.array(kernel.shape) - 1) / 2, np.argwhere(core)
    centre = np.average(places, 0, core[core != 0])
    is_off = abs(centre - middle).max() > 1
    if not is_off and max(kernel.shape) <= 128 and not always_crop:
        return kernel, []
    places = np.argwhere(kernel) - (np.round(centre) if is_off else middle).astype(int)
    reach = abs(places).max(0)
    moved = np.zeros(2 * reach + 1)
    moved[tuple((places + reach).T)] = kernel[kernel != 0]
    shifts = [
        f"{shift:+d} px in {axis}"
        for shift, axis in zip(np.round(middle - centre).astype(int)[::-1], "xyz", strict=False)
        if shift
    ]
    return moved, [f"the kernel is centred, by {' and '.join(shifts)}"] * bool(is_off)


def _rim(kernel: np.ndarray) -> np.ndarray:
    return np.concatenate([kernel.take([0, -1], axis).ravel() for axis in range(kernel.ndim)])
