"""The gain in dB on each kind of picture, beside the stored baseline, so that no gain hides a loss."""

import json
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from bench import constants
from deblur.cli.arguments import Parser

BASELINE = Path(__file__).with_name("bench") / "quality.json"
# Where proposals nearly tie, rounding picks one, so another processor can move a single picture by more than a kind.
MEAN_SLACK, WORST_SLACK = 0.2, 0.5
# No search for a shake is among them, since CI may run on any processor.
QUICK = ["given, 1%", "given, col", "given, clipped", "given, sta", "spoilt", "mistaken", "enlarged", "film", "good"]


def has_fallen(now: list[float], then: list[float]) -> bool:
    """Each is a kind's mean and its worst."""
    return now[0] < then[0] - MEAN_SLACK or now[1] < then[1] - WORST_SLACK


def main(arguments: list[str] | None = None) -> int:
    parser = Parser(description=__doc__)
    parser.add_argument("words", nargs="*", help="run only the kinds whose names hold one of these")
    parser.add_argument("--quick", action="store_true", help="run the part that CI runs, in about two minutes")
    parser.add_argument("--record", action="store_true", help="store the figures as the new baseline, if none fell")
    parser.add_argument("--fallen", action="append", default=[], metavar="KIND", help="let --record lower this kind")
    parser.add_argument(
        "--scenes", type=Path, metavar="FOLDER", help="take its PNG files, and hold them to no baseline"
    )
    parser.add_argument(
        "--times", type=int, default=1, metavar="N", help="with --scenes, take N times as many pictures"
    )
    constants.add_setting(parser)
    given = parser.parse_args(arguments)
    if given.set and given.record:
        parser.error("the baseline is of the constants as they are, so --record takes no --set")
    if given.scenes and given.record:
        parser.error("the baseline is of its own pictures, so --record takes no --scenes")
    if given.times < 1 or (given.times > 1 and not given.scenes):
        parser.error("--times must be at least 1, and needs --scenes")
    scenes = sorted(given.scenes.glob("*.png")) if given.scenes else []
    if given.scenes and not scenes:
        parser.error(f"{given.scenes}: it holds no PNG file")
    constants.apply_settings(parser, given.set)

    from bench.cases import OTHER_SCENES
    from bench.gains import case_of, gain, kinds_with
    from bench.kinds import KINDS

    try:
        names = kinds_with(given.words + QUICK * given.quick)
    except ValueError as error:
        parser.error(str(error))
    OTHER_SCENES[:] = scenes
    baseline, fallen = {} if scenes else json.loads(BASELINE.read_text()), []
    print("| kind | pictures | mean | worst | baseline's mean | baseline's worst |\n|---|---|---|---|---|---|")
    for name in names:
        figures = [gain(case_of(name, number)) for number in range(given.times * KINDS[name][1])]
        now = [round(sum(figures) / len(figures), 2), round(min(figures), 2)]
        then, baseline[name] = baseline.get(name, now), now
        cells = [f"{figure:.2f}" for figure in now] + [f"{figure:.2f}" * (not scenes) for figure in then]
        print(f"| {name} | {len(figures)} | {' | '.join(cells)} |", flush=True)
        fallen += [name] * (has_fallen(now, then) and not (given.record and name in given.fallen))
    if fallen:
        print(f"\nfallen: {'; '.join(fallen)}" + "\nnothing is recorded unless --fallen names each" * given.record)
    elif given.record:
        rows = (f"  {json.dumps(name)}: {baseline[name]}" for name in KINDS if name in baseline)
        BASELINE.write_text("{\n" + ",\n".join(rows) + "\n}\n")
    return int(bool(fallen))


if __name__ == "__main__":
    sys.exit(main())
