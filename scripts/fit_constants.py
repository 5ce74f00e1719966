"""Halve and double each constant in turn, and keep a change that gains on the whole and harms no kind of picture.

The pictures are of the benchmark's kinds, but not those of its baseline. Only those that read a constant are rerun.
"""

import sys
from pathlib import Path
from statistics import fmean

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from bench import constants
from deblur.cli.arguments import Parser, positive

FIRST_PICTURE = 100  # past those of the baseline
LEAST_GAIN, MOST_LOSS = 0.03, 0.1  # dB: over all kinds that read the constant, and on any one of them

Gains = dict[tuple[str, int], float]  # by kind and number


def changes_by_kind(new: Gains, old: Gains) -> dict[str, float]:
    kinds = dict.fromkeys(kind for kind, _ in new)
    return {kind: fmean(new[key] - old[key] for key in new if key[0] == kind) for kind in kinds}


def is_better(changes: dict[str, float]) -> bool:
    return fmean(changes.values()) > LEAST_GAIN and min(changes.values()) > -MOST_LOSS


def summary(changes: dict[str, float]) -> str:
    """The mean, and the kind that falls most."""
    worst = min(changes, key=changes.__getitem__)
    harm = f" ({worst.split(', ')[-1]} {changes[worst]:+.2f})" if changes[worst] <= -MOST_LOSS else ""
    return f"{fmean(changes.values()):+.2f}{harm}"


def main() -> None:
    parser = Parser(description=__doc__)
    parser.add_argument("places", nargs="+", metavar="MODULE[.NAME]", help="such as engine.photons or its .LIFT")
    parser.add_argument("--kinds", nargs="+", default=["given"], metavar="WORD", help="as in quality.py")
    parser.add_argument("--pictures", type=positive(int), default=4, help="of each kind (default: %(default)s)")
    given = parser.parse_args()

    from bench.gains import case_of, gain, kinds_with

    try:
        named = ([one] if one.split(".")[-1].isupper() else constants.numbers_in(one) for one in given.places)
        values = {place: constants.value_of(place) for places in named for place in places}
        kinds = kinds_with(given.kinds)
    except (ImportError, AttributeError, ValueError) as error:
        parser.error(str(error))
    if others := [place for place, value in values.items() if type(value) not in (int, float)]:
        parser.error(f"{others[0]} is not a number")
    cases = {(kind, n): case_of(kind, FIRST_PICTURE + n) for kind in kinds for n in range(given.pictures)}
    present, read = Gains(), {}
    for key, case in cases.items():
        present[key], read[key] = constants.with_names_read(gain, case)

    print("| constant | value | dB for half | dB for twice | fitted |\n|---|---|---|---|---|")
    for place, value in values.items():
        homes, trials = constants.homes(place), dict[float, Gains]()
        if not (readers := [key for key in cases if homes & read[key]]):
            print(f"| {place} | {value} | not read | not read | |", flush=True)
            continue
        for other in type(value)(value / 2), 2 * value:
            constants.replace(place, other)
            trials[other] = {key: gain(cases[key]) for key in readers}
        changes = {other: changes_by_kind(gains, present) for other, gains in trials.items()}
        better = [other for other in changes if is_better(changes[other])]
        fitted = max(better, key=lambda other: fmean(changes[other].values()), default=value)
        constants.replace(place, fitted)
        present |= trials.get(fitted, {})
        print(f"| {place} | {value} | {' | '.join(map(summary, changes.values()))} | {fitted} |", flush=True)


if __name__ == "__main__":
    main()
