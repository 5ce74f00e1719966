import subprocess
import sys

import numpy as np
import pytest
import torch
from PIL import Image
from safetensors.torch import load_file, save_file
from samples import PROJECT, astronaut, camera, to_bytes
from scipy import ndimage

from deblur import kernels
from training import blurs, loop, weights
from training.optimiser import Optimiser

SHIPPED = PROJECT / "deblur" / "engine" / "priors" / "learned.safetensors"


def test_an_interrupted_training_ends_as_an_unbroken_one(tmp_path, monkeypatch):
    monkeypatch.setattr(loop, "SIDE", 48)
    monkeypatch.setattr(loop, "VALIDATION_BATCHES", 1)
    monkeypatch.setattr(loop, "GENERATED", 1)
    photographs, threads = [astronaut(), camera()], torch.get_num_threads()
    loop.train(photographs, tmp_path / "whole", 4, 0, 2, "cpu")
    step = Optimiser.step
    calls = iter(range(3))
    with monkeypatch.context() as patch, pytest.raises(StopIteration):
        patch.setattr(Optimiser, "step", lambda *arguments: (next(calls), step(*arguments)))
        loop.train(photographs, tmp_path / "broken", 4, 0, 2, "cpu")
    loop.train(photographs, tmp_path / "broken", 4, 0, 2, "cpu")
    whole, broken = (torch.load(tmp_path / name / "checkpoint.pt")["network"] for name in ("whole", "broken"))
    torch.testing.assert_close(broken, whole, atol=1e-7, rtol=0)
    shapes = [
        {name: weight.shape for name, weight in load_file(path).items()}
        for path in (SHIPPED, tmp_path / "whole" / SHIPPED.name)
    ]
    assert shapes[0] == shapes[1] and whole["stages.0.tail.weight"].any()
    assert torch.get_num_threads() == threads


def test_a_checkpoint_of_another_network_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(loop, "VALIDATION_BATCHES", 0)
    monkeypatch.setattr(loop, "GENERATED", 0)
    torch.save({"seed": 0, "network": {"weight": torch.ones(3)}}, tmp_path / "checkpoint.pt")
    with pytest.raises(ValueError, match=r"checkpoint\.pt: it is of another network"):
        loop.train([astronaut(), camera()], tmp_path, 4, 0, 2, "cpu")


def test_training_can_start_from_the_shipped_weights():
    weights.adopt(network := weights.untrained(), SHIPPED)
    torch.testing.assert_close(dict(network.state_dict()), load_file(SHIPPED), atol=0, rtol=0)


def test_stages_that_the_start_lacks_copy_its_last(tmp_path):
    fewer = {name: weight for name, weight in load_file(SHIPPED).items() if not name.startswith("stages.7")}
    save_file(fewer, tmp_path / "fewer")
    weights.adopt(network := weights.untrained(), tmp_path / "fewer")
    assert torch.equal(network.state_dict()["stages.7.tail.weight"], fewer["stages.6.tail.weight"])


def test_a_start_that_will_not_do_is_named(tmp_path):
    (tmp_path / "text").write_text("not weights")
    save_file({"weight": torch.ones(3)}, tmp_path / "other")
    for name, cause in ("text", "not a safetensors"), ("other", "these are not weights"), ("missing", "No such file"):
        with pytest.raises(ValueError, match=f"{name}: {cause}"):
            weights.adopt(weights.untrained(), tmp_path / name)


@pytest.mark.parametrize("seed", range(3))
def test_a_warped_blur_does_not_move_the_picture(seed):
    moved = blurs.warped(kernels.gaussian(15, 2.0), np.random.default_rng(seed)).numpy()
    assert ndimage.center_of_mass(moved) == pytest.approx([(side - 1) / 2 for side in moved.shape], abs=0.01)


def test_the_script_names_a_folder_that_will_not_do(tmp_path):
    Image.fromarray(to_bytes(camera())).save(tmp_path / "only.png")
    run = subprocess.run(
        [sys.executable, PROJECT / "scripts" / "train_prior.py", tmp_path], capture_output=True, text=True
    )
    assert run.returncode == 1 and f"{tmp_path}: training needs at least two" in run.stderr


def test_the_camera_weights_are_trained_in_their_shipped_form(tmp_path, monkeypatch):
    monkeypatch.setattr(loop, "VALIDATION_BATCHES", 1)
    monkeypatch.setattr(loop, "GENERATED", 2)
    monkeypatch.setattr(loop, "BATCH", 1)
    assert loop.train([astronaut(), camera()], tmp_path, 1, 0, 1, "cpu", SHIPPED, for_cameras=True) > 10
    trained, shipped = (load_file(path) for path in (tmp_path / SHIPPED.name, SHIPPED.with_stem("camera")))
    assert all((trained[name].shape, trained[name].dtype) == (one.shape, one.dtype) for name, one in shipped.items())
