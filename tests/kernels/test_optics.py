import numpy as np
import pytest
from scipy import integrate, special

from deblur import kernels


def airy_on_pixel(x, first_zero):
    def light(down, across):
        phase = 3.8317 / first_zero * np.hypot(down, across) + 1e-9
        return (special.j1(phase) / phase) ** 2

    return integrate.dblquad(light, x - 0.5, x + 0.5, -0.5, 0.5, epsabs=1e-7)[0]


def test_a_coarse_pixel_gathers_the_light_on_all_its_area():
    kernel, row = kernels.airy(1.1).numpy(), np.array([airy_on_pixel(x, 1.1) for x in range(4)])
    np.testing.assert_allclose(kernel[5, 5:9] / kernel.max(), row / row[0], atol=1e-4)


def test_airy_is_dark_at_its_first_zero_and_holds_84_percent_inside():
    kernel = kernels.airy(8.0).numpy()
    radii = np.hypot(*(np.indices(kernel.shape) - len(kernel) // 2))
    assert kernel[radii == 8].max() < 1e-3 * kernel.max()  # a pixel also gathers some light from beside the ring
    # Rayleigh: the light inside a radius is 1 − J₀² − J₁².
    inside = [1 - special.j0(x) ** 2 - special.j1(x) ** 2 for x in 3.8317 * np.array([1, 3])]
    assert kernel[radii < 8].sum() / kernel[radii < 24].sum() == pytest.approx(inside[0] / inside[1], abs=0.003)


@pytest.mark.parametrize("beta", [2.5, 4.0])
def test_moffat_has_its_width_and_its_peak(beta):
    kernel = kernels.moffat(6.0, beta).numpy()
    middle, alpha = len(kernel) // 2, 3 / np.sqrt(2 ** (1 / beta) - 1)
    assert kernel[middle, middle + 3] == pytest.approx(kernel.max() / 2, rel=1e-5)
    assert kernel.max() == pytest.approx((beta - 1) / (np.pi * alpha**2), rel=0.005)


def test_widefield_is_airy_in_focus_and_a_sinc_along_the_axis():
    na, wavelength, index = 0.2, 0.5, 1.0  # so low an aperture is paraxial
    kernel = kernels.widefield(
        na=na, wavelength=wavelength, index=index, voxel=(4, 0.3, 0.3), shape=(15, 21, 21)
    ).numpy()
    row = np.array([airy_on_pixel(x, 3.8317 * wavelength / (2 * np.pi * na * 0.3)) for x in range(11)])
    np.testing.assert_allclose(kernel[7, 10, 10:] / kernel.max(), row / row[0], atol=1e-4)
    axial = np.sinc(4 * np.arange(-7, 8) * na**2 / (2 * index * wavelength)) ** 2
    np.testing.assert_allclose(kernel[:, 10, 10] / kernel.max(), axial, atol=0.012)


@pytest.mark.parametrize(("numbers", "cause"), [((1.4, 0.5, 1.33), "aperture"), ((1, 520, 1.33), "micrometres")])
def test_optics_that_cannot_exist_are_refused(numbers, cause):
    with pytest.raises(ValueError, match=cause):
        kernels.widefield(*numbers, voxel=(0.3, 0.1, 0.1))
