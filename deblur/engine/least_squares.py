"""Gaussian noise: A = Dᵀ(Dx − v) + ∇R(x), in a Fourier metric that stands for DᵀD plus R's curvature."""

import torch
from torch import Tensor

from ..tensors import fourier
from ..tensors.filters import picture_axes
from .canvas import Canvas
from .constraints import on_points
from .fidelities import LeastSquares
from .highlights import without_rings
from .inequality import Assembly, Inequality
from .metrics import FourierMetric, paired
from .model import Piece, Statistics
from .options import Options
from .priors.base import ConvexPrior, Regulariser
from .rim import rim_of


class Gaussian(Assembly):
    def __init__(self, canvas: Canvas, piece: Piece, options: Options, project: bool, start: Tensor | None) -> None:
        """With `project`, the solver takes the constraint's own projection. A `start` is nearly solved."""
        self._canvas, self._piece, self._options, self._project, self._start = canvas, piece, options, project, start

    def begin(self) -> tuple[Inequality, Tensor]:
        canvas, model, noise, options = self._canvas, self._piece.model, self._piece.noise, self._options
        assert isinstance(options.prior, ConvexPrior) and isinstance(noise, Statistics)
        regulariser = options.prior.regulariser(self._piece, noise, canvas)
        if self._start is not None:
            guess = fourier.forward(self._start, canvas.shape)
        elif model.has_lamps and canvas.clipped is not None and options.is_left_to_us and model.kernel.min() >= 0:
            # Least squares would take thousands of steps to gather a lamp's light from its rings.
            guess = fourier.forward(without_rings(canvas, self._piece.units, "lamps"), canvas.shape)
        elif noise.weights is not None and options.is_left_to_us:
            canvas, guess = canvas.whitened(noise.weights, regulariser.first_penalty)
        else:
            guess = canvas.first_guess(regulariser.first_penalty)
        # A set's own projection is the right one in the plain inner product alone.
        inequality = FusedInequality(canvas, regulariser, noise.noise, euclidean=self._project)
        start = inequality.start(guess)
        if self._start is not None:  # what only the finer grid can hold
            start = start - inequality.operator(start)
        if options.constraint is not None:
            inequality.constraint = on_points(
                options.constraint, inequality.metric, canvas, self._piece.units, start, self._project
            )
        return inequality, start


class FusedInequality(Inequality):
    """The same chain with fewer transforms, since the blur and the metric both act on spectra."""

    metric: FourierMetric
    prior: Regulariser

    def __init__(self, canvas: Canvas, prior: Regulariser, noise: Tensor, euclidean: bool = False) -> None:
        """`euclidean` makes the metric a multiple of the identity."""
        stiffness, channels = 1 if prior.stiffness is None else prior.stiffness, canvas.data.shape[1]
        # Opponent planes mix the channels, whose kernels may differ.
        self._passed = canvas.blur.power.amax(1, keepdim=True) if channels == 3 else canvas.blur.power
        spectrum = self._passed + stiffness * prior.curvature
        if euclidean:
            spectrum = spectrum.amax(picture_axes(spectrum), keepdim=True).expand_as(spectrum)
        fidelity, metric = LeastSquares(canvas), FourierMetric(spectrum, canvas.shape, channels, noise)
        super().__init__(canvas.blur, fidelity, prior, metric)
        self._spectral, self._weight = canvas.blur, prior.weight * stiffness
        self._rim = None if prior.slope is None else rim_of(canvas)
        if self._rim is not None:  # but for the rim, the fidelity's gradient is a gain on the point, and an offset
            self._gain = paired(self._passed / spectrum)
            self._offset = (
                metric.to_opponent(torch.view_as_real(canvas.blur.transposed(fidelity.minus_data))) * metric.lift
            )

    def start(self, guess: Tensor) -> Tensor:
        """From the spectrum of a Wiener filter's scene, whose colour planes are smoothed further."""
        penalty, stiffness = self.prior.first_penalty, self.prior.stiffness
        point = self.metric.point_of_spectrum(guess)
        if stiffness is None:
            return point
        plain, smoother = (fourier.Wiener(self._passed, one) for one in (penalty, stiffness * penalty))
        return point * paired(smoother.gain / plain.gain)

    def operator(self, point: Tensor) -> Tensor:
        blur, metric, slope, spectrum = self._spectral, self.metric, self.prior.slope, self.metric.spectrum(point)
        if self._rim is not None and slope is not None:
            scene = metric.inverse(spectrum)
            self._rim.subtract(total := slope(scene) * self._weight, scene)
            return torch.addcmul(self._offset, point, self._gain).addcmul_(metric.forward(total), metric.lift)
        residual = self.fidelity.gradient(blur.blurred(torch.view_as_complex(metric.to_rgb(spectrum)), norm="forward"))
        value = metric.to_opponent(torch.view_as_real(blur.transposed(residual)))
        if slope is not None:
            value = torch.addcmul(value, metric.forward(slope(metric.inverse(spectrum))), self._weight[..., None])
        return value * metric.lift
