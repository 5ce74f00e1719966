"""The solves under a guessed kernel, without the search that would guess it."""

import numpy as np
from torch import Tensor

from deblur.accept import accept
from deblur.answer import solved
from deblur.estimate.blur.candidates import Candidate, Estimate
from deblur.estimate.examine import under_estimate


def under_guess(blurred: np.ndarray, kernel: Tensor, has_lamps: bool) -> np.ndarray:
    request, shake = accept(blurred), Candidate.of_shake(kernel)._replace(in_light=True)
    estimate = Estimate(kernel, (shake.for_lamps() if has_lamps else shake.gentle(),))
    group = under_estimate(request.batch, request.given, request.method, 0, estimate)
    return solved(group, request, lambda share: None).image[0, 0].numpy()
