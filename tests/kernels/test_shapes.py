import numpy as np
import pytest
from scipy import signal

from deblur import kernels


def test_gaussian_is_scipys_window():
    line = signal.windows.gaussian(7, 4.0)
    np.testing.assert_allclose(kernels.gaussian(), np.outer(line, line) / line.sum() ** 2, atol=1e-8)


@pytest.mark.parametrize("radius", [2.3, 9.5, 40])
def test_disk_has_the_height_that_its_area_gives(radius):
    assert float(kernels.disk(radius).max()) == pytest.approx(1 / (np.pi * radius**2), rel=2e-3)


@pytest.mark.parametrize("angle", [0, 30, 90, 135])
def test_motion_is_centred_with_the_spread_of_its_length_along_its_angle(angle):
    kernel = kernels.motion(20, angle).numpy()
    y, x = np.indices(kernel.shape) - (np.array(kernel.shape)[:, None, None] - 1) / 2
    along = x * np.cos(np.radians(angle)) - y * np.sin(np.radians(angle))  # rows count downwards
    assert abs((kernel * along).sum()) < 1e-5
    assert (kernel * along**2).sum() == pytest.approx(20**2 / 12, rel=0.02)


@pytest.mark.parametrize(
    ("make", "numbers", "name"),
    [
        (kernels.gaussian, (0, 1), "size"),
        (kernels.gaussian, (7, -1), "sigma"),
        (kernels.disk, (float("nan"),), "radius"),
        (kernels.disk, (1e6,), "1025"),
        (kernels.motion, (5, float("inf")), "angle"),
        (kernels.box, (2.5,), "size"),
    ],
)
def test_bad_numbers_are_named(make, numbers, name):
    with pytest.raises(ValueError, match=name):
        make(*numbers)
