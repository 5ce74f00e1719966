"""No prior: the paper's operator alone. Only stopping early holds the noise back."""

from ..canvas import Canvas
from ..model import Photons, Piece, Statistics
from .base import ConvexPrior, Regulariser
from .tv import TotalVariation

CURVATURE = 12.0  # of total variation's greatest. So heavy an inner product keeps noise out of the first iterations


class NoPrior(ConvexPrior):
    name = "none"
    tolerance = 1.0  # what is left after a step the size of the noise is mostly noise
    photon_iterations = 20

    def regulariser(self, piece: Piece, found: Statistics, canvas: Canvas) -> Regulariser:
        tv = TotalVariation.fitted_to(found, piece, canvas.data.shape[1])
        curvature = CURVATURE * tv.weight / tv.epsilon * canvas.laplacian
        return Regulariser(None, tv.weight, curvature, curvature, tv.stiffness)

    def for_photons(self, photons: Photons, canvas: Canvas) -> Photons:
        return photons._replace(slope_weight=0 * photons.slope_weight, bend_weight=0 * photons.bend_weight)
