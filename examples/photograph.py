"""A shaken photograph, with no options."""

from pathlib import Path

import skimage.io
from show import show

import deblur

blurred = skimage.io.imread(Path(__file__).parents[1] / "data" / "coffee.png")
result = deblur.restore(blurred)
assert result.blur == "shake"
show({"as it came": blurred / 255, "restored": result.image / 255, "its blur": result.kernel / result.kernel.max()})
