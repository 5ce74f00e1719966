"""The command's arguments. Nothing here imports torch, so that mistakes are answered at once."""

import argparse
import math
import os
import re
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn

from .. import __version__
from ..choices import ESTIMATED, PRIORS, SOLVERS
from ..files import formats
from ..kernels.specs import FORMS, PAPER_BLUR, Spec
from .text import one_line

BLURS = " | ".join([*(f"{family}:{form}" for family, form in FORMS.items()), "a kernel file", *ESTIMATED, "none"])
PLOT_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")


@dataclass(frozen=True)
class Flags:
    inputs: list[str]
    output: str | None
    blur: Spec | Path | str
    simulate: bool
    reference: Path | None
    prior: str
    solvers: tuple[str, ...]  # the first one's result is saved
    noise: float | str | None
    strength: float
    iterations: int | None
    linear: bool | None
    mask: Path | None
    region: tuple[int, int, int, int] | None
    voxel: tuple[float, float, float] | None
    recursive: bool
    overwrite: bool
    batch_size: int
    max_pixels: int
    device: str | None
    plot: str | None  # as typed, since a last slash marks a folder
    save_kernel: str | None
    history: str | None
    plans: Path | None
    amount: float
    exact: bool
    check: bool
    json: bool


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {one_line(message)}\n")


def parse(argv: Sequence[str] | None) -> Flags:
    parser = _parser()
    words = list(sys.argv[1:] if argv is None else argv)
    # argparse forgets the `--` that ends the flags, once those are mixed with the names.
    end = words.index("--") if "--" in words else len(words)
    given = parser.parse_intermixed_args(
        words[:end] + [f"./{name}" if name[:1] == "-" else name for name in words[end + 1 :]]
    )
    given.blur = given.blur or (PAPER_BLUR if given.simulate else "auto")
    if given.simulate and given.reference:
        parser.error("--simulate takes IMAGE itself as the reference, so leave out --reference")
    if given.prior == "learned" and given.solvers != ("itsegm",):
        parser.error("--prior learned has its own iteration, so leave out --solver")
    if given.prior == "learned" and given.noise == "poisson":
        parser.error("--prior learned has seen only photographs, so leave out --noise poisson")
    if given.prior == "l1" and given.noise == "poisson":
        parser.error("--prior l1 goes with Gaussian noise; for --noise poisson, the prior is points")
    if given.linear and (given.noise == "poisson" or given.prior == "points"):
        parser.error("photon counts are light already, so leave out --linear")
    if given.prior == "learned" and isinstance(given.blur, Spec) and given.blur.family == "widefield":
        parser.error("--prior learned has seen only flat photographs, and takes no --blur widefield")
    if len(given.solvers) > 1 and not (given.simulate or given.reference):
        parser.error("several solvers are compared by their SNR, so give --simulate or --reference")
    if given.prior == "points" and isinstance(given.noise, float) and not given.simulate:
        parser.error("--prior points measures the photon noise itself, so leave out --noise")
    for flag in "output", "simulate", "reference", "plot", "save_kernel", "history", "plans":
        if given.check and getattr(given, flag):
            parser.error(f"--check restores and writes nothing, so leave out --{flag.replace('_', '-')}")
    if given.check and given.blur != "auto":
        parser.error("--check looks for no blur, so leave out --blur")
    if given.plot and not names_folder(given.plot) and Path(given.plot).suffix.lower() not in PLOT_SUFFIXES:
        parser.error(f"--plot {given.plot}: the name must end in one of {', '.join(PLOT_SUFFIXES)}")
    kernel_file = given.save_kernel and not names_folder(given.save_kernel)
    if kernel_file and formats.by_suffix(Path(given.save_kernel)) not in (None, "PNG", "TIFF", "npy"):
        parser.error(
            f"--save-kernel {given.save_kernel}: use .npy, .npz, .txt, .csv, .tif or .png, which keep its precision"
        )
    return Flags(**vars(given))


def names_folder(text: str, by_default: bool = True) -> bool:
    """`by_default` decides for a new name with no ending."""
    return (
        os.path.isdir(text)
        or text.endswith(("/", os.sep))
        or (by_default and not (Path(text).suffix or os.path.lexists(text)))
    )


def _parser() -> Parser:
    parser = Parser(prog="deblur", description="Sharpen blurred pictures.", allow_abbrev=False)
    add = parser.add_argument
    add("inputs", nargs="+", metavar="IMAGE", help=f"files, folders or globs: {formats.NAMES}")
    add(
        "-o",
        "--output",
        metavar="PATH",
        help="a file, or a folder in which results keep their names (default: IMAGE_restored.EXT)",
    )
    add("--version", action="version", version=f"deblur {__version__}")

    add = parser.add_argument_group("restoring").add_argument
    add("--blur", type=_blur, metavar="SPEC", help=f"{BLURS} (default: auto)")
    add(
        "--prior",
        choices=PRIORS,
        default="tv",
        help="learned is sharper and slower; points is for stars, l1 for points on black (default: tv)",
    )
    add("--strength", type=positive(float), default=1.0, metavar="X", help="larger is smoother (default: 1)")
    add(
        "--amount",
        type=_share,
        default=1.0,
        metavar="X",
        help="0 is the picture as it came, and 1 (default) the result",
    )
    add("--exact", action="store_true", help="take the kernel and the pixels as given, with no test of either")
    add(
        "--noise",
        type=_noise,
        metavar="S",
        help="standard deviation as a share of white, such as 0.01; for floats, in their units; "
        "or poisson, for photon noise (default: estimated)",
    )
    add(
        "--linear",
        action=argparse.BooleanOptionalAction,
        help="deblur in linear light (default: decided from the picture)",
    )
    add(
        "--region",
        type=_region,
        metavar="X,Y,WIDTH,HEIGHT",
        help="restore only this part, such as a subject that moved",
    )
    add(
        "--mask",
        type=Path,
        metavar="FILE",
        help="a picture that is black where pixels are no data; those stay as they are",
    )
    add("--voxel", type=_voxel, metavar="Z,XY", help="a volume's sample spacing in micrometres (default: the file's)")
    add(
        "--solver",
        dest="solvers",
        type=_solvers,
        default="itsegm",
        metavar="A[,B]",
        help=f"{', '.join(SOLVERS)}; several are compared (default: itsegm)",
    )
    add("--iterations", type=positive(int), metavar="N", help="default: stop by itself")

    add = parser.add_argument_group("inspecting").add_argument
    add("--check", action="store_true", help="write nothing, and say how sharp each picture is")
    add(
        "--simulate",
        action="store_true",
        help=f"take IMAGE as sharp: blur it ({PAPER_BLUR} or --blur), add noise (0.01 or --noise), restore, report SNR",
    )
    add("--reference", type=Path, metavar="PATH", help="the sharp picture, or a folder of them, to report SNR and SSIM")
    add("--history", metavar="PATH", help="a file or a folder: write each iteration's SNR, residual and step as CSV")
    add("--plot", metavar="PATH", help="a file or a folder: draw the pictures, the change, the blur and the curve")
    add("--save-kernel", metavar="PATH", help="a file or a folder: write the kernel, or as .npz a field")
    add("--json", action="store_true", help="print one JSON record per file")

    add = parser.add_argument_group("batches").add_argument
    add("-r", "--recursive", action="store_true", help="look in subfolders too")
    add(
        "--plans",
        type=Path,
        metavar="FOLDER",
        help="keep what was found in each picture, so that a rerun needs no search",
    )
    add("--overwrite", action="store_true", help="replace existing results instead of skipping them")
    add(
        "--batch-size", type=positive(int), default=16, metavar="N", help="pictures of one size per solve (default: 16)"
    )
    add("--device", type=device_name, metavar="D", help="cpu, cuda, cuda:N or mps (default: the best present)")
    add(
        "--max-pixels",
        type=positive(int),
        default=formats.MAX_PIXELS,
        metavar="N",
        help=f"per file (default: {formats.MAX_PIXELS:,})",
    )
    return parser


def positive(kind: type[int] | type[float], or_zero: bool = False) -> Callable[[str], float]:
    def convert(text: str) -> float:
        try:
            number = float(text)
        except ValueError:
            number = math.nan
        if not (0 < number < math.inf or (or_zero and number == 0)) or kind(number) != number:
            wanted = f"a {'whole ' * (kind is int)}number {'of at least' if or_zero else 'above'} 0"
            raise argparse.ArgumentTypeError(f"{text!r} is not {wanted}")
        return kind(number)

    return convert


def _solvers(text: str) -> tuple[str, ...]:
    names = tuple(dict.fromkeys(name.strip() for name in text.split(",")))
    if unknown := [name for name in names if name not in SOLVERS]:
        raise argparse.ArgumentTypeError(f"{unknown[0]!r} is not one of {', '.join(SOLVERS)}")
    return names


def _share(text: str) -> float:
    if (share := positive(float, or_zero=True)(text)) > 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number from 0 to 1")
    return share


def _noise(text: str) -> float | str:
    return text if text == "poisson" else positive(float, or_zero=True)(text)


def _region(text: str) -> tuple[int, ...]:
    if not re.fullmatch(r"\s*\d+\s*(,\s*\d+\s*){3}", text, re.ASCII):
        raise argparse.ArgumentTypeError(f"{text!r} is not X,Y,WIDTH,HEIGHT in whole pixels from the top left corner")
    region = tuple(map(int, text.split(",")))
    if 0 in region[2:]:
        raise argparse.ArgumentTypeError(f"the region {text} is empty")
    return region


def _voxel(text: str) -> tuple[float, float, float]:
    if text.count(",") != 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not Z,XY in micrometres, such as 0.3,0.1")
    depth, width = map(positive(float), text.split(","))
    return depth, width, width


def _blur(text: str) -> Spec | Path | str:
    if text in (*ESTIMATED, "none"):
        return text
    if os.path.isfile(text):
        return Path(text)
    if text.partition(":")[0] not in FORMS:
        raise argparse.ArgumentTypeError(f"{text!r} is no such file, and no known blur: use {BLURS}")
    try:
        return Spec.parse(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def device_name(text: str) -> str | None:
    if not re.fullmatch(r"auto|cpu|mps|cuda(:\d{1,3})?", text):
        raise argparse.ArgumentTypeError(f"{text!r} is not cpu, cuda, cuda:N or mps")
    return None if text == "auto" else text
