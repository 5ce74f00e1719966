"""How often a photograph with no flags gains, stays as it was, or loses. Plans are kept, so a rerun only solves."""

import hashlib
import sys
import time
from collections import defaultdict
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import numpy as np

import deblur
from bench import constants
from bench.photographs import Photograph, photograph
from bench.scores import registered_psnr
from deblur.cli.arguments import Parser, positive
from deblur.files import formats

NOTICED = 0.3  # dB, within which a picture counts as staying


def outcome(shot: Photograph, folder: Path, search: bool) -> tuple[float, float, float, str]:
    """The gain in dB, the seconds of the search and of the solve, and what was found."""
    path, start = folder / f"{hashlib.sha256(shot.blurred.data).hexdigest()[:16]}.npz", time.process_time()
    if search or not path.exists():
        found = deblur.examine(shot.blurred, shot.blur)
        assert isinstance(found, deblur.Plan)
        found.save(path)
    plan, examined = deblur.Plan.load(path), time.process_time()
    image = deblur.restore(shot.blurred, plan=plan).image
    solved, gain = time.process_time(), registered_psnr(image, shot.sharp) - registered_psnr(shot.blurred, shot.sharp)
    return gain, examined - start, solved - examined, plan.models[0].family


def main() -> None:
    parser = Parser(description=__doc__)
    parser.add_argument("folders", nargs="*", type=Path, help="of sharp photographs (default: scikit-image's samples)")
    parser.add_argument("--count", type=positive(int), default=200, help="default: %(default)s")
    parser.add_argument("--plans", type=Path, default=Path("results/survey"), help="default: %(default)s")
    parser.add_argument("--search", action="store_true", help="examine anew, as a change to the search needs")
    constants.add_setting(parser)
    given = parser.parse_args()
    constants.apply_settings(parser, given.set)
    if missing := [folder for folder in given.folders if not folder.is_dir()]:
        parser.error(f"{missing[0]}: no such folder")
    sources = [path for folder in given.folders for path in sorted(folder.iterdir()) if formats.by_suffix(path)]

    rows = defaultdict(list)
    for number in range(given.count):
        *figures, family = outcome(shot := photograph(number, sources), given.plans, given.search)
        print(f"{number:3} {shot.kind}: {family}, {figures[0]:.2f} dB", file=sys.stderr, flush=True)
        rows[shot.kind].append(figures)
    rows["all"] = [row for own in rows.values() for row in own]
    print("| kind | pictures | gain | stay | lose | mean dB | worst dB | search s | solve s |\n" + "|---" * 9 + "|")
    for kind, own in rows.items():
        gains, searches, solves = np.transpose(own)
        shares = (f"{share.mean():.0%}" for share in (gains > NOTICED, abs(gains) <= NOTICED, gains < -NOTICED))
        numbers = (f"{number:.2f}" for number in (gains.mean(), gains.min(), searches.mean(), solves.mean()))
        print(f"| {kind} | {len(own)} | {' | '.join([*shares, *numbers])} |")


if __name__ == "__main__":
    main()
