"""Fit two tests under a given kernel: the odds that make an overlay sure, and the weights of the signs of light."""

import sys
from itertools import product
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import numpy as np
import torch

from bench.cases import OTHER_SCENES, Case
from bench.gains import case_of, gain
from deblur.cli.arguments import Parser, positive
from deblur.engine.model import Model
from deblur.estimate.input import Input
from deblur.estimate.pixels.glare import grey_of
from deblur.estimate.pixels.outliers import Screened
from deblur.estimate.pixels.stop_band import StopBand
from deblur.estimate.search.light import signs_of_light
from deblur.judge.mixing import stored
from deblur.judge.overlays import overlay_odds
from deblur.tensors.colour import ToneCurve

AS_STORED = ["0.2% noise", "1% noise", "3% noise", "print", "white paper", "heavy JPEG", "coarse grain"]
FIRST = 400  # past the pictures of the baseline
WORTHS, PRICES = (2.0, 4.0, 6.0, 8.0, 12.0), np.arange(0, 0.8, 0.05)


@torch.no_grad()
def measured(case: Case) -> tuple[float, ...]:
    """The highest odds of an overlay, what the solve in light gains over the other, and the two signs of light."""
    model, like = Model(torch.tensor(case.blur).float()[None, None], clipping=251), torch.zeros(1, 1, 1, 1)
    source = Input(pixels := torch.tensor(case.blurred)[None, None], None, like, ToneCurve(255), 255)
    grey, known, clipped = (one.float() for one in Screened.of(source, grey_of(pixels, None, like), model.kernel, 251))
    planes = StopBand(grey, known, model.kernel, clipped, (pixels == 0) * known).planes()
    light, plain = (gain(case._replace(options={"exact": True, "linear": way})) for way in (True, False))
    odds = overlay_odds(stored("overlays").like(planes), planes)
    return float(odds.max()), light - plain, *(signs_of_light(source, model) or (0, -np.inf))


if __name__ == "__main__":
    parser = Parser(description=__doc__)
    parser.add_argument("scenes", type=Path, help="a folder of sharp PNG pictures")
    parser.add_argument("--count", type=positive(int), default=60, help="pictures of a kind (default: %(default)s)")
    given = parser.parse_args()
    OTHER_SCENES.extend(sorted(given.scenes.glob("*.png")))
    if not OTHER_SCENES:
        sys.exit(f"{parser.prog}: error: {given.scenes}: no PNG picture is there")
    counts = {"blurred light": 5 * given.count} | dict.fromkeys(AS_STORED, given.count)
    cases = (case_of(f"given, {kind}", FIRST + n) for kind, count in counts.items() for n in range(count))
    odds, better, quieter, others = np.array([measured(case) for case in cases]).T
    lost = {
        (worth, price): np.mean(better.clip(0) - better * (worth * quieter + others > price))
        for worth, price in product(WORTHS, PRICES)
    }
    least = min(lost.values())
    print(f"SURE = {odds.max():.1f}\nThe wrong tone costs at least {least:.2f} dB on average. Within 0.01 dB of that:")
    for worth, price in (pair for pair, loss in lost.items() if loss < least + 0.01):
        print(f"QUIET_WORTH, PRICE = {worth:.1f}, {price:.2f}")
