import numpy as np
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from deblur.tensors import fourier
from deblur.tensors.colour import ToneCurve
from deblur.tensors.filters import local_max

shapes = st.lists(st.integers(5, 12), min_size=2, max_size=3).map(tuple)


@given(shapes, st.integers(0, 14))
def test_local_max_is_scipys(shape, radius):
    values = torch.rand(shape)
    assert np.array_equal(
        local_max(values[None, None], radius)[0, 0], ndimage.maximum_filter(values, 2 * radius + 1, mode="nearest")
    )


@given(shapes)
def test_filtering_is_periodic_convolution_in_any_number_of_axes(shape):
    values, kernel = torch.rand(shape).double(), torch.rand((3, 5, 3)[: len(shape)]).double()
    found = fourier.filtered(values[None, None], fourier.transfer(kernel, shape))[0, 0]
    np.testing.assert_allclose(found, ndimage.convolve(values, kernel, mode="wrap"), atol=1e-12)


def test_the_tone_curve_is_srgbs():
    stored = np.arange(256) / 255
    light = np.where(stored <= 0.04045, stored / 12.92, ((stored + 0.055) / 1.055) ** 2.4)
    np.testing.assert_allclose(ToneCurve(1).to_light(torch.tensor(stored)), light, atol=1e-7)
    np.testing.assert_allclose(ToneCurve(1).to_stored(torch.tensor(light)), stored, atol=1e-6)
