"""A measured kernel lies on a ground and off centre. Each clean-up comes with a note."""

import numpy as np
import torch
from torch import Tensor


def cleaned_bead(kernel: Tensor, axes: int) -> tuple[Tensor, list[str]]:
    """One kernel of unit sum, less any camera offset. One that is being trained, or a stack of them, is left alone."""
    if kernel.requires_grad or kernel.ndim != axes:
        return kernel, []
    bead, notes = without_camera_offset(kernel.numpy(force=True).astype(np.float64))
    return torch.from_numpy(bead / bead.sum()).to(kernel) if notes else kernel, notes


def without_camera_offset(kernel: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Stricter than `without_ground`, since a computed kernel's wings must stay: the ground must be even, and heavy."""
    if min(kernel.shape) < 5:
        return kernel, []
    rim = _rim(kernel)
    ground = np.median(rim)
    grain, peak = 1.5 * np.median(abs(rim - ground)), kernel.max() - ground
    even = (
        grain < min(0.35 * ground, 0.1 * peak) and (abs(kernel - ground) <= max(3 * grain, 0.002 * peak)).mean() > 0.4
    )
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
    bead, moved = centred(bead, always_crop=True)
    return bead, [
        "an even background, such as a camera's offset, is taken off the kernel",
        *moved,
    ]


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
