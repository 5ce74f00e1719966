import numpy as np
import pytest
import torch
from PIL import Image
from safetensors.torch import load_file
from samples import PROJECT, camera, psnr, to_bytes
from scipy import signal

from training import trials, unets
from training.camera import Camera
from training.lessons import LESSONS
from training.shots import Album
from training.spreads import NO_BLUR, round_blur


@pytest.fixture
def album(tmp_path):
    Image.fromarray(to_bytes(camera(400))).save(tmp_path / "a.png")
    return Album([Image.open(tmp_path / "a.png")], np.random.default_rng(0), generated=1)


@pytest.mark.parametrize("name", LESSONS)
def test_a_resumed_training_ends_as_an_unbroken_one_with_weights_like_the_shipped(name, album, tmp_path, monkeypatch):
    monkeypatch.setattr(trials, "SEARCHED_SHARE", 0)
    lesson = LESSONS[name]._replace(batch=1, crop=64)
    pool = unets.examples(lesson, album, tmp_path, range(2), seed=0)
    (whole := tmp_path / "whole").mkdir(), (broken := tmp_path / "broken").mkdir()
    unets.train(lesson, pool, pool[:1], whole, 4, 0, 2)
    step, calls = unets.Optimiser.step, iter(range(3))
    with monkeypatch.context() as patch, pytest.raises(StopIteration):
        patch.setattr(unets.Optimiser, "step", lambda *arguments: (next(calls), step(*arguments)))
        unets.train(lesson, pool, pool[:1], broken, 4, 0, 2)
    unets.train(lesson, pool, pool[:1], broken, 4, 0, 2)
    first, second, shipped = (
        load_file(one / f"{name}.safetensors") for one in (whole, broken, PROJECT / "deblur/judge")
    )
    torch.testing.assert_close(second, first)
    assert first["tail.weight"].any() and {key: one.shape for key, one in first.items()} == {
        key: one.shape for key, one in shipped.items()
    }


def test_a_shot_is_its_steady_twin_under_its_blur(album, monkeypatch):
    monkeypatch.setattr(Camera, "drawn", lambda rng: Camera(1.0))
    monkeypatch.setattr("training.shots.lit", lambda scene, *_: scene)
    spread = round_blur(np.random.default_rng(1), 2.0)
    shot, kernel = album.shot(np.random.default_rng(1), 96, spread), spread.kernel()
    inner = (slice(len(kernel) // 2, -(len(kernel) // 2)),) * 2
    assert psnr(shot.blurred[inner], signal.convolve2d(shot.sharp, kernel, "valid"), 255) > 50
    assert NO_BLUR.kernel().tolist() == [[1]]
