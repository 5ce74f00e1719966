"""Pictures that break the plain model come out as well as clean ones."""

import numpy as np
import pytest
import torch
from samples import astronaut, camera, in_light, photograph, printed, psnr, to_bytes

from deblur import kernels, restore
from deblur.engine import schedules

KERNEL = kernels.disk(4)
SHARP, BLURRED = photograph(camera(220), KERNEL)
ROWS, COLUMNS = np.indices(BLURRED.shape)
FOREIGN = {
    "pillarbox": ((COLUMNS < 25) | (COLUMNS > 190), 0.0),
    "wedge": (ROWS + 3 * COLUMNS < 150, 0.5),
    "stamp": (printed(BLURRED.shape, "12:34 CAM", 20, (10, 170)) > 0.3, 1.0),
    "dead pixels": (np.random.default_rng(0).random(BLURRED.shape) < 2e-3, 0.0),
}


@pytest.mark.parametrize("kind", FOREIGN)
def test_sharp_pixels_have_no_say_and_stay_as_they_are(kind):
    where, value = FOREIGN[kind]
    spoilt = np.where(where, np.float32(value), BLURRED)
    result = restore(spoilt, KERNEL)
    clean, known, blind = (
        psnr(one.image[~where], SHARP[~where]) for one in (restore(BLURRED, KERNEL), result, restore(spoilt))
    )
    assert known > clean - 0.8 and blind > clean - 1.3 and "sharp pixels" in result.notes[0]
    assert np.median(abs(result.image - spoilt)[where]) == 0


def test_a_clean_picture_has_none():
    assert restore(BLURRED, KERNEL).notes == ()


@pytest.mark.parametrize("fill", [np.nan, -9999])
def test_what_is_masked_has_no_say_and_comes_back(fill):
    valid = (COLUMNS > 20) & (np.hypot(ROWS - 100, COLUMNS - 100) > 9)
    holed = np.where(valid, BLURRED, np.float32(fill))
    image = restore(holed, KERNEL, mask=valid).image
    np.testing.assert_array_equal(image[~valid], holed[~valid])
    assert psnr(image[valid], SHARP[valid]) > psnr(restore(BLURRED, KERNEL).image[valid], SHARP[valid]) - 0.5
    masked = restore(np.ma.array(holed, mask=~valid), KERNEL).image
    assert np.array_equal(masked.mask, ~valid) and np.array_equal(masked.data[valid], image[valid])


def test_gradients_flow_past_a_mask_and_a_tone_curve():
    valid = torch.tensor(COLUMNS[:40, :40] > 5)
    picture = torch.tensor(BLURRED[:40, :40]).masked_fill(~valid, torch.nan).requires_grad_()
    restore(picture, KERNEL, mask=valid, linear=True, iterations=2).image[valid].square().sum().backward()
    assert picture.grad[valid].abs().min() > 0 and not picture.grad[~valid].any()


@pytest.mark.parametrize("linear", [False, True])
def test_the_tone_curve_is_decided_from_the_picture(linear):
    kernel = kernels.motion(13, 70)
    sharp, blurred = map(to_bytes, (in_light if linear else photograph)(astronaut(220), kernel, 0.004))
    image = restore(blurred, kernel).image
    assert np.array_equal(image, restore(blurred, kernel, linear=linear).image)
    assert psnr(image, sharp) > psnr(restore(blurred, kernel, linear=not linear).image, sharp) + 1


def test_pictures_of_a_batch_are_decided_apart_and_keep_their_order():
    kernel = kernels.motion(13, 70)
    shots = [make(astronaut(160), kernel, 0.004) for make in (in_light, photograph, in_light)]
    sharp, blurred = (torch.tensor(to_bytes(np.stack(part))).movedim(3, 1) for part in zip(*shots, strict=True))
    together = restore(blurred, kernel, reference=sharp)
    for n, picture in enumerate(blurred):
        alone = restore(picture, kernel, reference=sharp[n])
        assert psnr(together.image[n], alone.image, 255) > 60
        assert float(together.history.snr[-1, n]) == pytest.approx(float(alone.history.snr[-1]), abs=0.01)


def test_a_dim_channel_does_as_well_as_alone():
    sharp, blurred = photograph(np.dstack([camera(150).T * 8000, camera(150) * 60]), KERNEL, 0)
    counts = np.random.default_rng(0).poisson(blurred.clip(0)).astype(np.float32)
    np.testing.assert_allclose(restore(counts, KERNEL).image[..., 1], restore(counts[..., 1], KERNEL).image, atol=0.05)


def test_a_bead_is_freed_of_its_offset_and_centred():
    kernel = kernels.gaussian(21, 1.8).numpy()
    sharp, blurred = photograph(camera(150), kernel)
    bead = np.random.default_rng(0).poisson(200 + 3000 * np.pad(kernel, ((2, 12), (9, 5))) / kernel.max())
    result = restore(blurred, bead)
    assert "background" in result.notes[0] and "centred" in result.notes[1]
    assert psnr(result.image, sharp) > psnr(restore(blurred, kernel).image, sharp) - 0.3
    assert restore(blurred, kernels.moffat(4, 2)).notes == ()  # its wings are no background


@pytest.mark.parametrize("shape", [(24, 24), (32, 32), (33, 47), (26, 200), (70, 64)])
def test_small_and_narrow_pictures_are_examined_without_an_error(shape):
    picture = to_bytes(BLURRED[: shape[0], : shape[1]])
    picture[5, 7] = 255
    for kernel in None, kernels.box(3), kernels.disk(20):
        assert restore(picture, kernel).image.shape == shape


def test_shadows_beside_bright_edges_get_no_ripple_in_light():
    scene = np.where(np.hypot(*(np.indices((240, 240)) - 100)) < 50, 0.9, 0.08).astype(np.float32)
    sharp, blurred = in_light(scene, kernel := kernels.motion(21, 30), 0.004)
    ours, long_steps = (
        (restore(to_bytes(blurred), kernel, linear=True, solver=solver).image / 255 - sharp)[sharp < 0.1].std()
        for solver in ("itsegm", schedules.SCHEDULES["l2"].solver)
    )
    assert ours < 0.85 * long_steps
