"""A star field, whose blur is measured on its own stars."""

import numpy as np
from scipy import signal
from show import show

import deblur

rng = np.random.default_rng(0)
sky = 100 + (rng.random((240, 240)) < 1e-3) * rng.uniform(3e3, 1e5, (240, 240))
counts = rng.poisson(signal.fftconvolve(sky, deblur.kernels.moffat(4.0, 4.0), "valid")).astype("float32")

result = deblur.restore(counts)
assert result.blur == "stars" and result.image.max() > 3 * counts.max()
show(
    {title: np.arcsinh((one - 90) / 30) / 5 for title, one in {"as it came": counts, "restored": result.image}.items()}
)
