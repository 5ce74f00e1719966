"""The solves under a guessed kernel, without the search that would guess it."""

from typing import Any

import numpy as np

from deblur import restore
from deblur.accept import accept
from deblur.estimate.blur.candidates import Candidate
from deblur.examining import plans_under


def under_guess(blurred: np.ndarray, guess: Candidate, **options: Any) -> np.ndarray:
    (plan,) = plans_under(*accept(blurred), [guess._replace(in_light=True)])
    return restore(blurred, plan=plan, **options).image
