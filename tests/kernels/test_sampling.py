import numpy as np
import pytest
import tifffile
from astropy.io import fits
from scipy import ndimage

from deblur import kernels


def spot(shape, sigmas):
    offsets = np.moveaxis(np.indices(shape), 0, -1) - np.array(shape) // 2
    return np.exp(-0.5 * ((offsets / sigmas) ** 2).sum(-1)).astype("f4")


def sigmas_of(kernel):
    return np.sqrt(
        np.cov(np.indices(kernel.shape).reshape(kernel.ndim, -1), aweights=kernel.ravel(), bias=True).diagonal()
    )


def test_an_even_kernel_that_peaks_past_its_middle_does_not_shift_the_picture(tmp_path):
    np.save(tmp_path / "k.npy", spot((10, 9), 1)), np.save(tmp_path / "box.npy", np.ones((4, 4)))
    with pytest.warns(UserWarning, match="even size"):
        kernel = kernels.load(tmp_path / "k.npy").numpy()
    assert ndimage.center_of_mass(kernel) == pytest.approx([(side - 1) // 2 for side in kernel.shape], abs=0.01)
    assert kernels.load(tmp_path / "box.npy").shape == (4, 4)


@pytest.mark.parametrize("cards", [{"OVERSAMP": 4}, {"PSF_SAMP": 0.25}, {"PIXELSCL": 0.05}])
def test_a_finer_model_is_binned(cli, cards):
    fits.writeto("a.fits", 100 * spot((30, 30), 4), fits.Header({"PIXSCALE": 0.2}))
    fits.writeto("k.fits", spot((65, 65), 6), fits.Header(cards))
    assert "resampled" in cli("a.fits", "--blur", "k.fits", "--save-kernel", "used.npy", "--iterations", 1).err
    assert sigmas_of(np.load("used.npy")) == pytest.approx(np.sqrt(1.5**2 + 1 / 12), rel=0.02)


def test_a_bead_is_resampled_to_the_stacks_voxel(cli):
    for name, samples, (z, xy) in (
        ("a", spot((8, 20, 20), 3), (0.3, 0.2)),
        ("k", spot((11, 31, 31), (1.2, 3, 3)), (0.6, 0.1)),
    ):
        sizes = {"axes": "ZYX", "PhysicalSizeZ": z, "PhysicalSizeY": xy, "PhysicalSizeX": xy}
        tifffile.imwrite(f"{name}.ome.tif", samples, metadata=sizes)
    cli("a.ome.tif", "--blur", "k.ome.tif", "--save-kernel", "used.npy", "--iterations", 1)
    assert sigmas_of(np.load("used.npy")) == pytest.approx([2.4, 1.5, 1.5], rel=0.05)
