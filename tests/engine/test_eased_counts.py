import numpy as np
import pytest
import torch
from samples import seeded

from deblur import kernels
from deblur.engine.canvas import Canvas
from deblur.engine.eased_counts import EasedCounts
from deblur.engine.fidelities import Counts

WIDEFIELD = kernels.widefield(1.0, 0.5, 1.33, (0.4, 0.13, 0.13), (7, 13, 13)).double()[None, None]


@pytest.mark.parametrize("seed", range(3))
def test_it_is_convex_and_never_steeper_than_the_plain_term(seed):
    """Under variances that differ a millionfold, with holes."""
    canvas = Canvas(seeded(1, 1, 4, 6, 7), WIDEFIELD, valid=seeded(1, 1, 4, 6, 7, seed=seed) > 0.2)
    variance = 1e6 ** seeded(1, 1, *canvas.shape, seed=seed)
    term = EasedCounts(canvas, variance)
    hessian = torch.autograd.functional.jacobian(
        lambda frame: canvas.crop(term.gradient(canvas.embed(frame))), canvas.crop(canvas.data)
    ).reshape(168, 168)
    sigma = canvas.crop(variance).flatten().sqrt()
    curvatures = np.linalg.eigvalsh((sigma[:, None] * hessian * sigma).numpy())
    torch.testing.assert_close(hessian, hessian.T)
    assert curvatures.max() < 1 + 1e-9
    assert curvatures[curvatures > 1e-9].min() == pytest.approx(1 / float(term.ease), rel=1e-6)
    assert curvatures.min() > -1e-9


def test_a_scene_that_is_too_bright_everywhere_is_pulled_back_more_gently():
    canvas = Canvas(100 * seeded(1, 1, 8, 14, 14) + 1, WIDEFIELD)
    blurred = 1.25 * canvas.data
    plain, eased = (term(canvas, blurred) for term in (Counts, EasedCounts))
    torch.testing.assert_close(plain.gradient(blurred), canvas.observed * (1 - canvas.data / blurred))  # Poisson's
    torch.testing.assert_close(eased.gradient(blurred), plain.gradient(blurred) / eased.ease)
    assert eased.ease > 1.5


def test_with_no_blur_nothing_is_eased():
    canvas = Canvas(seeded(1, 1, 8, 14, 14), torch.ones(1, 1, 1, 1, 1).double())
    assert float(EasedCounts(canvas, canvas.data + 1).ease) == pytest.approx(1)
