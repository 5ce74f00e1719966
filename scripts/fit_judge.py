"""Fit the constants that choose a blur, on a folder of sharp pictures under generated blurs.

Each picture is searched once as it is and once blurred. Every finalist of the search is tried, and the grid point whose
choices gain most is printed, for deblur/estimate/blur/judge.py and search.py.
"""

import itertools
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import numpy as np
from tqdm import tqdm

from bench.scores import registered_psnr
from deblur import restore
from deblur.accept import accept
from deblur.cli.arguments import Parser
from deblur.estimate.blur import judge, search
from deblur.estimate.blur.pyramid import Pyramid
from deblur.estimate.blur.together import run_together
from deblur.files.errors import FileError
from deblur.files.pictures import read_folder
from training.photographs import photograph

HARM = 3  # a dB that is lost counts this many times
UNSEEN = 40  # dB; a smaller change to a sharp picture is no harm
GRID = {
    "SPARSITY_WEIGHT": (0, 0.1, 0.2, 0.3, 0.5, 1),
    "SCORE_IF_SOFT": (0.02, 0.04, 0.06, 0.08),
    "SCORE_IF_BLURRED": (0, 0.015, 0.03, 0.045),
}

Trial = tuple[search.Finalists, dict[int, float]]  # with the gain of each kernel, by its id


def tried(blurred: np.ndarray, sharp: np.ndarray) -> Trial:
    request = accept(blurred)
    pyramid = Pyramid(request.batch, None, request.given.tone, 251, request.batch.device)
    (found,) = run_together([search.finalists(pyramid, False, False, lambda share: None)])
    kernels = [one.kernel for one in (found.shake, found.fitted) if one]
    before = min(registered_psnr(blurred, sharp), UNSEEN)
    return found, {
        id(kernel): min(registered_psnr(restore(blurred, kernel).image, sharp), UNSEEN) - before for kernel in kernels
    }


def outcome(trials: list[Trial], point: tuple[float, ...]) -> tuple[float, float, int]:
    """The merit, the mean gain, and the number of pictures that lose over 0.5 dB."""
    judge.SPARSITY_WEIGHT, search.SCORE_IF_SOFT, search.SCORE_IF_BLURRED = point
    gains = np.array([gain.get(id(search.verdict(found).kernel), 0.0) for found, gain in trials])
    return float(np.where(gains < 0, HARM * gains, gains).mean()), float(gains.mean()), int((gains < -0.5).sum())


def main() -> None:
    parser = Parser(description=__doc__)
    parser.add_argument("images", type=Path, help="a folder of sharp pictures, of about 500 to 1000 px a side")
    parser.add_argument("--every", type=int, default=1, metavar="N", help="take every Nth picture")
    given = parser.parse_args()
    try:
        scenes = list(read_folder(given.images).values())[:: given.every]
    except FileError as error:
        sys.exit(f"{parser.prog}: error: {error}")
    trials = []
    for seed, scene in enumerate(tqdm(scenes, unit="picture", disable=None)):
        scene = np.dstack([scene] * 3) if scene.ndim == 2 else scene
        shot, unblurred = photograph(scene, np.random.default_rng(seed)), (255 * scene).round().astype(np.uint8)
        trials += [tried(shot.blurred, shot.sharp), tried(unblurred, unblurred)]
    shipped = judge.SPARSITY_WEIGHT, search.SCORE_IF_SOFT, search.SCORE_IF_BLURRED
    best = max(itertools.product(*GRID.values()), key=lambda point: outcome(trials, point))
    for name, point in ("shipped", shipped), ("best", best):
        _, gain, harmed = outcome(trials, point)
        print(
            f"{name}: {dict(zip(GRID, point, strict=True))}: "
            f"{2 * gain:.2f} dB gained per blurred picture, {harmed} of {len(trials)} harmed"
        )


if __name__ == "__main__":
    main()
