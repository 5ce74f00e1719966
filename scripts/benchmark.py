"""Quality and time of deblur beside its peers, on the 7x7 Gaussian with 1% noise. The peers: pip install ".[bench]"."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from deblur.cli.arguments import Parser, device_name, positive
from deblur.cli.machines import Rank
from deblur.files.atomic import write_atomically
from deblur.files.errors import FileError, naming


def main() -> None:
    parser = Parser(description=__doc__)
    add = parser.add_argument
    add("--images", type=Path, metavar="DIR", help="sharp pictures (default: two samples of scikit-image)")
    add(
        "--size",
        type=positive(int),
        default=512,
        help="the side of the crop that is taken from each (default: %(default)s)",
    )
    add("--device", type=device_name, help="for deblur and deepinv; the others use the CPU (default: the best present)")
    add("--plot", type=Path, default=Path("results/benchmark.png"), metavar="FILE", help="default: %(default)s")
    add("--compiled", action="store_true", help="also time the compiled layer, which takes over a minute to build")
    instead = parser.add_argument_group("instead").add_mutually_exclusive_group().add_argument
    instead("--costs", action="store_true", help="how deblur's own time grows, and where it goes")
    instead("--volume", action="store_true", help="a widefield stack, beside Richardson-Lucy")
    instead("--photograph", action="store_true", help="the whole command on a 12 MP JPEG: time and peak memory")
    instead("--stack", action="store_true", help="the same on a stack of 64x1024x1024, which takes a CPU long")
    given = parser.parse_args()
    if given.size < 64:
        parser.error("--size must be at least 64")

    from bench import comparison, costs, volumes, whole_runs
    from deblur import plots

    try:
        device = Rank().device(given.device)
        tables = {
            "volume": lambda: volumes.table(device),
            "photograph": lambda: whole_runs.photograph_table(str(device)),
            "stack": lambda: whole_runs.stack_table(str(device)),
        }
        if chosen := next((name for name in tables if getattr(given, name)), None):
            print(f"{comparison.hardware(device)}\n\n{tables[chosen]()}")
            return
        cases = comparison.make_cases(given.images, given.size)
        title = f"{len(cases)} picture(s) of up to {given.size - 6}x{given.size - 6}, {comparison.hardware(device)}"
        print(f"{title}\n")
        if given.costs:
            print(costs.table(cases[0], device))
            return
        runs = comparison.compare(cases, device, given.compiled)
        print(comparison.table(runs))
        figure = plots.quality_against_time(
            title, {name: [(run.seconds, run.psnr) for run in row] for name, row in runs.items()}
        )
        with naming(given.plot, "cannot be written: "):
            write_atomically(given.plot, plots.rendered(figure, given.plot.suffix), overwrite=True)
    except FileError as error:
        sys.exit(f"{parser.prog}: error: {error}")
    print(f"\nThe plot is {given.plot}")


if __name__ == "__main__":
    main()
