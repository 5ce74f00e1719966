import torch
from samples import GAUSSIAN, batch

from deblur import Blur
from deblur.engine.canvas import Canvas
from deblur.engine.inequality import Inequality
from deblur.engine.least_squares import FusedInequality
from deblur.engine.priors.tv import TotalVariation


def test_the_operator_is_the_gradient_of_misfit_plus_total_variation():
    picture = batch(20, (0.01, 0.02, 0.03)).transpose(0, 1).double()
    weight, epsilon, noise = (torch.full((1, 1, 1, 1), value).double() for value in (0.02, 0.1, 0.05))
    canvas = Canvas(picture, GAUSSIAN.double()[None, None])
    stiffness = torch.tensor([1.0, 5, 5]).double().view(1, 3, 1, 1)
    regulariser = TotalVariation(weight, epsilon, weight, stiffness).regulariser(canvas.laplacian)
    inequality = FusedInequality(canvas, regulariser, noise)
    x = torch.rand_like(canvas.data, requires_grad=True)
    grey = x.mean(1, keepdim=True)
    planes = grey + 5**0.5 * (x - grey)
    across, down = (planes.roll(-1, dim).sub(planes).square() for dim in (3, 2))
    cells = (across + across.roll(-1, 2) + down + down.roll(-1, 3)).mean(1) / 2
    misfit = canvas.crop(Blur(GAUSSIAN, "circular")(x)) - picture
    (0.5 * misfit.square().sum() + 3 * weight * (cells + epsilon**2).sqrt().sum()).backward()

    point, expected = inequality.metric.point(x.detach()), inequality.metric.transposed(x.grad) / (noise**2 * x.numel())
    torch.testing.assert_close(inequality.operator(point), expected)
    torch.testing.assert_close(Inequality.operator(inequality, point), expected)  # the chain that it is a fast case of
