import numpy as np
import pytest
import torch
from samples import GAUSSIAN, PROJECT, astronaut, batch, camera, photograph, psnr
from scipy import ndimage

from deblur import kernels, restore, vi

WEIGHTS = PROJECT / "deblur" / "engine" / "priors" / "learned.safetensors"


def centred(kernel, side):
    return np.pad(kernel, [((side - length) // 2,) * 2 for length in kernel.shape])


@pytest.mark.parametrize("scene", [camera(), astronaut()], ids=["grey", "colour"])
@pytest.mark.parametrize(
    ("kernel", "noise"), [(GAUSSIAN, 0.001), (kernels.motion(13, 60), 0.01), (kernels.disk(3), 0.05)]
)
def test_beats_total_variation(scene, kernel, noise):
    sharp, blurred = photograph(scene, kernel, noise)
    learned, plain = (psnr(restore(blurred, kernel, prior=prior).image, sharp) for prior in ("learned", "tv"))
    assert learned > plain + 0.3


def test_beats_total_variation_when_the_camera_has_turned():
    scene, kernel = ndimage.gaussian_filter(camera(256), 0.6), kernels.motion(15, 30)
    (sharp, left), (_, right) = (photograph(scene, centred(kernels.motion(15, angle), 19), 0.001) for angle in (27, 33))
    blurred = left + (right - left) * np.linspace(0, 1, left.shape[1], dtype=np.float32)
    learned, plain = (psnr(restore(blurred, kernel, prior=prior).image, sharp) for prior in ("learned", "tv"))
    assert learned > plain + 0.5


def test_strength_smooths():
    _, blurred = photograph(camera())
    results = [restore(blurred, GAUSSIAN, prior="learned", strength=strength).image for strength in (0.3, 1, 3, 10)]
    variation = [abs(np.diff(result)).mean() for result in results]
    assert variation == sorted(variation, reverse=True)


def test_depends_on_neither_units_nor_neighbours():
    together = restore(4000 * batch() + 100, GAUSSIAN, prior="learned").image
    torch.testing.assert_close(
        (together[1] - 100) / 4000, restore(batch()[1], GAUSSIAN, prior="learned").image, atol=1e-3, rtol=0
    )


def test_options_that_it_cannot_honour_are_refused():
    with pytest.raises(ValueError, match="no solver or constraint"):
        restore(batch(), GAUSSIAN, prior="learned", constraint=vi.Box(0, 1))


def test_the_weights_are_small():
    assert WEIGHTS.stat().st_size < 4e6 and WEIGHTS.with_stem("camera").stat().st_size < 2.2e6
