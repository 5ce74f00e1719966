import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from deblur import Blur, kernels

PADDING = {"zeros": "constant", "reflect": "reflect", "replicate": "edge", "circular": "wrap"}
sides = st.integers(1, 14)


@pytest.mark.parametrize("boundary", ["valid", *PADDING])
@pytest.mark.parametrize("shape", [(7, 7), (4, 4), (2, 5), (15, 12)])
def test_is_scipys_convolution(boundary, shape):
    x, kernel = torch.rand(61, 23, dtype=torch.float64), torch.rand(shape, dtype=torch.float64)
    margins = [(side // 2, (side - 1) // 2) for side in shape]
    extended = x.numpy() if boundary == "valid" else np.pad(x.numpy(), margins, PADDING[boundary])
    np.testing.assert_allclose(Blur(kernel, boundary)(x), signal.convolve2d(extended, kernel, "valid"), atol=1e-11)


def test_an_even_kernel_has_scipys_centre():
    x, kernel = torch.rand(9, 9), torch.rand(4, 2)
    np.testing.assert_allclose(Blur(kernel, "zeros")(x), signal.convolve2d(x, kernel, "same"), atol=1e-5)


@given(st.sampled_from(["valid", *PADDING]), sides, sides, sides, sides)
def test_adjoint_is_the_transpose(boundary, height, width, rows, columns):
    if boundary == "valid":
        height, width = height + rows, width + columns
    blur = Blur(torch.rand(2, 3, rows, columns, dtype=torch.float64), boundary)
    x = torch.rand(2, 3, height, width, dtype=torch.float64)
    y = torch.rand_like(blur(x))
    assert float((blur(x) * y).sum()) == pytest.approx(float((x * blur.adjoint(y)).sum()), rel=1e-12)


def test_each_picture_and_channel_may_have_its_own_kernel():
    x, kernel = torch.rand(2, 3, 30, 12), torch.rand(2, 3, 3, 4)
    np.testing.assert_allclose(Blur(kernel)(x)[1, 2], signal.convolve2d(x[1, 2], kernel[1, 2], "valid"), atol=1e-5)


def test_the_default_is_the_papers_blur():
    assert torch.equal(Blur().kernel, kernels.gaussian(7, 4.0))


def test_errors_name_the_cause():
    with pytest.raises(ValueError, match="7x7 kernel.*5x6 picture"):
        Blur()(torch.rand(5, 6))
    with pytest.raises(ValueError, match="boundary"):
        Blur(boundary="mirror")
