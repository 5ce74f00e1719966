"""A widefield microscope's stack of photon counts."""

import numpy as np
from scipy import ndimage, signal
from show import show

import deblur

psf = deblur.kernels.widefield(na=1.0, wavelength=0.52, index=1.33, voxel=(0.4, 0.13, 0.13), shape=(9, 21, 21))
rng = np.random.default_rng(0)
beads = 3 + 3e4 * ndimage.gaussian_filter(1.0 * (rng.random((20, 84, 84)) < 8e-4), 0.7)
stack = rng.poisson(signal.fftconvolve(beads, psf, "valid")).astype("float32")  # (Z, Y, X)

restored = deblur.restore(stack, psf, volume=True, noise="poisson").image
assert restored.max() > 3 * stack.max()
show({"brightest along z": stack.max(0) / stack.max(), "restored": restored.max(0) / restored.max()})
