import pickle

import numpy as np
import pytest
import torch
from samples import GAUSSIAN, astronaut, camera, photograph, psnr, to_bytes
from scipy import ndimage, signal
from scipy.sparse.linalg import LinearOperator, cg
from skimage.restoration import denoise_tv_chambolle
from torch import nn

from deblur import Deblur, Denoiser, restore
from deblur.engine.priors.denoising import SIGMA, WEIGHT

SHARP, BLURRED = photograph(camera(70))


def test_a_linear_denoiser_ends_where_scipy_solves_its_equation():
    def smooth(x, sigma=None):
        return ndimage.gaussian_filter(x, 1, mode="wrap", axes=(-2, -1))

    def normal(flat):
        x = flat.reshape(70, 70)
        return signal.correlate2d(signal.convolve2d(x, GAUSSIAN, "valid"), GAUSSIAN) + WEIGHT * (x - smooth(x))

    expected = cg(LinearOperator((4900, 4900), normal), signal.correlate2d(BLURRED, GAUSSIAN).ravel(), rtol=1e-8)[0]
    image = restore(BLURRED, GAUSSIAN, prior=Denoiser(lambda x, _: torch.tensor(smooth(x))), iterations=60).image
    assert psnr(image[16:-16, 16:-16], expected.reshape(70, 70)[19:-19, 19:-19]) > 50


def test_it_sees_bytes_from_0_to_1_with_a_sigma_that_follows_the_noise_and_gains():
    (sharp, blurred), seen = map(to_bytes, photograph(astronaut(70))), []

    def denoised(x, sigma):
        seen.append((float(x.mean()), float(sigma)))
        return torch.tensor(denoise_tv_chambolle(x[0].numpy(), float(sigma), channel_axis=0))[None]

    assert psnr(restore(blurred, GAUSSIAN, prior=Denoiser(denoised)).image, sharp) > psnr(blurred, sharp) + 3
    assert seen[0] == pytest.approx((blurred.mean() / 255, SIGMA * 0.01), rel=0.3)


class Smoother(nn.Conv2d):
    def forward(self, x, sigma):
        return super().forward(x)


def test_the_layer_trains_and_stores_it():
    layer = Deblur(GAUSSIAN, prior=Denoiser(Smoother(1, 1, 3, padding=1)), iterations=2)
    layer(picture := torch.tensor(BLURRED)).square().sum().backward()
    assert layer.prior.function.weight.grad.abs().min() > 0 and "prior.function.weight" in layer.state_dict()
    assert torch.equal(pickle.loads(pickle.dumps(layer))(picture), layer(picture))


@pytest.mark.parametrize(
    ("function", "cause"), [(lambda x, _: x[0], "shape that it gets"), (lambda x, _: x * np.nan, "NaN")]
)
def test_a_bad_denoiser_is_named(function, cause):
    with pytest.raises(ValueError, match=cause):
        restore(BLURRED, GAUSSIAN, prior=Denoiser(function))
