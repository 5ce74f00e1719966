import numpy as np
import skimage.data
import torch
from samples import as_jpeg, camera, to_bytes, turned_shot, under_field
from scipy import ndimage

from bench.scores import registered_psnr
from deblur import Blur, estimate_kernel, kernels, restore
from deblur.estimate.blur.pyramid import Pyramid
from deblur.estimate.blur.smear import SMEARED, Smear
from deblur.estimate.field import poses
from deblur.estimate.field.lens import lens_field
from deblur.estimate.field.roll import fading_roll, likeliest_roll
from deblur.estimate.field.streaks import Streaks
from deblur.tensors.colour import ToneCurve


def pyramid_of(picture):
    return Pyramid(torch.tensor(picture)[None, None], None, ToneCurve(255), 251, torch.device("cpu"))


def spread(kernel):
    places = np.indices(kernel.shape).reshape(2, -1)
    return np.cov(places, aweights=np.ravel(kernel), bias=True)


def test_a_roll_moves_each_place_along_its_circle():
    weights = torch.zeros(9, 15, 15)
    weights[8, 7, 7] = 1
    right, bottom = poses.Turns(weights, torch.tensor([[0, 1.0], [1.0, 0]])).kernels(weights)[:, 0]
    middle, step = len(right) // 2, round(4 * poses.ROLL_STEP)
    assert right[middle + step, middle] > 0.99 and bottom[middle, middle - step] > 0.99


def test_a_turning_camera_is_found_and_beats_the_true_middle_kernel():
    sharp, blurred, grid = turned_shot(skimage.data.astronaut().mean(2) / 255, 17, gamma=2.2)
    sharp, seen = to_bytes(sharp), as_jpeg(blurred, 92)
    result = restore(seen)
    before, one, ours = (
        registered_psnr(image, sharp) for image in (seen, restore(seen, grid[2, 2]).image, result.image)
    )
    assert ours > max(before + 2, one + 1) and result.blur == "shake" and isinstance(result.field, kernels.Field)
    assert np.array_equal(estimate_kernel(seen), result.kernel)


def test_the_streaks_of_clipped_lamps_give_the_field():
    lamps = np.zeros((420, 420))
    lamps[50:400:80, 45:400:80] = 60
    _, blurred, grid = turned_shot((0.1 * camera(420) ** 2.2 + lamps) ** (1 / 2.2), 21, 0.015, gamma=2.2)
    found = Streaks(pyramid_of(to_bytes(blurred))).fields()[0].numpy()
    for corner in (0, 0), (-1, -1):
        ours, middle = (np.linalg.norm(spread(kernel) - spread(grid[corner])) for kernel in (found[corner], grid[2, 2]))
        # Clipping hides how long the camera dwelt at each place, so the spread is only nearer than one kernel's.
        assert ours < middle
    assert Streaks(pyramid_of(to_bytes(ndimage.gaussian_filter(camera(200), 6)))).fields() == []
    assert Streaks(pyramid_of(to_bytes(np.outer(np.ones(200), np.linspace(0, 1, 200))))).fields() == []


def test_a_lens_that_softens_to_one_side_is_found():
    grid = np.stack([[kernels.gaussian(21, sigma).numpy() for sigma in np.linspace(1.2, 3, 5)]])
    blurred = under_field(skimage.data.gravel() / 255, grid) + 0.004 * np.random.default_rng(0).standard_normal(
        (492, 492)
    )
    sigmas = [spread(kernel)[0, 0] ** 0.5 for kernel in lens_field(pyramid_of(to_bytes(blurred)))[2].numpy()]
    np.testing.assert_allclose(sigmas, np.linspace(1.2, 3, 5), rtol=0.3)


def test_the_map_from_poses_to_kernels_has_its_transpose():
    weights, places = torch.rand(5, 11, 11), torch.tensor([[0.3, 0.6], [-0.7, 0.1], [0.0, -0.9]])
    turns = poses.Turns(weights, places)
    probe = torch.randn_like(local := turns.kernels(weights))
    assert torch.isclose((local * probe).sum(), (weights * turns.transposed(probe)).sum(), atol=1e-3)


def test_a_roll_is_seen_though_its_middle_is_sharp():
    scene, shares = skimage.data.astronaut().mean(2) / 255, (2 * np.arange(5) + 1) / 5 - 1
    rolled = np.mean(
        [ndimage.rotate(scene, angle, reshape=False, mode="reflect") for angle in np.linspace(-0.8, 0.8, 9)], 0
    )
    smear = Smear(pyramid_of(to_bytes(rolled)))
    assert smear.common > SMEARED > Smear(pyramid_of(to_bytes(scene))).common

    def lines(turn):
        rows = [
            kernels.motion(1.5 + 6 * np.hypot(y, x), np.degrees(np.arctan2(-y, x)) + turn)
            for y in shares
            for x in shares
        ]
        return kernels.stack(rows)[:, 0].unflatten(0, (5, 5))

    assert smear.agreement(lines(90)) > 0.6 and smear.agreement(lines(0)) < -0.6


def test_a_foreshortened_field_is_left_as_it_is():
    ground = np.tile(skimage.data.gravel(), (3, 1)).reshape(512, 3, 512).mean(1)
    assert restore(ground.astype(np.uint8)).blur == "none"


def test_a_fading_roll_is_what_rotated_copies_give():
    scene, times = skimage.data.astronaut().mean(2) / 255, np.linspace(0, 1, 24)
    dwell = np.exp(2.5 * times) / np.exp(2.5 * times).sum()
    angles = np.degrees((times - times @ dwell) * 8 * 3**0.5 / np.hypot(256, 256))
    rolled = sum(
        w * ndimage.rotate(scene, -a, reshape=False, mode="reflect") for w, a in zip(dwell, angles, strict=True)
    )
    pyramid = pyramid_of(to_bytes(rolled))
    grid = fading_roll(pyramid, (0, 0), 8, 2.5)
    errors = [
        abs(Blur(kernels.Field(way), "reflect")(torch.tensor(scene)).numpy() - rolled).mean()
        for way in (grid, grid.flip(2, 3))
    ]
    assert min(errors) < 0.4 * abs(scene - rolled).mean() and np.hypot(*Smear(pyramid).pivot) < 0.3
    found, sureness = likeliest_roll(pyramid, (0, 0))
    again = Blur(kernels.Field(found), "reflect")(torch.tensor(scene)).numpy()
    assert abs(again - rolled).mean() == min(errors)
    assert sureness > 3 > 2 > likeliest_roll(pyramid_of(to_bytes(scene)), (0, 0)).sureness


def test_many_long_streaks_in_the_dark_are_plain_and_lamps_that_stood_still_are_not():
    lamps = np.zeros((420, 420))
    lamps[50:400:80, 45:400:80] = 200
    sharp, blurred, _ = turned_shot((0.03 * camera(420) ** 2.2 + lamps) ** (1 / 2.2), 33, 0.005, gamma=2.2)
    assert Streaks(pyramid_of(to_bytes(blurred))).are_plain and not Streaks(pyramid_of(to_bytes(sharp))).are_plain
