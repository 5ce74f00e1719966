import numpy as np
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import GAUSSIAN, batch, seeded
from scipy import ndimage

from deblur import restore
from deblur.engine import least_squares
from deblur.engine.canvas import Canvas
from deblur.engine.rim import Rim, rim_of

sides = st.integers(1, 8)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(sides, sides, st.integers(9, 40), st.integers(9, 40))
def test_the_rims_share_is_scipys_blur_there_and_back(rows, columns, height, width):
    kernel = seeded(rows, columns).double()
    canvas = Canvas(torch.zeros(2, 2, height, width).double(), kernel[None, None])
    scene, total = seeded(*canvas.data.shape).double(), torch.zeros_like(canvas.data)
    Rim(canvas, kernel).subtract(total, scene)
    taps, origin = kernel[None, None].numpy(), (0, 0, rows % 2 - 1, columns % 2 - 1)
    outside = ndimage.convolve(scene.numpy(), taps, mode="wrap", origin=origin) * (1 - canvas.observed.numpy())
    np.testing.assert_allclose(-total, ndimage.correlate(outside, taps, mode="wrap", origin=origin), atol=1e-10)


def test_the_result_and_its_gradients_are_those_of_the_fft(monkeypatch):
    picture, found = batch(120, (0.01, 0.02, 0.03)).transpose(0, 1).double(), []
    for chosen in (lambda canvas: Rim(canvas, canvas.blur.kernel[0, 0])), (lambda canvas: None):
        monkeypatch.setattr(least_squares, "rim_of", chosen)
        inputs = picture.clone().requires_grad_(), GAUSSIAN.double()[1:, 2:].requires_grad_()
        image = restore(*inputs, iterations=3).image
        found.append([image, *torch.autograd.grad(image.square().sum(), inputs)])
    torch.testing.assert_close(*found)


def test_holes_long_kernels_and_a_kernel_for_each_picture_take_the_fft():
    picture, kernel = torch.zeros(2, 1, 500, 500), torch.ones(1, 1, 7, 7)
    assert rim_of(Canvas(picture, kernel)) is not None
    assert rim_of(Canvas(picture, kernel, clipped=picture > 0)) is None
    assert rim_of(Canvas(picture, torch.ones(1, 1, 31, 31))) is None
    assert rim_of(Canvas(picture, kernel.expand(2, 1, 7, 7))) is None
