import numpy as np
import pytest
import skimage.data
import torch
from samples import (
    GAUSSIAN,
    as_jpeg,
    astronaut,
    camera,
    in_light,
    photograph,
    printed,
    psnr,
    shake,
    to_bytes,
    under_field,
)
from scipy import ndimage
from torch.utils._python_dispatch import TorchDispatchMode

from bench.scores import registered_psnr
from deblur import Deblur, estimate_kernel, kernels, restore
from deblur.estimate.blur import evidence
from deblur.estimate.blur.proposals import _is_scattered
from deblur.estimate.blur.pyramid import Pyramid
from deblur.kernels.specs import Spec


@pytest.mark.parametrize("text", ["disk:6.4", "disk:30", "motion:23,117", "motion:70,8"])
def test_parametric_blurs_are_found_in_a_jpeg(text):
    true = Spec.parse(text)
    found = Spec.parse(restore(as_jpeg(photograph(camera(512), true.kernel(), 0.005)[1]), iterations=1).blur)
    assert found.family == true.family and found.numbers == pytest.approx(true.numbers, rel=0.05, abs=0.6)


def test_any_gaussian_is_restored_nearly_as_well_as_if_known():
    kernel = kernels.gaussian(17, 2.4)
    sharp, blurred = photograph(camera(300), kernel)
    assert psnr(restore(blurred).image, sharp) > psnr(restore(blurred, kernel).image, sharp) - 0.6


def test_shake_is_found_and_centred():
    t = torch.linspace(0, 1, 200).double()
    path = torch.stack([6 * (5 * t).sin(), 14 * t**2])
    sharp, blurred = photograph(camera(230), kernels.trace(*(path - path.mean(1, keepdim=True))), 0.004)
    result = restore(blurred)
    assert ndimage.center_of_mass(result.kernel) == pytest.approx((np.array(result.kernel.shape) - 1) / 2, abs=0.51)
    shifts = [(y, x) for y in (-0.5, 0, 0.5) for x in (-0.5, 0, 0.5)]
    assert (
        max(psnr(ndimage.shift(result.image, shift, mode="nearest"), sharp) for shift in shifts)
        > psnr(blurred, sharp) + 5
    )


@pytest.mark.parametrize(
    "picture",
    [
        camera(256),
        astronaut(200),
        skimage.data.page(),
        np.ones((80, 80)),
        camera(5),
        np.random.default_rng(0).random((100, 100)),
        to_bytes(np.linspace(0, 1, 200) * np.ones((150, 1))),
        to_bytes(1 - printed((150, 200), "Open  Save  Quit\n" * 9, 12)),
        np.where(np.hypot(*(np.indices((400, 400)) - 150)) < 70, camera(400), ndimage.gaussian_filter(camera(400), 3)),
    ],
    ids=["sharp", "colour", "print", "flat", "tiny", "noise", "ramp", "screenshot", "soft background"],
)
def test_where_no_blur_is_found_the_picture_is_unchanged(picture):
    result = restore(picture)
    assert np.array_equal(result.image, picture) and result.kernel.tolist() == [[1]] and result.blur == "none"


def test_a_long_shake_is_undone_the_same_way_every_time():
    sharp, blurred = map(to_bytes, photograph(skimage.data.astronaut() / 255, shake(70), 0.004))
    result = restore(blurred)
    assert result.blur == "shake" and registered_psnr(result.image, sharp) > registered_psnr(blurred, sharp) + 5
    assert np.array_equal(estimate_kernel(blurred), result.kernel)


def test_the_true_kernel_has_more_evidence_than_its_mirror_image():
    true = shake(25)
    pyramid = Pyramid(
        torch.tensor(photograph(camera(330), true, 0.004)[1])[None, None], None, None, None, torch.device("cpu")
    )
    wrong = [true.flip(0, 1), true.T, kernels.motion(45, 100)]  # the first has the true one's spectrum
    right, *others = evidence.weighed([pyramid], 0, [[true, *wrong]])[0]
    assert right > max(others) + 0.02


def test_a_slight_shake_under_sharpening_and_jpeg_is_undone():
    sharp, blurred = in_light(astronaut(300), shake(8), 0.006)
    seen = as_jpeg(blurred + 0.6 * (blurred - ndimage.gaussian_filter(blurred, 1.2, axes=(0, 1))), 85)
    assert registered_psnr(restore(seen).image, to_bytes(sharp)) > registered_psnr(seen, to_bytes(sharp)) + 2


def test_depth_of_field_is_undone_only_when_asked():
    disks = [kernels.disk(radius).numpy() for radius in (5, 4, 3, 0.5, 0.5, 0.5)]
    grid = np.stack([np.pad(disk, (11 - len(disk)) // 2) for disk in disks])[:, None]
    sharp = skimage.data.coffee().mean(2)[:, 150:450] / 255
    seen, sharp = to_bytes(photograph(under_field(sharp, grid), np.ones((1, 1)), 0.004)[1]), to_bytes(sharp[5:-5, 5:-5])
    assert np.array_equal(restore(seen).image, seen)
    image = Deblur("defocus")(torch.tensor(seen)).numpy()
    assert (
        psnr(image[:160], sharp[:160]) > psnr(seen[:160], sharp[:160]) + 1.5 and psnr(image[260:], seen[260:], 255) > 36
    )
    with pytest.raises(ValueError, match="auto, shake, defocus, stars"):
        restore(seen, "focus")


def test_a_subject_that_moved_is_not_made_worse_and_its_region_is_made_better():
    sharp, blurred = map(to_bytes, photograph(camera(330), kernels.motion(17, 5), 0.004))
    moved = np.where(np.hypot(*(np.indices(sharp.shape) - 150)) < 130, blurred, sharp)
    assert psnr(restore(moved).image, sharp) > psnr(moved, sharp) - 0.2
    assert psnr(restore(moved, region=(60, 60, 180, 180)).image, sharp) > psnr(moved, sharp) + 1


def test_our_own_result_is_left_alone():
    once = restore(to_bytes(photograph(skimage.data.chelsea()[:260, 100:360] / 255, kernels.disk(4))[1]))
    assert once.blur != "none" and restore(once.image).blur == "none"


def test_a_small_crop_of_print_is_restored():
    sharp, blurred = photograph(0.9 - 0.8 * printed((52, 190), "AB 1234 CD", 30, (10, 8)), kernels.motion(11, 15))
    assert psnr(restore(blurred).image, sharp) > psnr(blurred, sharp) + 3


@pytest.mark.parametrize("kernel", [kernels.disk(4), kernels.gaussian(13, 2)])
def test_a_heavy_jpeg_is_made_better(kernel):
    sharp, blurred = photograph(camera(300), kernel, 0.005)
    seen = as_jpeg(blurred, 25)
    assert psnr(restore(seen).image / 255, sharp) > psnr(seen / 255, sharp) + 1


def test_shakes_of_a_batch_are_found_as_they_are_alone():
    frames = [
        photograph(scene, shake(length), 0.004)[1][:110, :110]
        for scene, length in ((camera(150), 11), (astronaut(150)[..., 0], 15))
    ]
    pictures = torch.tensor(np.stack(frames))[:, None]
    together = restore(pictures)
    assert together.blur == ("shake", "shake")
    assert all(
        psnr(image, restore(picture).image) > 45 for image, picture in zip(together.image, pictures, strict=True)
    )


def test_a_batch_shares_the_operations_of_its_searches():
    class Count(TorchDispatchMode):
        calls = 0

        def __torch_dispatch__(self, function, types, args=(), kwargs=None):
            self.calls += 1
            return function(*args, **(kwargs or {}))

    picture = torch.tensor(photograph(camera(90), shake(9), 0.004)[1])[None, None, :64, :64]
    with Count() as one:
        restore(picture, "shake")
    with Count() as four:
        restore(picture.repeat(4, 1, 1, 1), "shake")
    assert four.calls < 2 * one.calls


def test_each_picture_of_a_batch_gets_its_own_kernel():
    pictures = torch.tensor(np.stack(photograph(camera(200))))[:, None]
    found = estimate_kernel(pictures)
    assert found.shape == (2, 1, 7, 7) and found[0, 0, 3, 3] == 1
    assert (found[1, 0] - GAUSSIAN).abs().sum() < 0.1
    expected = torch.stack([pictures[0], restore(pictures[1], found[1, 0]).image])
    torch.testing.assert_close(restore(pictures).image, expected)


def test_a_kernel_in_distant_parts_is_a_patterns_and_a_long_path_is_not():
    parts = torch.zeros(91, 61)
    parts[5, 20:50] = parts[40:85, 3] = 1
    assert _is_scattered(parts / parts.sum()) and not _is_scattered(shake(80))
