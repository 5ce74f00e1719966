import numpy as np
import pytest
import skimage.data
import torch
from samples import in_light, psnr, shake, to_bytes, turned_shot
from scipy import ndimage

from deblur import kernels, restore
from deblur.engine import coarse_to_fine


@pytest.mark.parametrize("shape", [(5, 5), (6, 9), (7, 4), (1, 3)])
def test_a_halved_kernel_keeps_its_light_and_its_centre(shape):
    kernel = np.random.default_rng(0).random(shape)
    half = coarse_to_fine._halved_kernels(torch.tensor(kernel)).numpy()
    offsets = [np.subtract(ndimage.center_of_mass(one), (np.array(one.shape) - 1) // 2) for one in (kernel, half)]
    assert half.sum() == pytest.approx(kernel.sum()) and 2 * offsets[1] == pytest.approx(offsets[0])


@pytest.mark.parametrize("varies", [False, True])
def test_it_does_about_as_well_as_the_whole_solve(monkeypatch, varies):
    scene = ndimage.zoom(skimage.data.astronaut()[40:201, 150:313] / 255, (3, 3, 1), order=1)
    if varies:
        sharp, blurred, grid = zip(*(turned_shot(scene[..., n], 31, gamma=2.2) for n in range(3)), strict=True)
        sharp, blurred, blur = np.dstack(sharp), np.dstack(blurred), kernels.Field(grid[0])
    else:
        sharp, blurred = in_light(scene, blur := shake(41), 0.01)
    mask = np.indices(sharp.shape[:2])[1] != 101
    whole = restore(seen := to_bytes(blurred), blur, mask=mask).image
    monkeypatch.setattr(coarse_to_fine, "LARGE", 0)
    monkeypatch.setattr(coarse_to_fine, "NARROW", 1)
    quick = restore(seen, blur, mask=mask).image
    assert psnr(quick / 255, sharp) > max(psnr(whole / 255, sharp) - 1, psnr(blurred, sharp) + 4)
    assert not np.array_equal(quick, whole) and np.array_equal(quick[:, 101], seen[:, 101])
