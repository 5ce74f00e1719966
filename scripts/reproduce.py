"""Rerun the three experiments of Alakoya and Mewomo (2024): Tables 1 to 3 and Figures 1 to 16."""

import argparse
import sys
from pathlib import Path

PROJECT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(PROJECT))

from deblur.cli.arguments import Parser, positive
from deblur.files.atomic import write_atomically
from deblur.files.errors import FileError, naming


def reproduce_into(given: argparse.Namespace) -> None:
    from tqdm import tqdm

    from deblur import kernels
    from deblur.paper import originals, reproduction, restoration

    output, asked = given.output, {name: getattr(given, name) for name in reproduction.Variation._fields}
    if given.kernel:
        with naming(f"--blur {given.kernel}"):
            asked["kernel"] = restoration.blur_of(
                kernels.load(given.kernel) if Path(given.kernel).is_file() else given.kernel
            )
    with naming("--solver"):
        restoration.named(given.solvers or ())
    asked = {name: value for name, value in asked.items() if value is not None}
    variation = reproduction.Variation(**asked) if asked or given.pictures else None
    found = {path.stem: originals.read_grey(path) for path in given.pictures}
    if len(found) < len(given.pictures):
        raise FileError(given.pictures[-1], "two pictures have the same name, and would share their figures")
    if not (found := found or originals.find_originals(given.images, PROJECT) or {}):
        print(originals.HOW_TO_SUPPLY, file=sys.stderr)
    images = found or originals.stand_ins()
    with tqdm(total=len(images) * len(variation.solvers) if variation else reproduction.RUNS, unit="run") as bar:
        for name, content in reproduction.reproduce(images, bar.update, variation):
            with naming(output / name, "cannot be written: "):
                write_atomically(output / name, content, overwrite=True)
    print((output / "tables.md").read_text())
    print(f"The tables, figures and SNR per iteration are in {output}")


def main() -> None:
    parser = Parser(description=__doc__)
    parser.add_argument(
        "--images", type=Path, metavar="DIR", help="a folder with MATLAB's pout, cell, shadow and cameraman"
    )
    parser.add_argument(
        "-o", "--output", type=Path, default=Path("results/paper"), metavar="DIR", help="default: %(default)s"
    )
    add = parser.add_argument_group("to vary Example 5.3, and run only that").add_argument
    add("pictures", nargs="*", type=Path, metavar="IMAGE", help="sharp pictures, in place of the paper's")
    add(
        "--solver", dest="solvers", type=lambda text: text.split(","), metavar="A,B", help="names, or numbers as in 7.4"
    )
    add("--blur", dest="kernel", metavar="SPEC", help="as deblur takes it (default: gaussian:7,4)")
    add("--noise", type=positive(float, or_zero=True), metavar="S", help="as a share of white (default: 0.001)")
    add("--iterations", type=positive(int), metavar="N", help="default: 300")
    arguments = parser.parse_args()
    try:
        reproduce_into(arguments)
    except FileError as error:
        sys.exit(f"{parser.prog}: error: {error}")


if __name__ == "__main__":
    main()
