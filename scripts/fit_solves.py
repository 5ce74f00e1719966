"""Fit the constants of the solves under a rough kernel, on simulated shots of a folder of sharp pictures.

Each in turn is halved and doubled, and takes the new value if that gains over a tenth of a dB.
"""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import numpy as np
import torch
from PIL import Image
from torch import Tensor

from bench import constants
from deblur.accept import accept
from deblur.answer import solved
from deblur.cli.arguments import Parser, positive
from deblur.estimate.candidates import Candidate, Estimate
from deblur.estimate.examine import under_estimate
from deblur.files.errors import FileError
from deblur.files.pictures import read_folder
from training.blurs import log_uniform
from training.shots import Album, Shot
from training.snapshots import rough_estimate
from training.spreads import path

PLACES = (
    "engine.shadows.UNSURE",
    "engine.shadows.MOST_UNSURE",
    "engine.lamps.VEIL",
    "engine.lamps.CURVATURE",
    "engine.lamps.EDGE",
    "engine.methods.LAMP_ITERATIONS",
    "engine.methods.ROUGH_ITERATIONS",
    "estimate.candidates.KERNEL_ERROR",
    "estimate.candidates.GENTLE",
    "estimate.statistics.ERROR_SLACK",
    "estimate.statistics.EXCESS_TRUST",
    "estimate.statistics.MOST_INFLATION",
)
SIDE, LEAST_GAIN = 224, 0.1


def gain(shot: Shot, kernel: Tensor) -> float:
    """In dB: the mean of what the usual solve and that for lamps gain."""
    request, shake, gains = accept(shot.blurred), Candidate.of_shake(kernel)._replace(in_light=True), []
    for candidate in shake.gentle(), shake.for_lamps():
        group = under_estimate(request.batch, request.given, request.method, 0, Estimate(kernel, (candidate,)))
        restored = solved(group, request, lambda share: None).image[0, 0].numpy()
        before, after = (np.mean((one.astype(float) - shot.sharp) ** 2) + 0.25 for one in (shot.blurred, restored))
        gains.append(10 * np.log10(before / after))
    return float(np.mean(gains))


def main() -> None:
    parser = Parser(description=__doc__)
    parser.add_argument("images", type=Path, help="a folder of sharp pictures")
    parser.add_argument("places", nargs="*", default=PLACES, metavar="MODULE.NAME", help="default: all that matter")
    parser.add_argument("--shots", type=positive(int), default=48, help="half are at night (default: %(default)s)")
    given, rng, cases = parser.parse_args(), np.random.default_rng(0), list[tuple[Shot, Tensor]]()
    try:
        pictures = read_folder(given.images).values()
        values = [constants.value_of(place) for place in given.places]
    except (FileError, ImportError, AttributeError, ValueError) as error:
        parser.error(str(error))
    album = Album((Image.fromarray(np.uint8(255 * one)) for one in pictures), rng, generated=2)
    while len(cases) < given.shots:
        spread, lighting = path(rng, log_uniform(rng, 8, 36)), rng.uniform(*((0, 0.8), (0.8, 1))[len(cases) % 2])
        if (shot := album.shot(rng, SIDE, spread, uneven=False, lighting=lighting)).camera.gamma != 1:
            cases.append((shot, rough_estimate(spread, log_uniform(rng, 0.02, 0.12), rng)))

    def score(place: str, value: float) -> float:
        constants.replace(place, value)
        return float(np.mean([gain(*case) for case in cases]))

    present = score(given.places[0], values[0])
    print("| constant | value | dB for half | dB for twice | fitted |\n|---|---|---|---|---|")
    for place, value in zip(given.places, values, strict=True):
        changes = {other: score(place, other) - present for other in (type(value)(value / 2), 2 * value)}
        best = max(changes, key=changes.__getitem__) if max(changes.values()) > LEAST_GAIN else value
        constants.replace(place, best)
        present += changes.get(best, 0)
        print(f"| {place} | {value} | {' | '.join(f'{one:+.2f}' for one in changes.values())} | {best} |", flush=True)


if __name__ == "__main__":
    with torch.no_grad():
        main()
