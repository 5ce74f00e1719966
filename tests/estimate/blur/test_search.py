import io

import numpy as np
import pytest
import skimage.data
import torch
from PIL import Image
from samples import GAUSSIAN, astronaut, camera, photograph, printed, psnr, shake, to_bytes
from scipy import ndimage

from bench.scores import registered_psnr
from deblur import estimate_kernel, kernels, restore
from deblur.estimate.blur import judge, search
from deblur.estimate.blur.proposals import Shake
from deblur.estimate.blur.pyramid import Pyramid
from deblur.estimate.blur.together import run_together
from deblur.kernels.specs import Spec


def as_jpeg(picture, quality=88):
    file = io.BytesIO()
    Image.fromarray(to_bytes(picture)).save(file, "JPEG", quality=quality)
    return torch.tensor(np.array(Image.open(file)))[None]


@pytest.mark.parametrize("text", ["gaussian:7,4", "disk:6.4", "disk:30", "motion:23,117", "motion:70,8"])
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


def test_a_wrong_proposal_is_turned_down():
    true = shake(25)
    pyramid = Pyramid(
        torch.tensor(photograph(camera(330), true, 0.004)[1])[None, None], None, None, None, torch.device("cpu")
    )
    wrong = [true.flip(0, 1), true.T, kernels.motion(45, 100)]  # the first has the true one's spectrum
    right, *others = run_together([judge.judged(pyramid, 0, [true, *wrong])])[0]
    assert right.score > max(evidence.score for evidence in others) + 0.02
    for evidence, rings, word in (others[2], False, "no blur that was tried"), (right, True, "ringing"):
        found = search.verdict(search.Finalists(8, shake=Shake(wrong[2], evidence, 0, rings, 0.1)))
        assert found.name == "none" and word in found.notes[0]
    assert search.verdict(search.Finalists(5, shake=Shake(true, right, 0, False, 0.4))).name == "none"
    swings = run_together(
        [judge.rings(pyramid, kernel[None, None]) for kernel in (kernels.disk(1.5), kernels.disk(25))]
    )
    assert swings == [False, True]


def test_sparse_edges_alone_do_not_vouch_for_a_kernel():
    evidence = judge.Evidence(likelihood=0.002, sparsity=0.3)
    assert search.verdict(search.Finalists(12, shake=Shake(shake(40), evidence, 0, False, 0.1))).name == "none"


def test_our_own_result_is_left_alone():
    once = restore(to_bytes(photograph(skimage.data.chelsea()[:260, 100:360] / 255, kernels.disk(4))[1]))
    assert once.blur != "none" and restore(once.image).blur == "none"


def test_a_small_crop_of_print_is_restored():
    sharp, blurred = photograph(0.9 - 0.8 * printed((52, 190), "AB 1234 CD", 30, (10, 8)), kernels.motion(11, 15))
    assert psnr(restore(blurred).image, sharp) > psnr(blurred, sharp) + 3


@pytest.mark.parametrize("kernel", [kernels.disk(4), kernels.gaussian(13, 2)])
def test_a_heavy_jpeg_is_not_made_worse(kernel):
    sharp, blurred = photograph(camera(300), kernel, 0.005)
    seen = as_jpeg(blurred, 25)
    assert psnr(restore(seen).image[0] / 255, sharp) >= psnr(seen[0] / 255, sharp)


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


def test_each_picture_of_a_batch_gets_its_own_kernel():
    pictures = torch.tensor(np.stack(photograph(camera(200))))[:, None]
    found = estimate_kernel(pictures)
    assert found.shape == (2, 1, 7, 7) and found[0, 0, 3, 3] == 1
    torch.testing.assert_close(found[1, 0], GAUSSIAN)
    expected = torch.stack([pictures[0], restore(pictures[1], GAUSSIAN).image])
    torch.testing.assert_close(restore(pictures).image, expected)
