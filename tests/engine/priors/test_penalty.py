import numpy as np
import pytest
import torch
from samples import astronaut, camera, photograph, psnr
from scipy import optimize, signal
from torch import nn

from deblur import Deblur, kernels, restore

KERNEL = kernels.motion(5, 30).double().numpy()
BLURRED = photograph(camera(52), KERNEL)[1].astype(float)


def edges(x):
    return 0.004 * sum((x.diff(dim=axis).square() + 0.03**2).sqrt().sum((1, 2, 3)) for axis in (2, 3))


def bends(x):
    return 0.02 * sum(x.diff(n=2, dim=axis).square().sum((1, 2, 3)) for axis in (2, 3))


def ridge(x):
    return 0.02 * (x - 0.5).square().sum((1, 2, 3))


@pytest.mark.parametrize("penalty", [edges, bends, ridge])
def test_it_ends_where_scipy_does(penalty):
    margins = [(side // 2,) * 2 for side in KERNEL.shape]
    start = np.pad(BLURRED, margins, "edge")

    def objective(flat):
        x = torch.tensor(flat.reshape(start.shape), requires_grad=True)
        (value := 2 * penalty(x[None, None]).sum()).backward()
        misfit = signal.convolve2d(x.detach(), KERNEL, "valid") - BLURRED
        return (misfit**2).sum() / 2 + value.item(), (signal.correlate2d(misfit, KERNEL) + x.grad.numpy()).ravel()

    found = optimize.minimize(objective, start.ravel(), jac=True, method="L-BFGS-B", tol=1e-12).x.reshape(start.shape)
    expected = found[tuple(slice(before + 10, -after - 10) for before, after in margins)]
    assert psnr(restore(BLURRED, KERNEL, prior=penalty, strength=2).image[10:-10, 10:-10], expected) > 45


def test_it_sees_the_whole_batch_in_the_pictures_own_units():
    sharp, blurred = (
        torch.tensor(255 * one).movedim(2, 0)[None].repeat(2, 1, 1, 1) for one in photograph(astronaut(40), KERNEL)
    )
    result = restore(blurred, KERNEL, prior=lambda x: 30 * (x - sharp).square().sum((1, 2, 3)))
    assert psnr(result.image, sharp, 255) > 50


def test_a_module_is_trained_with_the_layer():
    class Weighted(nn.Module):
        def __init__(self):
            super().__init__()
            self.weight = nn.Parameter(torch.tensor(1.0))

        def forward(self, x):
            return self.weight * edges(x)

    layer, picture = Deblur(KERNEL, prior=Weighted(), iterations=3).double(), torch.tensor(BLURRED)
    layer(picture).square().sum().backward()
    ends = [
        torch.func.functional_call(layer, {"prior.weight": torch.tensor(1 + step).double()}, picture)
        for step in (2**-14, -(2**-14))
    ]
    slope = (ends[0].square().sum() - ends[1].square().sum()) * 2**13
    assert float(layer.prior.weight.grad) == pytest.approx(float(slope), rel=1e-3)


@pytest.mark.parametrize(
    ("penalty", "cause"),
    [
        (lambda x: x.square(), r"shape \(1,\), one value a picture; got shape \(1, 1"),
        (lambda x: 1.0, "got float"),
        (lambda x: edges(x) + torch.nan, "NaN"),
        (lambda x: (x - x).square().sum((1, 2, 3)).sqrt(), "NaN"),
    ],
)
def test_a_bad_penalty_is_named(penalty, cause):
    with pytest.raises(ValueError, match=cause):
        restore(BLURRED, KERNEL, prior=penalty)
