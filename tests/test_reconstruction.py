from types import SimpleNamespace

import numpy as np
import pytest
import torch
from samples import astronaut, camera, psnr
from scipy import fft, linalg
from skimage.restoration import inpaint_biharmonic
from torch._subclasses.fake_tensor import FakeTensorMode
from torch.nn.functional import avg_pool2d

from deblur import Blur, Denoiser, reconstruct, vi
from deblur.engine.probing import white_grain

SHARP = torch.tensor(camera(128)[40:88, 50:98])
KEPT = torch.rand(48, 48, generator=torch.Generator().manual_seed(0)) > 0.5
LINES = (torch.fft.fftfreq(48).abs() < 0.1) | (torch.arange(48) % 3 == 0)
OPERATORS = {
    "holes": lambda x: x * KEPT,
    "pooling": lambda x: avg_pool2d(x.reshape(-1, 1, 48, 48), 2).reshape(*x.shape[:-2], 24, 24),
    "blur": Blur("motion:7,30"),
    "k-space": lambda x: torch.fft.fft2(x, norm="ortho")[..., LINES],
}


def measured(operator, sharp=SHARP, noise=0.01):
    clean = operator(sharp)
    return clean + noise * torch.randn(clean.shape, generator=torch.Generator().manual_seed(1)) * (
        1 + 1j if clean.is_complex() else 1
    )


def matrix_of(operator):
    return operator(torch.eye(48 * 48).view(-1, 1, 48, 48)).flatten(1).T.double().numpy()


def test_inpainting_beats_scikit_images():
    data = measured(OPERATORS["holes"], noise=0.03)
    theirs = inpaint_biharmonic(data.numpy(), ~KEPT.numpy())
    assert psnr(reconstruct(data, OPERATORS["holes"], noise=0.03).image, SHARP) > psnr(theirs, SHARP) + 0.3


@pytest.mark.parametrize("name", OPERATORS)
def test_without_a_noise_level_it_finds_one_and_says_so(name):
    """Where the operator leaves nothing over, as under holes, only the result can be held to the truth."""
    told, untold = (
        reconstruct(measured(OPERATORS[name]), OPERATORS[name], (48, 48), noise, reference=SHARP)
        for noise in (0.01, None)
    )
    assert told.notes == () and "noise was estimated" in untold.notes[0]
    assert untold.history.snr[-1] > told.history.snr[-1] - 1 and told.stopped == "small_change"
    assert name in ("holes", "pooling") or untold.noise == pytest.approx(0.01, rel=0.15)
    error = (SHARP - told.image).norm()
    assert float(told.history.snr[-1]) == pytest.approx(float(20 * (SHARP.norm() / error).log10()), abs=1e-3)


@pytest.mark.parametrize("scale", [1, 300])
@pytest.mark.parametrize("name", ["holes", "pooling"])
def test_a_quadratic_penalty_ends_at_its_closed_form(name, scale):
    def operator(x):
        return scale * OPERATORS[name](x)

    data, A = measured(operator), matrix_of(operator)
    expected = linalg.solve(A.T @ A + 0.1 * scale**2 * np.eye(48 * 48), A.T @ data.numpy().ravel()).reshape(48, 48)
    result = reconstruct(
        data, operator, (48, 48), 0.01 * scale, prior=lambda x: 0.05 * scale**2 * x.square().sum((1, 2, 3))
    )
    assert psnr(result.image, expected) > 55 and result.stopped == "small_change"


def test_l1_finds_points_from_fewer_random_sums_than_pixels():
    rng = np.random.default_rng(0)
    points, sums = (
        (rng.random((16, 16)) < 0.05) * rng.choice([-1.0, 1], (16, 16)),
        torch.tensor(rng.normal(size=(256, 110))),
    )
    result = reconstruct(points.ravel() @ sums.numpy(), lambda x: x.flatten() @ sums, (16, 16), 0.05, prior="l1")
    assert isinstance(result.image, np.ndarray) and abs(result.image - points).max() < 0.05


def test_an_object_needs_no_shape_and_no_autograd_and_a_wrong_transpose_is_told():
    def through_numpy(transform):
        return lambda x: torch.tensor(transform(x.numpy(), axes=(-2, -1), norm="ortho"))

    forward, back = through_numpy(fft.dctn), through_numpy(fft.idctn)
    physics = SimpleNamespace(A=lambda x: forward(x) * KEPT.logical_or(SHARP.new_ones(48, 48).triu(30).flip(1) > 0))
    with pytest.raises(ValueError, match="autograd cannot transpose"):
        reconstruct(measured(physics.A), physics.A)
    kept = physics.A(back(torch.ones(48, 48))).round()
    physics.A_adjoint = lambda v: back(v * kept)
    assert psnr(reconstruct(measured(physics.A), physics, noise=0.01).image, SHARP) > psnr(
        physics.A_adjoint(physics.A(SHARP)), SHARP
    )
    sloppy = SimpleNamespace(A=OPERATORS["holes"], A_adjoint=lambda v: 2 * v)
    assert "not the transpose" in reconstruct(measured(sloppy.A), sloppy, noise=0.01, iterations=2).notes[0]


def test_the_pictures_of_a_colour_batch_do_not_depend_on_each_other():
    sharp = torch.tensor(np.stack([astronaut(128)[60:108, 30:78], 40 * astronaut(48)])).movedim(3, 1)
    data, noises = measured(OPERATORS["holes"], sharp), torch.tensor([0.01, 0.05])
    together = reconstruct(data, OPERATORS["holes"], noise=noises, reference=sharp)
    for n in range(2):
        alone = reconstruct(data[n], OPERATORS["holes"], noise=noises[n], reference=sharp[n])
        assert psnr(together.image[n], alone.image, float(sharp[n].max())) > 60 and alone.history.snr[-1] > 22
        assert together.iterations[n] == alone.iterations


@pytest.mark.parametrize(
    "options",
    [
        {"solver": "egm", "constraint": vi.Box(0.1, 0.6)},
        {"constraint": vi.Box(0.1, 0.6)},
        {"solver": vi.InertialTwoSubgradient()},
        {"prior": "learned", "iterations": 10},
        {"prior": "none"},
        {"prior": Denoiser(lambda x, sigma: Blur("gaussian:5,1", "reflect")(x))},
    ],
)
def test_other_solvers_priors_and_sets_gain_on_the_data(options):
    data, sharp = measured(OPERATORS["holes"], SHARP.clamp(0.1, 0.6)), SHARP.clamp(0.1, 0.6)
    image = reconstruct(data, OPERATORS["holes"], noise=0.01, **options).image
    assert psnr(image, sharp) > psnr(data, sharp) + 8
    assert "constraint" not in options or (image.min() >= 0.1 and image.max() <= 0.6)


def test_it_stays_on_the_device():
    with FakeTensorMode():
        data = torch.empty(2, 3, 12, 12, device="cuda")
        physics = SimpleNamespace(A=lambda x: 2 * x, A_adjoint=lambda v: 2 * v)
        assert reconstruct(data, physics, noise=0.01, iterations=2, reference=data).image.is_cuda


def test_the_probes_are_white_and_unlike():
    first, second = (white_grain(torch.zeros(1, 1, 200, 200), number)[0, 0].numpy() for number in (0, 1))
    correlations = abs(fft.ifft2(fft.fft2(first) * fft.fft2(np.stack([first, second])).conj())).ravel() / first.size
    assert correlations[0] == pytest.approx(1, abs=0.02) and correlations[1:].max() < 0.03


@pytest.mark.parametrize(
    ("data", "operator", "options", "cause"),
    [
        (SHARP, lambda x: x + 0.3, {}, "not linear"),
        (SHARP, lambda x: x.clamp(0, 1), {}, "not linear"),
        (SHARP, lambda x: x + 0.05 * torch.randn_like(x), {}, "not linear"),
        (SHARP, lambda x: x / 0, {}, "operator gives NaN"),
        (SHARP, lambda x: 0 * x, {}, "only zeros"),
        (SHARP * torch.nan, OPERATORS["holes"], {}, "NaN"),
        (SHARP, OPERATORS["pooling"], {}, r"maps shape \(48, 48\) to \(24, 24\)"),
        (SHARP, OPERATORS["holes"], {"shape": (40, 48)}, r"fails on a tensor of shape \(40, 48\)"),
        (SHARP.flatten(), lambda x: x.flatten(), {}, "give shape="),
        (SHARP, OPERATORS["holes"], {"reference": SHARP[1:]}, "reference has shape"),
        (SHARP, OPERATORS["holes"], {"noise": "poisson"}, "Gaussian noise"),
    ],
)
def test_bad_input_names_the_cause(data, operator, options, cause):
    with pytest.raises(ValueError, match=cause):
        reconstruct(data, operator, **options)
