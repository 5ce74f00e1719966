"""Train one of the judge's networks on folders of sharp pictures. Run the same command again to resume."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from deblur.cli.arguments import Parser, positive
from deblur.files import formats
from deblur.files.errors import FileError, naming

HELD_OUT = 11  # every eleventh picture
GENERATED = 30  # pictures of each kind


def main() -> None:
    parser = Parser(description=__doc__)
    add = parser.add_argument
    add("network", choices=("judge", "focus", "smear", "halos", "overlays"))
    add("images", type=Path, nargs="+", help="folders of sharp pictures")
    add("-o", "--output", type=Path, default=Path("runs/judge"), metavar="DIR", help="default: %(default)s")
    add("--examples", type=positive(int), default=5000, help="default: %(default)s")
    add("--steps", type=positive(int), default=12000, help="default: %(default)s")
    add("--start", type=Path, metavar="FILE", help="weights to train further")
    add("--seed", type=positive(int, or_zero=True), default=0)
    add("--every", type=positive(int), default=500, metavar="STEPS", help="validate and save (default: %(default)s)")
    given = parser.parse_args()

    import numpy as np
    from PIL import Image

    from training.lessons import LESSONS
    from training.shots import Album
    from training.unets import VALIDATION_EXAMPLES, examples, train

    lesson, rng = LESSONS[given.network], np.random.default_rng(given.seed)
    try:
        with naming(given.images[0]):
            paths = [path for folder in given.images for path in sorted(folder.iterdir()) if formats.by_suffix(path)]
            if len(paths) < 2:
                raise ValueError("training needs at least two pictures, since one is held out")
            album = Album((Image.open(path) for n, path in enumerate(paths) if n % HELD_OUT), rng, GENERATED)
            others = Album(map(Image.open, paths[::HELD_OUT]), rng, generated=2)
        with naming(given.output):
            folder, count = given.output / f"{lesson.name}-{given.seed}", min(given.examples, VALIDATION_EXAMPLES)
            held_out = examples(lesson, others, folder / "held-out", range(count), given.seed + 1)
            pool = examples(lesson, album, folder / "examples", range(given.examples), given.seed)
            score = train(lesson, pool, held_out, folder, given.steps, given.seed, given.every, given.start)
    except FileError as error:
        sys.exit(f"{parser.prog}: error: {error}")
    print(f"{folder / lesson.name}.safetensors: {score:.3f} on the held-out pictures")


if __name__ == "__main__":
    main()
