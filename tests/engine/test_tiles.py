import numpy as np
import pytest
import torch
from samples import GAUSSIAN, batch, camera, photograph, psnr

from deblur import kernels, restore, snr
from deblur.engine import tiles


@pytest.mark.parametrize(("kernel", "prior"), [(GAUSSIAN, "tv"), (kernels.motion(13, 40), "tv"), (GAUSSIAN, "learned")])
def test_tiles_leave_no_seams(monkeypatch, kernel, prior):
    sharp, blurred = photograph(camera(330), kernel)
    whole = restore(blurred, kernel, prior=prior)
    monkeypatch.setattr(tiles, "CPU_SIDE", 230)
    monkeypatch.setitem(tiles.ROOM, 2, 1)
    tiled = restore(blurred, kernel, prior=prior, iterations=int(whole.iterations), reference=sharp)
    difference = (tiled.image - whole.image)[20:-20, 20:-20] ** 2
    assert difference.max() > 0 and tiled.noise == whole.noise
    # The worst row and column, since a seam would drown in the mean.
    assert max(difference.mean(0).max(), difference.mean(1).max()) ** 0.5 < (1 if prior == "tv" else 4) / 255
    assert psnr(tiled.image, sharp) > psnr(whole.image, sharp) - 0.05
    assert tiled.history.snr[-1] == pytest.approx(float(snr(sharp, tiled.image)), abs=1e-3)


@pytest.mark.parametrize("pictures", [batch(48, [0.01] * 8), batch(200, [0.01])])
@pytest.mark.parametrize(
    "error",
    [
        torch.OutOfMemoryError(),
        RuntimeError("MPS backend out of memory"),
        RuntimeError("cuFFT error: CUFFT_ALLOC_FAILED"),
    ],
)
def test_out_of_memory_halves_the_batch_or_the_tile(monkeypatch, pictures, error):
    expected, solve, sizes = restore(pictures, GAUSSIAN, iterations=4).image, tiles.solve, []

    def small_device(piece, *rest):
        sizes.append(piece.pixels.numel())
        if sizes[-1] > 15_000:
            raise error
        return solve(piece, *rest)

    monkeypatch.setattr(tiles, "solve", small_device)
    assert psnr(restore(pictures, GAUSSIAN, iterations=4).image, expected) > 50
    assert sizes[0] > 15_000 and np.count_nonzero(np.array(sizes) <= 15_000) > 1
