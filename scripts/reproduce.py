"""Rerun the three experiments of Alakoya and Mewomo (2024): Tables 1 to 3 and Figures 1 to 16."""

import sys
from pathlib import Path

PROJECT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(PROJECT))

from deblur.cli.arguments import Parser
from deblur.files.atomic import write_atomically
from deblur.files.errors import FileError, naming


def reproduce_into(output: Path, images: Path | None) -> None:
    from tqdm import tqdm

    from deblur.paper import originals, reproduction

    found = originals.find_originals(images, PROJECT)
    if found is None:
        print(originals.HOW_TO_SUPPLY, file=sys.stderr)
    with tqdm(total=reproduction.RUNS, unit="run") as bar:
        for name, content in reproduction.reproduce(found or originals.stand_ins(), bar.update):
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
    arguments = parser.parse_args()
    try:
        reproduce_into(arguments.output, arguments.images)
    except FileError as error:
        sys.exit(f"{parser.prog}: error: {error}")


if __name__ == "__main__":
    main()
