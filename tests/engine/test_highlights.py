from dataclasses import replace

import numpy as np
import pytest
import torch
from samples import camera, photograph, psnr, shake, to_bytes
from scipy import ndimage, special

from bench.guessed import under_guess as restored
from deblur import examine, kernels, restore
from deblur.engine import coarse_to_fine
from deblur.engine.canvas import Canvas
from deblur.engine.fidelities import LogRatio
from deblur.engine.shadows import above_black
from deblur.estimate.blur.candidates import Candidate
from deblur.estimate.blur.pyramid import Pyramid
from deblur.estimate.field.streaks import Streaks


def night(side=200):
    """The sharp and the blurred picture, with clipped lamps, and a kernel that is a little too long."""
    lamps = ndimage.binary_dilation(np.random.default_rng(0).random((side, side)) < 4e-4, np.ones((2, 2)))
    pair = photograph(np.float32(0.15 * camera(side) ** 2.2 + 25 * lamps), shake(21), 0)
    return *(to_bytes(light.clip(0) ** (1 / 2.2)) for light in pair), shake(22).float()


def test_the_data_term_is_the_gradient_of_the_relative_entropy():
    light, blurred = torch.rand(2, 1, 1, 16, 16, dtype=torch.float64) + 0.1
    term = LogRatio(Canvas(light, torch.ones(1, 1, 1, 1).double(), shape=(16, 16)), light, 1e-3)
    above, below = (special.kl_div(blurred.numpy() + step, light.numpy()) for step in (1e-6, -1e-6))
    np.testing.assert_allclose(term.gradient(blurred), (above - below) / 2e-6, atol=1e-7)


@pytest.mark.parametrize("solver", ["itsegm", "egm"])
def test_it_gains_where_least_squares_rings(solver):
    sharp, blurred, kernel = night()
    guess = Candidate.of_shake(kernel)
    ratios, squares = (
        psnr(restored(blurred, one, solver=solver), sharp, 255) for one in (guess.for_highlights(), guess)
    )
    assert ratios > max(squares, psnr(blurred, sharp, 255)) + 1


def test_it_does_about_as_well_from_half_the_size(monkeypatch):
    sharp, blurred, kernel = night()
    sharp, blurred = (ndimage.zoom(one, 3, order=1)[..., None].repeat(3, 2) for one in (sharp, blurred))
    guess = Candidate.of_shake(shake(63).float()).for_highlights()
    whole = restored(blurred, guess)
    monkeypatch.setattr(coarse_to_fine, "LARGE", 0)
    monkeypatch.setattr(coarse_to_fine, "NARROW", 1)
    quick = restored(blurred, guess)
    assert psnr(quick, sharp, 255) > psnr(whole, sharp, 255) - 1 and not np.array_equal(quick, whole)


def test_the_learned_prior_does_not_ring_under_a_rough_kernel():
    sharp, blurred, kernel = night()
    guess = Candidate.of_shake(kernel)
    learned = psnr(restored(blurred, guess, prior="learned"), sharp, 255)
    assert learned > max(psnr(one, sharp, 255) for one in (blurred, restored(blurred, guess.gentle()))) + 3


def test_a_night_shot_gets_better_with_no_kernel():
    sharp, blurred, _ = night(400)
    assert psnr(restore(blurred).image, sharp, 255) > psnr(blurred, sharp, 255) + 2


def test_only_light_that_fell_near_black_is_lifted():
    light, blurred = torch.linspace(-0.2, 1, 121), torch.tensor(0.5)
    lifted = above_black(light, blurred, torch.tensor(0.01), 0.2)
    assert (lifted > 0).all() and (lifted.diff() > 0).all()
    torch.testing.assert_close(lifted[light > 0.45], light[light > 0.45], atol=1e-3, rtol=0)
    torch.testing.assert_close(above_black(light, blurred, torch.tensor(0.0), 0.2), light.clamp_min(0))


def test_faint_marks_are_no_lamps():
    marks = ndimage.binary_dilation(np.random.default_rng(0).random((300, 300)) < 3e-4, np.ones((14, 2)))
    ramp = np.linspace(0, 1, 300)
    for height, count in (0.2, 0), (2, 2):
        picture = torch.tensor(ramp + height * marks).float()[None, None]
        assert len(Streaks(Pyramid(picture, None, None, None, picture.device)).fields()) == count


def test_a_larger_strength_is_smoother():
    seen = to_bytes(photograph(camera(120), kernel := kernels.motion(9, 20))[1])
    plan = examine(seen, kernel)
    plan = replace(plan, models=(plan.models[0]._replace(fidelity="log"),))
    roughness = [
        np.abs(np.diff(restore(seen, plan=plan, strength=one).image.astype(int), 2)).mean() for one in (1, 3, 9)
    ]
    assert roughness == sorted(roughness, reverse=True)
