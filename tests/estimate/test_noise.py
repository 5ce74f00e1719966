import numpy as np
import pytest
import torch
from samples import GAUSSIAN, astronaut, camera, photograph, psnr
from scipy import ndimage

from deblur import kernels, restore
from deblur.estimate.survey import Units, survey


@pytest.mark.parametrize("kernel", [GAUSSIAN, kernels.gaussian(13, 1.8), kernels.disk(4), kernels.motion(15, 30)])
@pytest.mark.parametrize("noise", [0.005, 0.03])
def test_white_noise_is_measured(kernel, noise):
    for scene in camera(256), astronaut(160):
        assert restore(photograph(scene, kernel, noise)[1], kernel, iterations=1).noise == pytest.approx(
            noise, rel=0.25
        )


def test_coloured_noise_is_not_judged_by_its_highest_frequencies():
    kernel = kernels.disk(4)
    sharp, clean = photograph(camera(256), kernel, 0)
    blurred = clean + ndimage.gaussian_filter(np.random.default_rng(0).normal(0, 0.015, clean.shape), 0.8)
    best = max(psnr(restore(blurred, kernel, noise=level).image, sharp) for level in (0.002, 0.004, 0.008, 0.016))
    assert psnr(restore(blurred, kernel).image, sharp) > best - 0.5


@pytest.mark.parametrize("given", [None, torch.full((1, 1, 1, 1), 0.05)])
def test_tint_tells_coloured_noise_from_white_whatever_level_is_given(given):
    kernel = kernels.disk(4)
    clean = photograph(camera(256), kernel, 0)[1]
    white = np.random.default_rng(0).normal(0, 0.015, clean.shape)
    pictures = torch.tensor(np.stack([clean + white, clean + ndimage.gaussian_filter(white, 0.8)])).float()[:, None]
    units = Units.of(pictures, pictures.dtype, pictures.device)
    of_white, of_coloured = survey(pictures, kernel[None, None], units, None, given).tint.flatten()
    assert of_white < 0.2 and of_coloured > 1
