"""PSNR with and without the kernel, under generated blurs."""

from pathlib import Path

import numpy as np
import skimage.data
from scipy import signal
from tqdm import tqdm

from deblur import kernels, restore
from deblur.files.pictures import read_folder
from training.blurs import shake

from .scores import registered_psnr

SAMPLES = ("camera", "astronaut", "coffee", "chelsea")
BLURS = {
    "7×7 Gaussian, 0.2% noise": (kernels.gaussian(), 0.002),
    "7×7 Gaussian, 1%": (kernels.gaussian(), 0.01),
    "7×7 Gaussian, 3%": (kernels.gaussian(), 0.03),
    "disk of radius 4.3, 1%": (kernels.disk(4.3), 0.01),
    "motion of 16 px, 1%": (kernels.motion(16, 32), 0.01),
    "shake of 25 px, 1%": (shake(np.random.default_rng(0), 12, 600), 0.01),
    "shake of 55 px, 0.5%": (shake(np.random.default_rng(1), 27, 1500), 0.005),
}


def table(folder: Path | None) -> str:
    scenes = list(read_folder(folder).values()) if folder else [getattr(skimage.data, name)() / 255 for name in SAMPLES]
    lines, rng = (
        ["| blur | as it came | `tv` | `learned` | `tv`, blur not given |", "|---|---|---|---|---|"],
        np.random.default_rng(0),
    )
    for name, (kernel, noise) in tqdm(BLURS.items(), unit="blur", leave=False, disable=None):
        figures = []
        for scene in map(np.atleast_3d, scenes):
            blurred = signal.fftconvolve(scene, kernel.numpy()[..., None], "valid", axes=(0, 1))
            top, left = (side // 2 for side in kernel.shape)
            pair = scene[top : top + blurred.shape[0], left : left + blurred.shape[1]], rng.normal(blurred, noise)
            sharp, seen = ((255 * picture.clip(0, 1)).round().astype(np.uint8) for picture in pair)
            results = restore(seen, kernel), restore(seen, kernel, prior="learned"), restore(seen)
            figures.append([registered_psnr(image, sharp) for image in (seen, *(result.image for result in results))])
        lines.append(f"| {name} | {' | '.join(f'{figure:.2f}' for figure in np.mean(figures, 0))} |")
    return "\n".join(lines)
