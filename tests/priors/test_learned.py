import subprocess
import sys

import numpy as np
import pytest
import torch
from PIL import Image
from safetensors.torch import load_file
from samples import GAUSSIAN, PROJECT, astronaut, batch, camera, photograph, psnr, to_bytes

from deblur import kernels, restore, vi
from deblur.training import loop

WEIGHTS = PROJECT / "deblur" / "priors" / "learned.safetensors"


@pytest.mark.parametrize("scene", [camera(), astronaut()], ids=["grey", "colour"])
@pytest.mark.parametrize(
    ("kernel", "noise"), [(GAUSSIAN, 0.001), (kernels.motion(13, 60), 0.01), (kernels.disk(3), 0.05)]
)
def test_beats_total_variation(scene, kernel, noise):
    sharp, blurred = photograph(scene, kernel, noise)
    learned, plain = (psnr(restore(blurred, kernel, prior=prior).image, sharp) for prior in ("learned", "tv"))
    assert learned > plain + 0.3


def test_depends_on_neither_units_nor_neighbours():
    together = restore(4000 * batch() + 100, GAUSSIAN, prior="learned").image
    torch.testing.assert_close(
        (together[1] - 100) / 4000, restore(batch()[1], GAUSSIAN, prior="learned").image, atol=1e-3, rtol=0
    )


def test_options_that_it_cannot_honour_are_refused():
    with pytest.raises(ValueError, match="no solver or constraint"):
        restore(batch(), GAUSSIAN, prior="learned", constraint=vi.Box(0, 1))


def test_the_weights_are_small():
    assert WEIGHTS.stat().st_size < 4e6


def test_an_interrupted_training_ends_as_an_unbroken_one(tmp_path, monkeypatch):
    monkeypatch.setattr(loop, "SIDE", 48)
    monkeypatch.setattr(loop, "VALIDATION_BATCHES", 1)
    monkeypatch.setattr(loop, "GENERATED", 1)
    photographs = [astronaut(), camera()]
    loop.train(photographs, tmp_path / "whole", 4, 0, 2, "cpu")
    step = loop._Optimiser.step
    calls = iter(range(3))
    with monkeypatch.context() as patch, pytest.raises(StopIteration):
        patch.setattr(loop._Optimiser, "step", lambda self, pace: (next(calls), step(self, pace)))
        loop.train(photographs, tmp_path / "broken", 4, 0, 2, "cpu")
    loop.train(photographs, tmp_path / "broken", 4, 0, 2, "cpu")
    whole, broken = (torch.load(tmp_path / name / "checkpoint.pt")["network"] for name in ("whole", "broken"))
    torch.testing.assert_close(broken, whole, atol=1e-7, rtol=0)
    shapes = [
        {name: weight.shape for name, weight in load_file(path).items()}
        for path in (WEIGHTS, tmp_path / "whole" / WEIGHTS.name)
    ]
    assert shapes[0] == shapes[1] and np.any(whole["stages.0.tail.weight"].numpy())


def test_the_training_script_names_a_folder_that_will_not_do(tmp_path):
    Image.fromarray(to_bytes(camera())).save(tmp_path / "only.png")
    run = subprocess.run(
        [sys.executable, PROJECT / "scripts" / "train_prior.py", tmp_path], capture_output=True, text=True
    )
    assert run.returncode == 1 and f"{tmp_path}: training needs at least two" in run.stderr
