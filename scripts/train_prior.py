"""Train the learned prior on a folder of sharp pictures. Run the same command again to resume."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from deblur.cli.arguments import Parser, device_name, positive
from deblur.cli.machines import Rank
from deblur.files.errors import FileError


def main() -> None:
    parser = Parser(description=__doc__)
    add = parser.add_argument
    add("images", type=Path, help="a folder of at least two sharp pictures")
    add("-o", "--output", type=Path, default=Path("runs/prior"), metavar="DIR", help="default: %(default)s")
    add("--start", type=Path, metavar="WEIGHTS", help="a learned.safetensors to train further (default: new weights)")
    add("--camera", action="store_true", help="train weights for real photographs, to ship as camera.safetensors")
    add("--steps", type=positive(int), default=6500, help="default: %(default)s")
    add("--seed", type=positive(int, or_zero=True), default=0)
    add(
        "--every",
        type=positive(int),
        default=500,
        metavar="STEPS",
        help="validate and save this often (default: %(default)s)",
    )
    add("--device", type=device_name, help="default: the best present")
    given = parser.parse_args()

    from deblur.files.pictures import read_folder
    from training.loop import train

    try:
        photographs = list(read_folder(given.images).values())
        if len(photographs) < 2:
            raise FileError(given.images, "training needs at least two pictures, since one is held out")
        device = str(Rank().device(given.device))
        best = train(photographs, given.output, given.steps, given.seed, given.every, device, given.start, given.camera)
    except FileError as error:
        sys.exit(f"{parser.prog}: error: {error}")
    print(f"{given.output / 'learned.safetensors'}: {best:.2f} dB on the held-out pictures")


if __name__ == "__main__":
    main()
