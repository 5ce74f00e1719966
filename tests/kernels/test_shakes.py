import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, signal

from deblur import Blur, kernels


@given(st.integers(3, 41), st.integers(0, 999))
def test_a_shake_is_one_path_of_unit_weight_about_the_centre(size, seed):
    kernel, again = (kernels.shake(size, torch.Generator().manual_seed(seed)).numpy() for _ in range(2))
    assert kernel.shape == (size, size) and kernel.min() >= 0 and kernel.sum() == pytest.approx(1)
    assert ndimage.label(kernel, np.ones((3, 3)))[1] == 1 and (kernel == again).all()
    assert ndimage.center_of_mass(kernel) == pytest.approx([(size - 1) // 2] * 2, abs=0.05)


def test_stacked_kernels_blur_as_each_does_alone():
    given, pictures = [torch.rand(3, 7), torch.rand(4, 2), torch.rand(1, 1)], torch.rand(3, 1, 12, 12)
    for result, picture, kernel in zip(Blur(kernels.stack(given), "zeros")(pictures), pictures, given, strict=True):
        np.testing.assert_allclose(result[0], signal.convolve(picture[0], kernel, "same"), atol=1e-5)
