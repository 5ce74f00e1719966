import numpy as np
import pytest
import torch
from samples import GAUSSIAN, astronaut, camera, photograph, printed, psnr, shake, to_bytes
from scipy import ndimage

from deblur import kernels, restore
from deblur.estimate.noise.level import noise_on_blanks
from deblur.estimate.noise.statistics import sampled, statistics_of
from deblur.tensors.units import Units


@pytest.mark.parametrize("kernel", [GAUSSIAN, kernels.gaussian(13, 1.8), kernels.disk(4), kernels.motion(15, 30)])
@pytest.mark.parametrize("noise", [0.005, 0.03])
def test_white_noise_is_measured(kernel, noise):
    for scene in camera(256), astronaut(160):
        assert restore(photograph(scene, kernel, noise)[1], kernel, iterations=1).noise == pytest.approx(
            noise, rel=0.25
        )


@pytest.mark.parametrize("kernel", [kernels.disk(3), kernels.gaussian(11, 1.7)])
def test_print_is_not_taken_for_noise(kernel):
    page = 0.9 - 0.8 * printed(
        (256, 256), "\n".join("sphinx of black quartz judge my vow "[n:] * 2 for n in range(14)), 15
    )
    assert 0.009 < restore(photograph(page, kernel)[1], kernel).noise < 0.016


def test_overexposed_paper_is_not_taken_for_noise():
    page, kernel = 1.1 - printed((220, 260), "The quick brown fox jumps over\n" * 9, 24), kernels.disk(3)
    sharp, blurred = photograph(page, kernel, 0.004)
    result = restore(to_bytes(blurred), kernel)
    assert result.noise < 4
    assert psnr(result.image / 255, sharp.clip(0, 1)) > psnr(blurred.clip(0, 1), sharp.clip(0, 1)) + 4


def test_clipped_lamps_are_not_taken_for_noise_and_shrink_to_their_size():
    scene, kernel = 0.3 * camera(200), kernels.motion(13, 50)
    for y, x in (40, 50), (90, 140), (150, 70):
        scene[y : y + 3, x : x + 3] = 15
    sharp, blurred = photograph(scene, kernel, 0.004)
    result = restore(to_bytes(blurred), kernel)
    assert result.noise == pytest.approx(0.004 * 255, rel=0.3)
    assert psnr(result.image / 255, sharp.clip(0, 1)) > psnr(blurred.clip(0, 1), sharp.clip(0, 1)) + 6


def test_coloured_noise_is_not_judged_by_its_highest_frequencies():
    kernel = kernels.disk(4)
    sharp, clean = photograph(camera(256), kernel, 0)
    blurred = clean + ndimage.gaussian_filter(np.random.default_rng(0).normal(0, 0.015, clean.shape), 0.8)
    best = max(psnr(restore(blurred, kernel, noise=level).image, sharp) for level in (0.002, 0.004, 0.008, 0.016))
    assert psnr(restore(blurred, kernel).image, sharp) > best - 0.5


@pytest.mark.parametrize("given", [None, torch.full((1, 1, 1, 1), 0.05)])
def test_its_colour_tells_coloured_noise_from_white_whatever_level_is_given(given):
    kernel = kernels.disk(4)
    clean = photograph(camera(256), kernel, 0)[1]
    white = np.random.default_rng(0).normal(0, 0.015, clean.shape)
    pictures = torch.tensor(np.stack([clean + white, clean + ndimage.gaussian_filter(white, 0.8)])).float()[:, None]
    sample = sampled(Units.of(pictures).remove(pictures), kernel[None, None])
    of_white, of_coloured = statistics_of(sample, None, kernel[None, None], given).noise_colour.flatten()
    assert of_white < 0.2 and of_coloured > 1


def on_blanks(scene, noise):
    kernel = shake(23)[None, None]
    picture = torch.tensor(photograph(scene, kernel[0, 0], noise)[1])[None, None]
    return map(float, noise_on_blanks(sampled(picture, kernel), None, kernel))


def test_noise_is_measured_on_blank_paper():
    page = 0.8 - 0.6 * printed((330, 330), "Sphinx of black quartz,\n\n\njudge my vow\n\n\n" * 2, 28, (25, 25))
    noise, sureness = on_blanks(page, 0.005)
    assert noise == pytest.approx(0.005, rel=0.2) and sureness == 1


def test_an_even_texture_has_no_blanks():
    _, sureness = on_blanks(ndimage.gaussian_filter(np.random.default_rng(0).random((330, 330)), 1), 0.002)
    assert sureness == 0


def test_stars_that_are_sharper_than_the_kernel_are_not_taken_for_grain(monkeypatch):
    rng = np.random.default_rng(0)
    stars = ndimage.gaussian_filter((rng.random((256, 256)) < 2e-3) * rng.pareto(1.5, (256, 256)), 0.8)
    sky, kernel = np.float32(rng.normal(stars, 1e-4)), kernels.gaussian(11, 1.5)
    guarded = restore(sky, kernel, linear=False).noise
    monkeypatch.setattr("deblur.estimate.noise.spectrum.MOST_KURTOSIS", np.inf)
    monkeypatch.setattr("deblur.estimate.noise.statistics.CALM", 0)
    assert guarded < 0.8 * restore(sky, kernel, linear=False).noise
