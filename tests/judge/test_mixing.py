import numpy as np
import torch
from samples import PROJECT, camera, photograph, psnr, shake, to_bytes

from deblur import kernels, restore
from deblur.judge import greys
from deblur.judge.mixing import Blend, judged, mix

KERNEL = shake(17)
SHARP, BLURRED = map(to_bytes, photograph(camera(280), KERNEL, 0.005))
RIGHT, WRONG = (restore(BLURRED, kernel, noise=1.5, exact=True).image for kernel in (KERNEL, kernels.motion(25, 100)))


def mixed(*results):
    picture, *candidates = (torch.tensor(one)[None, None] for one in (BLURRED, *results))
    image, share = mix(picture, None, candidates, 0, torch.device("cpu"), Blend())
    return image[0, 0].numpy(), share


def test_where_the_whole_frame_agrees_the_result_is_that_candidate():
    image, share = mixed(RIGHT)
    assert np.array_equal(image, RIGHT) and share == 1


def test_a_wrecked_candidate_does_no_harm():
    image, share = mixed(WRONG)
    assert (
        psnr(WRONG, SHARP) < psnr(BLURRED, SHARP) - 3
        and psnr(image, SHARP) > psnr(BLURRED, SHARP) - 0.2
        and share < 0.3
    )


def test_each_half_takes_the_candidate_that_is_right_there_and_nothing_is_painted():
    left = np.arange(SHARP.shape[1]) < 130
    candidates = np.where(left, RIGHT, WRONG), np.where(left, WRONG, RIGHT)
    image, _ = mixed(*candidates)
    assert psnr(image, SHARP) > psnr(BLURRED, SHARP) + 4
    sources = np.stack([BLURRED, *candidates])
    assert (sources.min(0) <= image).all() and (image <= sources.max(0)).all()


def test_batches_and_tiles_give_the_verdicts_of_one_picture(monkeypatch):
    grey, right, wrong = (torch.tensor(one)[None, None] / 255 for one in (BLURRED, RIGHT, WRONG))
    alone, together = judged(grey, right), judged(grey.repeat(2, 1, 1, 1), torch.cat([wrong, right]))
    torch.testing.assert_close(together.gain[1:], alone.gain, atol=1e-4, rtol=0)
    monkeypatch.setattr(greys, "TILE", 128)
    assert 0 < (judged(grey, right).confidence - alone.confidence).abs().mean() < 0.02


def test_the_weights_are_small():
    assert 0 < sum(path.stat().st_size for path in PROJECT.glob("deblur/judge/*.safetensors")) < 2e6
