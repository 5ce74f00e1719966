import numpy as np
import pytest
from samples import photograph, psnr
from scipy import signal

from deblur import kernels, restore, vi
from deblur.engine.orthants import SIGMAS

KERNEL = kernels.gaussian(5, 1.2).double().numpy()
RNG = np.random.default_rng(0)
SHARP, BLURRED = photograph(np.pad((RNG.random((36, 36)) < 0.02) * RNG.uniform(-0.6, 1, (36, 36)), 6), KERNEL, 0.002)


def fista(weight, low=-np.inf):
    x = ahead = np.zeros((48, 48))
    for n in range(3000):
        moved = ahead - signal.correlate2d(signal.convolve2d(ahead, KERNEL, "valid") - BLURRED, KERNEL)
        following = (np.sign(moved) * (abs(moved) - weight).clip(0)).clip(low)
        x, ahead = following, following + n / (n + 3) * (following - x)
    return x[2:-2, 2:-2]


@pytest.mark.parametrize("low", [-np.inf, 0])
def test_it_ends_where_fista_does(low):
    image = restore(
        BLURRED, KERNEL, prior="l1", noise=0.002, strength=2, constraint=vi.Box(0) if low == 0 else None
    ).image
    assert psnr(image, fista(2 * SIGMAS * 0.002 * np.linalg.norm(KERNEL), low)) > 60
    assert (abs(image) < 1e-6).mean() > 0.9


def test_with_nothing_given_it_beats_total_variation_on_points():
    assert psnr(restore(BLURRED, KERNEL, prior="l1").image, SHARP) > psnr(restore(BLURRED, KERNEL).image, SHARP) + 4


def test_a_kink_in_a_penalty_is_not_reported_as_settled():
    result = restore(BLURRED, KERNEL, prior=lambda x: 1e-3 * x.abs().sum((1, 2, 3)))
    assert result.stopped == "max_iterations" and "not reached" in result.notes[0]
