"""Kinds of picture that users of other programs report."""

import numpy as np
import pytest
import skimage.data
import tifffile
import torch
from samples import astronaut, camera, photograph, printed, psnr, to_bytes
from scipy import ndimage

from bench.gains import case_of
from bench.kinds import KINDS
from deblur import kernels, restore
from deblur.accept import accept
from deblur.examining import plans_for


def gain(sharp, seen, *kernel):
    return psnr(restore(seen, *kernel).image / 255, sharp) - psnr(seen / 255, sharp)


@pytest.mark.parametrize("size", [1.3, (2, 0.4)])
@pytest.mark.parametrize("kernel", [kernels.disk(4), kernels.gaussian(13, 2.2)])
def test_coarse_grain_is_not_amplified(kernel, size):
    sharp, blurred = photograph(camera(256), kernel, 0)
    clumps = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal(blurred.shape), size)
    assert gain(sharp, to_bytes(blurred + 0.02 * clumps / clumps.std()), kernel) > 0.8


def test_the_dots_of_a_screen_are_removed_and_not_raised():
    sharp, blurred = photograph(camera(256), kernel := kernels.motion(13, 20), 0.004)
    y, x = np.indices(blurred.shape)
    dots = 0.05 * (np.cos(1.1 * y + 0.7 * x) + np.cos(0.7 * y - 1.1 * x))
    left = restore(to_bytes(blurred + dots), kernel).image / 255 - sharp
    assert abs((left * dots).sum() / (dots * dots).sum()) < 0.1 and psnr(left, 0) > psnr(blurred, sharp) + 3


def test_a_grainy_picture_does_not_change_its_neighbour_in_a_batch():
    clean = photograph(camera(200), kernel := kernels.disk(4), 0)[1]
    white = np.random.default_rng(0).normal(0, 0.01, clean.shape)
    pictures = torch.tensor(np.stack([clean + white, clean + 8 * ndimage.gaussian_filter(white, 1.3)])).float()[:, None]
    for together, picture in zip(restore(pictures, kernel).image, pictures, strict=True):
        assert psnr(together, restore(picture, kernel).image.numpy()) > 55


def test_an_unsharp_mask_is_undone_with_the_blur():
    sharp, blurred = photograph(astronaut(260).mean(2), kernel := kernels.gaussian(13, 2), 0.005)
    result = restore(seen := to_bytes(blurred + 1.5 * (blurred - ndimage.gaussian_filter(blurred, 2))), kernel)
    assert psnr(result.image / 255, sharp) > psnr(seen / 255, sharp) + 1 and "sharpened" in result.notes[0]
    assert result.kernel.min() < 0 and result.kernel.sum() == pytest.approx(1, abs=1e-5)
    assert restore(to_bytes(blurred), kernel).notes == ()


def test_an_enlarged_picture_gets_its_enlarged_blur():
    blurred = ndimage.zoom(photograph(camera(200), kernels.disk(3))[1], 2)
    family, radius = restore(to_bytes(blurred), iterations=1).blur.split(":")
    assert family == "disk" and float(radius) == pytest.approx(6, rel=0.06)


def test_a_screenshot_is_not_taken_for_light():
    window = 0.95 - 0.85 * printed((260, 260), "Inbox    12 new\n\n" * 5, 16, (30, 50))
    window[:30] = 0.3
    seen = to_bytes(photograph(window, kernel := kernels.gaussian(11, 1.5), 0)[1])
    assert np.array_equal(
        restore(seen, kernel, iterations=4).image, restore(seen, kernel, iterations=4, linear=False).image
    )


def test_large_print_is_not_taken_for_noise():
    page = 0.85 - 0.75 * printed(
        (330, 330), "\n".join("sphinx of black quartz judge my vow "[n:] * 2 for n in range(14)), 20
    )
    assert restore(photograph(page, kernel := kernels.disk(4))[1], kernel).noise == pytest.approx(0.01, rel=0.15)


def test_a_black_line_along_an_edge_does_no_harm():
    sharp, blurred = photograph(astronaut(200).mean(2), kernel := kernels.disk(3))
    lined = blurred * (np.arange(blurred.shape[1]) > 0)
    with_line, without = (
        psnr(restore(to_bytes(one), kernel).image[:, 1:] / 255, sharp[:, 1:]) for one in (lined, blurred)
    )
    assert with_line > without - 0.3


@pytest.mark.parametrize("radii", [(5, 4, 3), (4, 4, 4)])
def test_each_colour_gets_its_own_blur_only_where_they_differ(radii):
    scene, disks = skimage.data.coffee()[50:310, 150:410] / 255, [kernels.disk(radius).numpy() for radius in radii]
    pairs = [photograph(scene[..., n], np.pad(one, (11 - len(one)) // 2), 0.005, n) for n, one in enumerate(disks)]
    sharp, blurred = map(np.dstack, zip(*pairs, strict=True))
    result = restore(to_bytes(blurred))
    assert (result.image / 255 - sharp).var(2).mean() < (blurred - sharp).var(2).mean()
    assert result.kernel.ndim == 2 and any("colour" in note for note in result.notes) == (radii[0] != radii[2])


def test_stars_keep_their_colours():
    case = KINDS["unknown, coloured stars"][0](np.random.default_rng(0))
    cores = ndimage.binary_dilation(case.sharp[..., 1] > 3000, iterations=2)
    before, after = (
        (one[cores] - 100).sum(0) / (case.sharp[cores] - 100).sum(0)
        for one in (case.blurred, restore(case.blurred).image)
    )
    assert before.max() / before.min() > 1.12 and after.max() / after.min() < 1.04


def test_frames_share_a_blur_until_it_changes():
    frames = [photograph(camera(180), kernels.gaussian(21, sigma), seed=n)[1] for n, sigma in enumerate((2, 2, 3, 2))]
    film = []
    found = plans_for(*accept(torch.tensor(to_bytes(np.stack(frames)))[:, None]), lambda share: None, [film] * 4)
    first, second, wider, last = (one.blur for one in found)
    assert first == second == last != wider and len(film) == 2


def test_a_film_is_treated_alike_across_batches(cli):
    frames = [photograph(camera(150), kernels.gaussian(15, 2.3), seed=n)[1] for n in range(3)]
    tifffile.imwrite("film.tif", to_bytes(np.stack(frames)), imagej=True, metadata={"axes": "TYX"})
    lines = cli("film.tif", "--batch-size", "2").out.splitlines()
    assert len(lines) == 3 and len({line.split("found")[1].split("(")[0] for line in lines}) == 1


def test_each_stain_gets_its_own_wavelength():
    case = KINDS["given, two stains"][0](np.random.default_rng(0))
    for sharp, before, after in zip(case.sharp, case.blurred, case.command(case.blurred), strict=True):
        assert psnr(after, sharp) > psnr(before, sharp) + 6


def test_a_strong_unsharp_mask_over_a_motion_does_not_overshoot():
    sharp, blurred = photograph(camera(260), kernel := kernels.motion(11, 20), 0.005)
    assert gain(sharp, to_bytes(blurred + 2 * (blurred - ndimage.gaussian_filter(blurred, 2))), kernel) > 2


def test_print_does_not_hide_the_width_of_a_gaussian():
    page = 0.95 - 0.85 * printed((260, 260), "Inbox    12 new items\n" * 9, 15, (20, 20))
    blur = restore(to_bytes(photograph(page, kernels.gaussian(15, 2), 0)[1]), iterations=1).blur
    assert blur.startswith("gaussian") and float(blur.split(",")[1]) == pytest.approx(2, rel=0.12)


def test_noise_in_long_streaks_is_not_raised_and_is_no_misfit():
    sharp, blurred = photograph(camera(256), kernel := kernels.disk(4), 0)
    streaks = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal(blurred.shape), (0.4, 3.5))
    result = restore(seen := to_bytes(blurred + 0.02 * streaks / streaks.std()), kernel)
    assert psnr(result.image / 255, sharp) > psnr(seen / 255, sharp) + 2 and result.notes == ()


def test_a_soft_noisy_wall_gets_no_long_tail():
    result = restore(case_of("unknown, noisy film", 4).blurred[0], iterations=1)
    assert max(result.plan.models[0].kernel.shape) < 20
