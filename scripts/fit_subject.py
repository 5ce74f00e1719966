"""Fit the numbers that tell a sharp subject, on good photographs: python scripts/fit_subject.py FOLDER..."""

import sys
from collections.abc import Iterator
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import numpy as np
import torch
from numpy.random import Generator
from PIL import Image
from scipy import optimize

from deblur.estimate.blur.pyramid import Pyramid
from deblur.estimate.blur.smear import Smear
from deblur.estimate.search.subject import cues
from deblur.files import formats
from training.blurs import log_uniform
from training.camera import Camera, lit
from training.frames import frame, turned_grid
from training.spreads import NO_BLUR, round_blur

COST_OF_A_WRECK = 2  # of taking a good photograph for blurred, over that of the converse


def versions(path: Path, rng: Generator) -> Iterator[tuple[np.ndarray, bool]]:
    """Each with whether it is good. A camera's whole frame gives several, since there are few of those."""
    original = Image.open(path).convert("L")
    for side in (1024, 1200, 1450) if max(original.size) > 1500 else (max(original.size),):
        (picture := original.copy()).thumbnail((side, side), Image.Resampling.LANCZOS)
        scene, camera = np.asarray(picture) / 255, Camera.drawn(rng)._replace(zoom=1)
        light, length = lit(scene, camera.gamma, rng), log_uniform(rng, 6, 30)
        round_one = round_blur(rng, rng.uniform(1.3, 3)).kernel()[None, None]
        blur = turned_grid(scene.shape, length, 0.4 * length, rng)[1::3, 1::3] if rng.random() < 0.8 else round_one
        yield frame(light, blur, camera, rng).blurred, False
        yield (
            np.asarray(picture)
            if rng.random() < 0.5
            else frame(light, NO_BLUR.kernel()[None, None], camera, rng).blurred,
            True,
        )


def main(folders: list[str]) -> None:
    rng, rows = np.random.default_rng(0), []
    for path in (path for folder in folders for path in sorted(Path(folder).iterdir()) if formats.by_suffix(path)):
        for pixels, is_good in versions(path, rng):
            picture = torch.tensor(pixels)[None, None]
            rows.append(
                [*cues(pyramid := Pyramid(picture, None, None, 251, picture.device)), 1, is_good, Smear(pyramid).common]
            )
    terms, good = np.array(rows)[:, :3], np.array(rows)[:, 3] > 0

    def loss(coefficients: np.ndarray) -> float:
        return np.where(good, COST_OF_A_WRECK, 1) @ np.logaddexp(0, np.where(good, -1, 1) * (terms @ coefficients))

    fitted = optimize.minimize(loss, np.zeros(3)).x
    print(f"COEFFICIENTS = {tuple(fitted.round(2).tolist())}")
    print(f"WIDEST = {np.quantile(terms[good, 1], 0.95):.1f}")
    print(f"SMEARED = {np.quantile(np.array(rows)[good, 4], 0.95):.2f}")
    for name, odds in ("good", terms[good] @ fitted), ("blurred", terms[~good] @ fitted):
        print(f"{(odds > 0).sum()} of {len(odds)} {name} pictures pass for sharp")


if __name__ == "__main__":
    main(sys.argv[1:]) if sys.argv[1:] else sys.exit(__doc__)
