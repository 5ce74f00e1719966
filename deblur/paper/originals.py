"""The pictures of Example 5.3, which come with MATLAB and cannot be shipped."""

import shutil
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import skimage.color
import skimage.data
import skimage.transform

from ..files import formats, pictures
from ..files.convert import displayed
from ..files.errors import FileError, naming
from .examples import PUBLISHED_SNR

STAND_INS = {
    "brick": skimage.data.brick,
    "chelsea": skimage.data.chelsea,
    "coffee": skimage.data.coffee,
    "camera": skimage.data.camera,
}
HOW_TO_SUPPLY = (
    "Pout, Cell, Shadow and Cameraman were not found, so four CC0 samples of scikit-image stand in. Copy pout.tif, "
    "cell.tif, shadow.tif and cameraman.tif from MATLAB's toolbox/images/imdata to data/paper/, or give --images DIR."
)
MATLAB_HOMES = {
    "/usr/local/MATLAB": "R*",
    "/opt/MATLAB": "R*",
    "/Applications": "MATLAB_R*.app",
    "C:/Program Files/MATLAB": "R*",
}


def find_originals(given: Path | None, project: Path) -> dict[str, np.ndarray] | None:
    """Grey pictures from 0 to 1, by name."""
    for folder in [given] if given else [project / "data" / "paper", *_matlab_folders()]:
        if not given and not folder.is_dir():
            continue
        with naming(folder):
            files = {path.stem.lower(): path for path in sorted(folder.iterdir()) if formats.by_suffix(path)}
        missing = [name for name in PUBLISHED_SNR if name.lower() not in files]
        if not missing:
            return {name: read_grey(files[name.lower()]) for name in PUBLISHED_SNR}
        if given:
            raise FileError(folder, f"it has no {', '.join(name.lower() + '.tif' for name in missing)}")
    return None


def read_grey(path: Path) -> np.ndarray:
    return _grey(displayed(pictures.read(path).pages[0]))


def stand_ins() -> dict[str, np.ndarray]:
    """At half size, which is about that of the originals."""
    return {name: skimage.transform.rescale(_grey(load()), 0.5, anti_aliasing=True) for name, load in STAND_INS.items()}


def _grey(picture: np.ndarray) -> np.ndarray:
    return skimage.color.rgb2gray(picture) if picture.ndim == 3 else picture


def _matlab_folders() -> Iterator[Path]:
    homes = [
        home for parent, pattern in MATLAB_HOMES.items() for home in sorted(Path(parent).glob(pattern), reverse=True)
    ]
    if program := shutil.which("matlab"):
        homes.insert(0, Path(program).resolve().parents[1])
    return (home / "toolbox" / "images" / "imdata" for home in homes)
