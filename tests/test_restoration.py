import numpy as np
import pytest
import torch
from samples import GAUSSIAN, astronaut, batch, camera, photograph, psnr, seeded, to_bytes
from skimage import restoration
from torch.autograd import forward_ad

import deblur
from deblur import kernels, restore, vi
from deblur.choices import SOLVERS
from deblur.engine.schedules import SCHEDULES

L_SHAPED = np.array([[1, 0, 0, 0, 0]] * 4 + [[1, 1, 1, 0, 0]]) / 7


@pytest.mark.parametrize("noise", [0.002, 0.01, 0.03])
def test_beats_a_wiener_filter_that_was_tuned_against_the_truth(noise):
    sharp, blurred = photograph(camera(160), noise=noise)
    padded = np.pad(blurred, 30, "reflect")
    filters = (
        restoration.wiener(padded, GAUSSIAN.numpy(), weight)[30:-30, 30:-30] for weight in np.logspace(-3, 0, 10)
    )
    assert psnr(restore(blurred, GAUSSIAN).image, sharp) > max(psnr(image, sharp) for image in filters) + 0.7


@pytest.mark.parametrize("prior", ["tv", "learned", "none"])
def test_a_constant_picture_stays_constant(prior):
    np.testing.assert_allclose(restore(torch.full((33, 40), 0.7), GAUSSIAN, prior=prior).image, 0.7, atol=1e-4)


def test_a_disc_at_the_left_edge_leaves_no_ghost_at_the_right():
    y, x = np.indices((70, 70))
    _, blurred = photograph((np.hypot(y - 35, x - 3) < 14).astype(np.float32), noise=0.001)
    assert abs(restore(blurred, GAUSSIAN).image[:, -12:]).max() < 0.02


@pytest.mark.parametrize(
    ("kernel", "side"), [(GAUSSIAN, 128), (kernels.motion(15, 30), 128), (kernels.motion(70, 30), 240)]
)
def test_the_outer_band_improves(kernel, side):
    sharp, blurred = photograph(camera(side), kernel)
    band = np.pad(np.zeros(np.array(sharp.shape) - 10, bool), 5, constant_values=True)
    assert psnr(restore(blurred, kernel).image[band], sharp[band]) > psnr(blurred[band], sharp[band]) + 1


@pytest.mark.parametrize("shape", [(45, 45), (17, 19), (1, 1), (3, 40), (3, 17, 19), (2, 2, 5, 6)])
def test_any_size_is_kept_even_under_a_larger_kernel(shape):
    image = restore(torch.rand(shape), GAUSSIAN).image
    assert image.shape == shape and image.isfinite().all()


@pytest.mark.parametrize("kernel", [kernels.box(4).numpy(), L_SHAPED])
def test_lopsided_kernels_cause_no_shift_or_mirror(kernel):
    sharp, blurred = photograph(camera(96), kernel, 0.002)
    image = restore(blurred, kernel).image
    scores = {(i, j): psnr(np.roll(image, (i, j), (0, 1)), sharp) for i in (-1, 0, 1) for j in (-1, 0, 1)}
    assert max(scores, key=scores.get) == (0, 0)
    assert scores[0, 0] > psnr(blurred, sharp) + 8


def test_the_kernels_scale_does_not_matter():
    torch.testing.assert_close(
        restore(batch(), 1000 * GAUSSIAN).image, restore(batch(), GAUSSIAN).image, atol=1e-4, rtol=0
    )


@pytest.mark.parametrize(("scale", "offset"), [(4000, 0), (1e-25, 0), (1e25, 0), (2, -7)])
def test_floats_keep_their_units(scale, offset):
    plain, moved = restore(batch(), GAUSSIAN), restore(batch() * scale + offset, GAUSSIAN)
    torch.testing.assert_close((moved.image - offset) / scale, plain.image, atol=1e-3, rtol=0)
    torch.testing.assert_close(moved.noise / scale, plain.noise, atol=0, rtol=1e-2)


@pytest.mark.parametrize("dtype", ["uint16", ">u2", "int32", "float64"])
def test_arrays_keep_their_type_and_scale(dtype):
    sharp, blurred = (100 + 39900 * picture[::-1].clip(0, 1) for picture in photograph(astronaut(64)))
    result = restore(blurred.astype(dtype), GAUSSIAN)
    assert result.image.dtype == dtype and isinstance(result.kernel, np.ndarray)
    assert psnr(result.image, sharp) > psnr(blurred, sharp) + 2


def test_empty_pictures_stay_finite_and_an_empty_half_does_not_lower_the_noise():
    assert not restore(torch.zeros(40, 40), GAUSSIAN).image.any()
    scene = camera(262)
    scene[:, 131:] = 0
    sharp, blurred = photograph(scene)
    blurred[:, 131:] = 0
    result = restore(blurred, GAUSSIAN)
    assert psnr(result.image, sharp) > psnr(blurred, sharp) + 2
    assert result.noise == pytest.approx(0.01, rel=0.2)


@pytest.mark.parametrize("noise", [None, 0])
def test_a_picture_with_no_noise_works(noise):
    sharp, blurred = photograph(camera(), noise=0)
    assert psnr(restore(blurred, GAUSSIAN, noise=noise).image, sharp) > psnr(blurred, sharp) + 8


def test_colour_channels_share_their_edges():
    sharp, blurred = photograph(astronaut(), noise=0.02)
    apart = np.dstack([restore(blurred[..., channel], GAUSSIAN).image for channel in range(3)])
    assert psnr(restore(blurred, GAUSSIAN).image, sharp) > psnr(apart, sharp) + 0.1


def test_clipped_highlights_do_not_ring():
    scene = 0.6 * camera()
    scene[40:46, 40:46] = scene[80:84, 90:94] = 8
    kernel = kernels.disk(5)
    sharp, blurred = photograph(scene, kernel, 0.004)
    aware, unaware = (
        restore(to_bytes(blurred), kernel).image / 255,
        restore(blurred.clip(0, 1), kernel, exact=True).image.clip(0, 1),
    )
    around = blurred < 1
    assert psnr(aware[around], sharp[around]) > psnr(unaware[around], sharp[around]) + 2
    floats = restore(blurred.clip(0, 1), kernel).image  # their pile at the top shows where they clip
    assert psnr(floats[around], sharp[around]) > psnr(unaware[around], sharp[around]) + 2


def test_a_picture_does_not_depend_on_its_neighbours():
    pictures, blurs = batch(), torch.stack([GAUSSIAN, kernels.gaussian(7, 2)])[:, None]
    together = restore(pictures, blurs, strength=torch.tensor([1.0, 2.0]))
    for index, strength in enumerate([1, 2]):
        alone = restore(pictures[index], blurs[index], strength=strength)
        torch.testing.assert_close(together.image[index], alone.image, atol=1e-4, rtol=0)
        assert together.iterations[index] == alone.iterations
    assert together.iterations[0] > together.iterations[1]


def test_algorithm_3_2_does_the_work_and_a_hard_picture_runs_longer():
    (sharp, easy), (_, hard) = (photograph(camera(160), noise=noise) for noise in (0.01, 0.001))
    first_guess, result = (
        restore(easy, GAUSSIAN, solver=vi.ProjectedGradient(1e-9), iterations=1),
        restore(easy, GAUSSIAN),
    )
    assert psnr(result.image, sharp) > psnr(first_guess.image, sharp) + 1 and result.stopped == vi.Status.SMALL_CHANGE
    assert 4 <= result.iterations < restore(hard, GAUSSIAN).iterations


def test_history_has_the_papers_snr_for_each_iteration():
    sharp, blurred = photograph(camera(64))
    history = restore(blurred, GAUSSIAN, iterations=5, reference=sharp).history
    for n in 2, 5:
        error = sharp - restore(blurred, GAUSSIAN, iterations=n).image
        assert history.snr[n - 1] == pytest.approx(
            20 * np.log10(np.linalg.norm(sharp) / np.linalg.norm(error)), abs=1e-3
        )
    assert float(deblur.snr(sharp, 0.9 * sharp)) == pytest.approx(20, abs=1e-4)
    history = restore(blurred, GAUSSIAN, iterations=5).history
    assert history.snr is None and history.residual.shape == history.step_size.shape == (5,)


def test_a_dark_rim_does_not_ring_in_a_picture_with_little_noise():
    sharp = 0.5 + 0.4 * camera(150)
    blurred = deblur.Blur(GAUSSIAN, "zeros")(torch.tensor(sharp)) + 5e-4 * torch.randn(150, 150)
    assert psnr(restore(blurred, GAUSSIAN, iterations=20).image, sharp) > psnr(blurred, sharp) + 8
    assert restore(blurred, GAUSSIAN).iterations < 100


def test_no_prior_is_least_squares():
    sharp, blurred = photograph(camera(64), noise=0.01)
    assert psnr(restore(blurred, GAUSSIAN, prior="none").image, sharp) > psnr(blurred, sharp) + 1.5
    image = restore(blurred, GAUSSIAN, prior="none", iterations=300).image
    assert (photograph(image, noise=0)[1] - blurred[3:-3, 3:-3]).std() < 0.008  # it fits even the noise


@pytest.mark.parametrize("solver", SOLVERS)
def test_every_solver_reaches_the_same_picture(solver):
    sharp, blurred = photograph(camera(54))
    limit = restore(blurred, GAUSSIAN, solver="gm", iterations=300).image
    assert psnr(restore(blurred, GAUSSIAN, solver=solver, iterations=100).image[6:-6, 6:-6], limit[6:-6, 6:-6]) > 45
    assert psnr(restore(blurred, GAUSSIAN, solver=solver).image, sharp) > psnr(limit, sharp) - 0.8


@pytest.mark.parametrize("name", SCHEDULES)
def test_the_presets_do_without_the_papers_pull_and_its_curb_on_the_inertia(name):
    solver, most = SCHEDULES[name].solver, SCHEDULES[name].most
    assert sum(map(solver.alpha, range(1, most + 1))) < 1e-6 and solver.phi == 0
    # So on A = 0 each step is the one before it times θ, however long.
    still, start = vi.Problem(lambda x: 1e-30 * x), torch.zeros(1, 1).double()
    change = solver.solve(still, start, start + 1e4, max_iterations=4, tolerance=0).history.change[:, 0]
    torch.testing.assert_close(change, 1e4 * solver.theta ** torch.arange(1.0, 5).double(), rtol=1e-5, atol=0)


@pytest.mark.parametrize("solver", ["itsegm", "egm"])
def test_a_constraint_binds_and_is_met_by_the_solver_itself(solver):
    blurred = torch.tensor(photograph(camera(54))[1])
    free = restore(blurred, GAUSSIAN).image
    radius = 0.9 * float(free.norm())
    level_set = vi.LevelSet(lambda x: x.square().sum((1, 2, 3)) - radius**2) if solver == "itsegm" else vi.Ball(radius)
    image = restore(blurred, GAUSSIAN, constraint=level_set, solver=solver).image
    assert float(image.norm()) == pytest.approx(radius, rel=1e-4)

    def misfit(x):
        return (deblur.Blur()(x) - blurred[3:-3, 3:-3]).norm()

    assert misfit(image) < misfit(0.9 * free)  # better than projecting afterwards


PAPERS_OWN = [vi.InertialTwoSubgradient(), vi.InertialTwoSubgradient(0.1, 0.5, 2.0, beta=0.3), vi.CaoGuo(), vi.MaWang()]
PAPERS_OWN += [vi.ShehuIyiola(), vi.YangLiu(), vi.ProjectedGradient(0.3), vi.Extragradient(0.3)]
PAPERS_OWN += [vi.SubgradientExtragradient(0.3), vi.TwoSubgradient(0.3)]


@pytest.mark.parametrize(
    "options", [{}, {"noise": "poisson"}, {"constraint": vi.Box(0, 900)}], ids=["plain", "photons", "box"]
)
@pytest.mark.parametrize("solver", PAPERS_OWN, ids=lambda solver: type(solver).__name__)
def test_every_solver_improves_the_picture_with_the_papers_parameters_or_a_users(solver, options):
    sharp, light = photograph(1000 * camera(60), noise=0)
    blurred = np.random.default_rng(0).poisson(light).astype(np.float32)
    assert (
        psnr(restore(blurred, GAUSSIAN, solver=solver, iterations=14, **options).image, sharp)
        > psnr(blurred, sharp) + 1
    )


@pytest.mark.parametrize(("ours", "theirs"), [("uint8", "float32"), ("float32", "uint8"), ("uint16", "uint8")])
def test_a_reference_in_its_own_types_units_is_converted_and_one_in_others_is_refused(ours, theirs):
    def scaled(picture, dtype):
        return (picture.clip(0, 1) * (1 if dtype == "float32" else np.iinfo(dtype).max)).astype(dtype)

    sharp, blurred = photograph(camera(60))
    expected = restore(blurred, GAUSSIAN, reference=sharp, linear=False).history.snr[-1]
    result = restore(scaled(blurred, ours), GAUSSIAN, reference=scaled(sharp, theirs), linear=False)
    assert result.history.snr[-1] == pytest.approx(expected, abs=0.5)
    with pytest.raises(ValueError, match="reference is in other units"):
        restore(blurred, GAUSSIAN, reference=4095 * sharp)


def test_a_box_constraint_is_met_and_helps():
    sharp, blurred = photograph((camera(54) > 0.4).astype(np.float32))
    free, boxed = (restore(blurred, GAUSSIAN, constraint=constraint).image for constraint in (None, vi.Box(0, 1)))
    assert free.max() > 1 and boxed.min() >= 0 and boxed.max() <= 1
    assert psnr(boxed, sharp) > psnr(free, sharp)


@pytest.mark.parametrize(
    ("image", "kernel", "options", "cause"),
    [
        (torch.full((9, 9), torch.nan), GAUSSIAN, {}, "picture holds NaN"),
        (torch.full((9, 9), torch.inf), GAUSSIAN, {"iterations": 2}, "picture holds NaN or infinite"),
        (torch.full((9, 9), torch.nan), GAUSSIAN, {"mask": torch.eye(9)}, "mask="),
        (torch.ones(9, 9), GAUSSIAN, {"mask": torch.ones(8, 9)}, r"mask has shape \(8, 9\)"),
        (torch.ones(9, 9), GAUSSIAN, {"mask": torch.zeros(9, 9)}, "leaves no data"),
        (torch.ones(9, 9), torch.ones(3, 3, 3), {}, "volume=True"),
        (torch.ones(9, 9, 9), None, {"volume": True}, "3-D kernel"),
        (torch.ones(9, 9, 9), torch.ones(3, 3, 3), {"volume": True, "prior": "learned"}, "no volume"),
        (torch.ones(9, 9), GAUSSIAN, {"noise": "gaussian"}, "'poisson'"),
        (torch.ones(9, 9), torch.zeros(3, 3), {}, "all zero"),
        (torch.ones(9, 9), torch.tensor([[1.0, -1]]), {}, "sums to zero"),
        (torch.ones(9, 9), torch.ones(3), {}, r"kernel has shape \(3,\)"),
        (torch.ones(3, 9, 9), torch.ones(2, 3, 3), {}, "does not fit"),
        (torch.ones(9), GAUSSIAN, {}, r"shape \(9,\)"),
        (torch.ones(40, 40, 3), GAUSSIAN, {}, r"must be \(C, H, W\)"),
        (np.ones((3, 40, 40)), GAUSSIAN, {}, r"must be \(H, W, C\)"),
        (torch.ones(0, 9), GAUSSIAN, {}, "empty"),
        (torch.ones(9, 9), GAUSSIAN, {"reference": torch.ones(8, 9)}, "reference"),
        (torch.ones(9, 9), GAUSSIAN, {"region": (0, 0, 4.5, 4)}, "four whole numbers"),
        (torch.ones(9, 9), GAUSSIAN, {"region": (6, 0, 4, 4)}, "inside the 9x9"),
        (torch.ones(9, 9), GAUSSIAN, {"prior": "l2"}, "prior"),
        (torch.ones(9, 9), GAUSSIAN, {"solver": "adam"}, "solver"),
        (torch.ones(9, 9), GAUSSIAN, {"noise": -1}, "noise"),
        (torch.ones(9, 9), GAUSSIAN, {"strength": 0}, "strength"),
        (torch.ones(9, 9), GAUSSIAN, {"iterations": 0}, "iterations"),
        (torch.ones(9, 9), GAUSSIAN, {"solver": "gm", "constraint": vi.LevelSet(torch.mean)}, "exact projection"),
    ],
)
def test_bad_input_names_the_cause(image, kernel, options, cause):
    with pytest.raises(ValueError, match=cause):
        restore(image, kernel, **options)


@pytest.mark.parametrize(("step", "iterations"), [(50, None), (10, 5)])
def test_divergence_is_an_error(step, iterations):
    with pytest.raises(RuntimeError, match="diverged"):
        restore(batch(), GAUSSIAN, solver=vi.ProjectedGradient(step), iterations=iterations)


def test_a_result_without_gradients_can_still_be_changed_and_trained_on():
    result = restore(torch.tensor(photograph(camera(64))[1]), GAUSSIAN)
    weight = torch.ones((), requires_grad=True)
    for part in result.image, result.noise, result.history.residual:
        (weight * part.add_(1)).sum().backward()
    assert weight.grad > result.image.sum()


def test_a_derivative_forwards_is_that_backwards():
    picture, direction = torch.tensor(photograph(camera(48))[1]).double(), seeded(42, 42).double()
    with forward_ad.dual_level():
        forwards = forward_ad.unpack_dual(restore(forward_ad.make_dual(picture, direction), GAUSSIAN).image).tangent
    restore(picture.requires_grad_(), GAUSSIAN).image.square().sum().backward()
    expected = 2 * (restore(picture.detach(), GAUSSIAN).image * forwards).sum()
    torch.testing.assert_close((picture.grad * direction).sum(), expected)
