"""Pictures with no kernel that are odd, but ordinary."""

import numpy as np
import pytest
from samples import camera, photograph, to_bytes

from deblur import kernels, restore

RNG, (Y, X) = np.random.default_rng(0), np.indices((140, 140))


@pytest.mark.parametrize(
    "picture",
    [
        RNG.normal(0.5, 0.02, (96, 96)),
        RNG.normal(0.3 + X / 400, 0.03),
        RNG.normal(0.2, 0.05, (200, 130, 3)),
        0.2 + 0.6 * (X > 70),
        0.2 + 0.6 * (X + 0.3 * Y - 90).clip(0, 1),
    ],
    ids=["grain", "grain on a ramp", "coloured grain", "edge", "slanted edge"],
)
def test_what_has_no_blur_comes_back_as_it_was(picture):
    result = restore(seen := to_bytes(picture))
    assert result.blur == "none" and (result.image == seen).all()


@pytest.mark.parametrize("turned", [False, True])
def test_a_long_thin_strip_is_not_harmed(turned):
    sharp, blurred = (one.T if turned else one for one in photograph(np.tile(camera(500)[90:136], 12), kernels.disk(2)))
    assert np.std(restore(to_bytes(blurred)).image / 255 - sharp) < 1.02 * np.std(blurred - sharp)
