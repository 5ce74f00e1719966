"""How near a result is to the truth."""

import numpy as np
from scipy import fft, ndimage
from skimage.registration import phase_cross_correlation


def psnr(image: np.ndarray, sharp: np.ndarray) -> float:
    """For pictures from 0 to 1."""
    return float(-10 * np.log10(np.mean((image.clip(0, 1) - sharp) ** 2) + 1e-12))


def registered(image: np.ndarray, sharp: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Both in grey, without the outer tenth, at the best shift: a blind result has no fixed place."""
    ours, truth = (np.atleast_3d(picture).mean(2) for picture in (image, sharp))
    inner = tuple(slice(side // 10, side - side // 10) for side in truth.shape)
    shift = phase_cross_correlation(
        *(ndimage.gaussian_laplace(one, 2)[inner] for one in (truth, ours)), upsample_factor=4, normalization=None
    )[0]
    return fft.ifft2(ndimage.fourier_shift(fft.fft2(ours), shift)).real[inner], truth[inner]


def registered_psnr(image: np.ndarray, sharp: np.ndarray) -> float:
    """Of two 8-bit pictures."""
    return psnr(*registered(image / 255, sharp / 255))
