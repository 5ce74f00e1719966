"""Programs written against a release keep working, and what it stored keeps opening.

Each folder of `released` was written by the commit that it is named for. In interface.json, `*` marks a parameter that
is keyword-only, and `=` one that has a default.
"""

import inspect
import json
import pkgutil

import numpy as np
import pytest
import torch
from samples import PROJECT, psnr

import deblur

pytestmark = pytest.mark.parametrize("release", sorted(PROJECT.glob("tests/released/*")), ids=lambda path: path.name)


def test_every_name_still_takes_its_arguments(release):
    for name, words in json.loads((release / "interface.json").read_text())["names"].items():
        value = pkgutil.resolve_name(name)
        if words is not None:
            now, old = inspect.signature(value), words.split()
            by_position = [word.rstrip("=") for word in old if word[0] != "*"]
            assert list(now.bind_partial(*by_position).arguments) == by_position, name
            now.bind(**{word.strip("*="): None for word in old})
            now.bind(**{word.strip("*="): None for word in old if word[-1] != "="})


def test_every_flag_and_json_key_is_still_there(release, cli):
    usage, old = cli("--help").out, json.loads((release / "report.json").read_text())
    assert [flag for flag in json.loads((release / "interface.json").read_text())["flags"] if flag not in usage] == []
    (new,) = cli(release / "blurred.png", "-o", "a.png", "--blur", old["blur"], "--json").records
    assert {key: type(new[key]) for key in old} == {key: type(value) for key, value in old.items()}
    assert new["version"] == old["version"] and set(new["pages"][0]) >= set(old["pages"][0])


@pytest.mark.parametrize("ending", ["npy", "txt", "csv", "tif", "png"])
def test_saved_kernels_load(release, ending):
    np.testing.assert_allclose(
        deblur.kernels.load(release / f"kernel.{ending}"), deblur.kernels.motion(5, 30), atol=1e-5
    )


def test_pickles_and_states_load_and_give_the_same_pictures(release):
    stored = torch.load(release / "stored.pt", weights_only=False)

    def is_alike(image, name):
        """A better solver may move a result, but by under half as far as the module moves its input."""
        return psnr(image, stored["outputs"][name]) > psnr(stored["input"], stored["outputs"][name]) + 6

    for name, module in stored["modules"].items():
        module.load_state_dict(stored["states"][name])
        assert is_alike(module(stored["input"][None])[0], name), name
    mirrored = deblur.Deblur(deblur.kernels.motion(5, -30))
    assert not is_alike(mirrored(stored["input"]), "transform")  # so the margin still tells a misread kernel
    fresh = deblur.Deblur(strength=torch.tensor(1.0), noise=torch.tensor(1.0), iterations=5)
    fresh.load_state_dict(stored["states"]["layer"])
    assert is_alike(fresh(stored["input"]), "layer")
    result = stored["result"]
    assert result.image.shape == (32, 32) and len(result.history.residual) == result.iterations and result.notes == ()


def test_stored_calls_give_the_same_pictures(release):
    """With a field, in a region and on a volume, since the release that has those."""
    for name, (arguments, then) in torch.load(release / "stored.pt", weights_only=False).get("calls", {}).items():
        assert psnr(deblur.restore(**arguments).image, then.image) > psnr(arguments["image"], then.image) + 6, name
        if name == "field":
            torch.testing.assert_close(deblur.kernels.load(release / "field.npz").grid, then.field.grid)
