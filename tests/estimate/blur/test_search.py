import io

import numpy as np
import pytest
import skimage.data
import torch
from PIL import Image
from samples import GAUSSIAN, astronaut, camera, photograph, psnr, to_bytes
from scipy import ndimage

from deblur import estimate_kernel, kernels, restore
from deblur.estimate.blur import search as blind
from deblur.kernels.specs import Spec


def as_jpeg(picture):
    file = io.BytesIO()
    Image.fromarray(to_bytes(picture)).save(file, "JPEG", quality=88)
    return torch.tensor(np.array(Image.open(file)))[None]


@pytest.mark.parametrize("text", ["gaussian:7,4", "disk:6.4", "disk:30", "motion:23,117", "motion:70,8"])
def test_parametric_blurs_are_found_in_a_jpeg(text):
    true = Spec.parse(text)
    found = Spec.parse(blind.find_blur(as_jpeg(photograph(camera(512), true.kernel(), 0.005)[1])).name)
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
    ],
    ids=["sharp", "colour", "print", "flat", "tiny", "noise"],
)
def test_where_no_blur_is_found_the_picture_is_unchanged(picture):
    result = restore(picture)
    assert np.array_equal(result.image, picture) and result.kernel.tolist() == [[1]]


def test_each_picture_of_a_batch_gets_its_own_kernel():
    pictures = torch.tensor(np.stack(photograph(camera(200))))[:, None]
    found = estimate_kernel(pictures)
    assert found.shape == (2, 1, 7, 7) and found[0, 0, 3, 3] == 1
    torch.testing.assert_close(found[1, 0], GAUSSIAN)
    expected = torch.stack([pictures[0], restore(pictures[1], GAUSSIAN).image])
    torch.testing.assert_close(restore(pictures).image, expected)
