"""Photon counts, volumes and stars."""

import numpy as np
import pytest
import tifffile
import torch
from samples import camera, psnr
from scipy import ndimage, signal
from skimage.restoration import richardson_lucy

from deblur import Deblur, kernels, restore
from deblur.engine import tiles

AIRY = kernels.airy(4.0).numpy()
WIDEFIELD = kernels.widefield(1.0, 0.5, 1.33, (0.4, 0.13, 0.13), (9, 15, 15)).numpy()
SEEING = kernels.moffat(4.0, 4.0).numpy()


def counted(scene, kernel):
    light = signal.fftconvolve(scene, kernel, "valid")
    return scene[tuple(slice(side // 2, -(side // 2)) for side in kernel.shape)], np.random.default_rng(0).poisson(
        light
    ).astype("f4")


def beads(shape=(22, 54, 54)):
    return counted(
        ndimage.gaussian_filter(2e4 * (np.random.default_rng(1).random(shape) < 1e-3), (0.7, 1, 1)) + 5, WIDEFIELD
    )


def best_richardson_lucy(truth, counts, kernel):
    margins = [(side // 2,) * 2 for side in kernel.shape]
    wide, inside = np.pad(counts, margins, "reflect"), tuple(slice(a, -b) for a, b in margins)
    return max(psnr(richardson_lucy(wide, kernel, steps, clip=False)[inside], truth) for steps in (3, 8, 20, 50))


def test_counts_beat_tuned_richardson_lucy_and_keep_their_light():
    truth, counts = counted(200 * camera(160) ** 2 + 1, AIRY)
    image = restore(counts, AIRY, noise="poisson").image
    assert psnr(image, truth) > best_richardson_lucy(truth, counts, AIRY)
    assert image.min() >= 0 and image.sum() == pytest.approx(truth.sum(), rel=0.01)


def test_a_cameras_gain_offset_and_read_noise_are_found():
    truth, counts = counted(200 * camera(160) ** 2 + 1, AIRY)
    raw = 3 * (counts + np.random.default_rng(1).normal(0, 1.5, counts.shape)) + 400
    result = restore(raw.round().astype("u2"), AIRY, noise="poisson")
    assert result.noise == pytest.approx(3 * np.sqrt(truth.mean() + 1.5**2), rel=0.1)
    assert psnr((result.image - 400.0) / 3, truth) > psnr(restore(counts, AIRY, noise="poisson").image, truth) - 0.4


def test_a_volume_beats_tuned_richardson_lucy_also_in_tiles(monkeypatch):
    truth, counts = beads((22, 54, 100))
    whole = restore(counts, WIDEFIELD, volume=True).image
    assert psnr(whole, truth) > best_richardson_lucy(truth, counts, WIDEFIELD) and whole.min() >= 0
    monkeypatch.setattr(tiles, "CPU_SIDE", 180)
    monkeypatch.setitem(tiles.ROOM, 3, 1)
    tiled = restore(counts, WIDEFIELD, volume=True).image
    assert not np.array_equal(tiled, whole) and psnr(tiled, truth) > psnr(whole, truth) - 0.5


def test_a_volume_with_gaussian_noise_is_sharpened():
    truth, _ = beads()
    blurred = ndimage.convolve(truth, WIDEFIELD) + np.random.default_rng(0).normal(0, 1, truth.shape)
    assert psnr(restore(blurred, WIDEFIELD, volume=True, noise=1.0).image, truth) > psnr(blurred, truth) + 2


@pytest.mark.parametrize("noise", ["poisson", 3.0])
def test_the_layer_takes_batches_of_masked_volumes_and_passes_gradients(noise):
    counts = torch.tensor(beads((16, 34, 34))[1])
    volumes, valid = (
        torch.stack([counts, 4 * counts.flip(2)])[:, None].requires_grad_(),
        torch.rand(counts.shape) > 0.02,
    )
    layer = Deblur(WIDEFIELD, volume=True, noise=noise, iterations=12)
    image = layer(volumes, mask=valid)
    torch.testing.assert_close(image[1], layer(volumes[1], mask=valid), rtol=0.01, atol=0.5)
    image.square().sum().backward()
    assert torch.equal(image[0, 0][~valid], counts[~valid]) and volumes.grad.isfinite().all() and volumes.grad.any()


def star_field():
    scene, places = np.full((200 + len(SEEING) - 1,) * 2, 150.0), 25 + 50 * np.indices((4, 4)).reshape(2, -1).T
    scene[tuple(places.T + len(SEEING) // 2)] += (fluxes := np.geomspace(3e4, 4e5, 16))
    return counted(scene, SEEING)[1], places, fluxes


@pytest.mark.parametrize("options", [{"kernel": SEEING, "prior": "points"}, {}], ids=["given", "found"])
def test_stars_shrink_and_keep_their_flux_without_rings(options):
    counts, places, fluxes = star_field()
    result = restore(counts, **options)
    stamps = np.array([result.image[y - 8 : y + 9, x - 8 : x + 9] - 150 for y, x in places])
    np.testing.assert_allclose(stamps.sum((1, 2)), fluxes, rtol=0.04)
    assert stamps.min() > -np.sqrt(150) and (stamps.max((1, 2)) > 3 * SEEING.max() * fluxes).all()
    assert result.blur == ("given" if options else "stars")


def test_stars_that_outgrow_16_bits_are_not_clipped_silently():
    assert "outgrow" in restore(star_field()[0].astype("u2") * 3, SEEING, prior="points").notes[0]


def test_each_channel_of_a_stack_is_a_volume_and_its_voxel_comes_from_the_file(cli):
    counts = beads((16, 44, 44))[1].astype("u2")
    stack, flags = np.stack([counts, counts[::-1] * 2], 1), ("--blur", "widefield:1,0.5,1.33", "--iterations", 5)
    given = {"axes": "ZCYX", "spacing": 0.6, "unit": "um"}
    tifffile.imwrite("a.tif", stack, imagej=True, resolution=(1 / 0.2, 1 / 0.2), metadata=given)
    assert "volume 2" in cli("a.tif", *flags, "--plot", "p.png").out
    with tifffile.TiffFile("a_restored.tif") as file:
        assert file.series[0].axes == "ZCYX" and file.imagej_metadata["spacing"] == 0.6
        voxel = (0.6, 0.2, 0.2)
        expected = restore(stack[:, 1], kernels.widefield(1, 0.5, 1.33, voxel), volume=True, voxel=voxel, iterations=5)
        assert abs(file.asarray()[:, 1].astype(int) - expected.image).max() <= 1

    tifffile.imwrite(
        "b.ome.tif", counts, metadata={"axes": "ZYX", "PhysicalSizeX": 1, "PhysicalSizeY": 1, "PhysicalSizeZ": 1}
    )
    tifffile.imwrite("c.tif", stack, imagej=True, metadata={"axes": "TCYX"})
    tifffile.imwrite("d.tif", counts[0])
    for name, cause in ("b.ome.tif", "--voxel"), ("c.tif", "cannot be told"), ("d.tif", "flat picture"):
        run = cli(name, *flags)
        assert run.status == 1 and run.err.count("\n") == 1 and cause in run.err
