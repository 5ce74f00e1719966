"""Under a given kernel: what came after the blur, and kernels that are a little wrong."""

import numpy as np
import pytest
import torch
from samples import as_jpeg, astronaut, camera, in_light, photograph, printed, psnr, shake, to_bytes
from scipy import ndimage

from bench.gains import case_of, gain
from deblur import Plan, examine, kernels, restore
from deblur.reconsidering import CURVED

MOTION, DISK = kernels.motion(13, 30).numpy(), kernels.disk(4).numpy()


def gain_of(result, sharp, seen, where=np.s_[:]):
    return psnr(result.image[where] / 255, sharp[where]) - psnr(seen[where] / 255, sharp[where])


def test_a_stamp_is_found_though_its_own_rings_reach_far():
    assert gain(case_of("given, frame and stamp", 0)) > 1


@pytest.mark.parametrize("opacity", [1, 0.35])
def test_lettering_stays_as_it_is_and_does_not_ring(opacity):
    sharp, blurred = photograph(camera(260), MOTION, 0.005)
    ink = opacity * printed(blurred.shape, "DRAFT 7", 44, (30, 150))
    result = restore(seen := to_bytes(blurred + ink * (1 - blurred)), MOTION)
    assert gain_of(result, sharp, seen, ink == 0) > 4 and "stamp" in result.notes[-1]
    assert (result.image == seen)[ink > 0.9 * opacity].mean() > 0.8
    assert gain_of(restore(seen, MOTION, exact=True), sharp, seen, ink == 0) < 1


@pytest.mark.parametrize(
    ("kind", "least", "cause"),
    [
        ("spoilt, stripes", 4, "offset"),
        ("spoilt, noisy edge", 2, "noisier"),
        ("spoilt, flickering planes", 9, "unevenly"),
        ("spoilt, stray value", 3, "hot pixels"),
        ("spoilt, combed rows", 3, "interlaced"),
    ],
)
def test_a_flaw_is_named_and_its_plan_gives_the_same_pixels(kind, least, cause, tmp_path):
    case = case_of(kind, 0)
    result = restore(case.blurred, case.blur, **case.options)
    assert gain(case) > least and cause in " ".join(result.notes)
    result.plan.save(tmp_path / "a.npz")
    again = restore(case.blurred, plan=Plan.load(tmp_path / "a.npz"), **case.options)
    np.testing.assert_array_equal(again.image, result.image)


@pytest.mark.parametrize("shift", [-2, 1, 3])
def test_combed_rows_are_moved_together_unless_only_a_part_of_the_frame_moved(shift):
    blurred = photograph(camera(260), MOTION, 0.005)[1]
    combed = blurred.copy()
    combed[1::2] = np.roll(blurred[1::2], shift, 1)
    assert restore(to_bytes(combed[:, 4:-4]), MOTION).plan.flaws.comb == pytest.approx(shift, abs=0.1)
    combed[1::2] = np.roll(blurred[1::2], 2 * shift, 1)
    combed[:, :130] = blurred[:, :130]
    result = restore(to_bytes(combed[:, 4:-4]), MOTION)
    assert result.plan.flaws is None and "align them first" in result.notes[-1]


@pytest.mark.parametrize(
    "curve", [lambda v: ((v - 0.25) / 0.75).clip(0), lambda v: 0.5 + np.tanh(4 * v - 2) / (2 * np.tanh(2))]
)
def test_a_curve_after_the_blur_is_allowed_for(curve):
    sharp, blurred = map(curve, photograph(camera(260), MOTION, 0.005))
    seen = to_bytes(blurred)
    assert gain_of(restore(seen, MOTION), sharp, seen) > gain_of(restore(seen, MOTION, exact=True), sharp, seen) + 1


HOOK = shake(16).numpy()


@pytest.mark.parametrize(
    ("true", "given", "change"),
    [
        (DISK, kernels.disk(4.8).numpy(), "scaled"),
        (MOTION, kernels.motion(13, 40).numpy(), "turned by -"),
        (HOOK, HOOK[::-1], "mirrored"),
        (HOOK, HOOK[::-1, ::-1], "half round"),
        (DISK, np.fft.ifftshift(np.pad(DISK, 12)), "corner"),
    ],
)
def test_a_near_kernel_is_mended_with_a_note_unless_it_is_exact(true, given, change):
    sharp, blurred = photograph(camera(280), true, 0.005)
    result = restore(seen := to_bytes(blurred), given)
    assert gain_of(result, sharp, seen) > gain_of(restore(seen, true), sharp, seen) - 1.5 and change in result.notes[0]
    assert psnr(restore(seen, result.kernel).image, result.image, 255) > 55
    kept = restore(seen, given, exact=True)
    assert kept.notes == () and np.allclose(kept.kernel, given, atol=1e-7)


def test_a_far_too_large_kernel_is_named_as_the_cause():
    (note,) = restore(to_bytes(photograph(camera(200), kernels.disk(2))[1]), kernels.disk(30), iterations=1).notes
    assert "does not seem to fit" in note


def _lamps():
    scene = 0.4 * camera(260)
    scene[60:63, 80:83] = scene[170:174, 150:154] = 25
    return to_bytes(photograph(scene, MOTION, 0.005)[1])


@pytest.mark.parametrize(
    "made",
    [
        _lamps,
        lambda: as_jpeg(photograph(camera(260), MOTION, 0.005)[1], 60),
        lambda: to_bytes(in_light(camera(260), MOTION)[1]),
    ],
)
def test_sound_pictures_raise_no_alarm(made):
    result = restore(made(), MOTION)
    assert result.notes == () and np.allclose(result.kernel, MOTION, atol=1e-7)


def test_a_sun_does_not_drown_a_float_scene():
    scene = camera(200)
    scene[10:16, 10:16] = 1e4
    sharp, blurred = photograph(scene, DISK)
    assert psnr(restore(blurred, DISK).image[60:], sharp[60:]) > psnr(blurred[60:], sharp[60:]) + 3


@pytest.mark.parametrize("is_stray", [False, True])
def test_nor_does_a_sun_or_a_stray_value_drown_a_dull_one(is_stray):
    scene = 0.3 + 0.1 * camera(200)
    scene[10:14] = 0.2
    scene[10:16, 10:16] += 1e4 * (not is_stray)
    sharp, blurred = photograph(scene, DISK, 0.005)
    blurred[8, 90] -= 1e4 * is_stray  # on the darkest line
    assert psnr(restore(blurred, DISK).image[60:], sharp[60:]) > psnr(blurred[60:], sharp[60:]) + 1


def test_a_hot_pixel_does_not_hide_the_blur():
    seen = np.uint16(100 + 1000 * photograph(camera(220), MOTION)[1])
    seen[20, 20] = 65535
    family, _, numbers = restore(seen, iterations=1).blur.partition(":")
    assert family == "motion" and list(map(float, numbers.split(","))) == pytest.approx([13, 30], abs=1)


@pytest.mark.parametrize(("margin", "neighbour", "cause"), [(10, 0.6, "more than one bead"), (0, 0, "too tight")])
def test_a_bead_loses_its_neighbour_or_its_offset(margin, neighbour, cause):
    true = kernels.widefield(1.2, 0.52, 1.33, (0.25, 0.1, 0.1), (11, 19, 19)).numpy()
    light = np.pad(true / true.max(), margin)
    bead = np.random.default_rng(0).poisson(100 + 2e4 * (light + neighbour * ndimage.shift(light, (0, 8, 9), order=0)))
    result = restore(torch.randint(99, (12, 24, 24), dtype=torch.uint8), bead, volume=True, iterations=1)
    assert cause in " ".join(result.notes)
    assert result.kernel.max() == pytest.approx(true.max(), rel=0.12)


@pytest.mark.parametrize("radius", [9, 12, 40])
def test_a_far_too_large_kernel_does_not_wreck_the_picture(radius):
    sharp, blurred = photograph(camera(256), kernels.disk(2))
    result = restore(seen := to_bytes(blurred), kernels.disk(radius))
    assert gain_of(result, sharp, seen) > -0.5 and "does not seem to fit" in result.notes[0]


def test_only_the_spoilt_floats_of_a_batch_are_changed():
    ink = 0.7 * printed((shape := photograph(camera(260), HOOK)[1].shape), "DRAFT 7", 44, (30, 150))
    (sharp, clean), (_, mirrored) = (photograph(camera(260), true, 0.005) for true in (HOOK, HOOK[::-1]))
    batch = torch.tensor(np.stack([clean, mirrored, clean + ink * (1 - clean)])).float().view(3, 1, *shape)
    plans = examine(batch, HOOK)
    assert plans[0].notes == () and "mirrored" in plans[1].notes[0] and "stamp" in plans[2].notes[0]
    for image in restore(batch, plan=plans).image:
        assert psnr(image[0][ink == 0], sharp[ink == 0]) > psnr(clean, sharp) + 4


def test_a_picture_of_many_tiles_has_its_watermark_found(monkeypatch):
    monkeypatch.setattr("deblur.estimate.pixels.flaws.MOST_PIXELS", 100**2)
    monkeypatch.setattr("deblur.estimate.pixels.outliers.TILE", 160)
    sharp, blurred = photograph(camera(260), MOTION, 0.005)
    ink = 0.35 * printed(blurred.shape, "DRAFT 7", 44, (30, 150))
    assert gain_of(restore(seen := to_bytes(blurred + ink * (1 - blurred)), MOTION), sharp, seen, ink == 0) > 4


@pytest.mark.parametrize(("kind", "is_curved"), [("spoilt, stretched galaxies", True), ("given, galaxies", False)])
def test_a_stretch_is_told_from_photon_noise(kind, is_curved):
    case = case_of(kind, 1)
    assert gain(case) > 3 and ("stretch" in " ".join(examine(case.blurred, case.blur).notes)) == is_curved


@pytest.mark.parametrize("number", [10, 17])
def test_thick_white_lettering_is_no_row_of_lamps(number):
    assert gain(case_of("spoilt, stamp", number)) > 1


def test_the_even_rim_of_a_small_box_is_no_camera_offset():
    box = np.outer(*[[0.25, 1, 1, 1, 1, 1, 0.25]] * 2) / 5.5**2
    assert restore(to_bytes(photograph(camera(120), box)[1]), box, iterations=1).notes == ()


def test_a_half_turn_is_seen_in_floats():
    sharp, blurred = photograph(camera(260), HOOK, 0.005)
    result = restore(blurred, HOOK[::-1, ::-1].copy())
    assert "half round" in result.notes[0] and psnr(result.image, sharp) > psnr(blurred, sharp) + 4


def test_the_noisy_edge_of_a_float_stack_counts_for_less():
    sharp, blurred = photograph(camera(260), DISK, 0.003)
    blurred[:, :50] += np.random.default_rng(1).normal(0, 0.025, blurred[:, :50].shape)
    assert psnr(restore(blurred, DISK).image[:, :50], sharp[:, :50]) > psnr(blurred[:, :50], sharp[:, :50]) + 2


def test_floats_may_have_an_editors_curve_unless_the_user_denies_it():
    sharp, blurred = (0.5 + np.tanh(4 * (one - 0.5)) / 2 for one in photograph(camera(260), MOTION, 0.003))
    found, denied = (restore(blurred, MOTION, linear=linear) for linear in (None, False))
    assert "tone curve" in " ".join(found.notes) and "tone curve" not in " ".join(denied.notes)
    assert psnr(found.image, sharp) > psnr(denied.image, sharp) + 1


@pytest.mark.parametrize("kernel", [MOTION, DISK, HOOK])
def test_a_glance_spares_clean_floats_the_tests(kernel, monkeypatch):
    monkeypatch.setattr("deblur.reconsidering.spoiling_of", pytest.fail)
    assert examine(photograph(camera(260), kernel, 0.003)[1], kernel).notes == ()


def test_a_glance_spares_photon_noise_and_flat_backgrounds(monkeypatch):
    monkeypatch.setattr("deblur.reconsidering.spoiling_of", pytest.fail)
    light = photograph(camera(260) ** 3, DISK, 0)[1]
    assert examine(np.random.default_rng(0).poisson(2000 * light) / 2000, DISK).notes == ()
    assert examine(photograph(np.pad(camera(200), 30), DISK, 0)[1].round(6), DISK).notes == ()


def test_the_photon_noise_of_bright_stars_passes_for_no_outliers(monkeypatch):
    rng, psf = np.random.default_rng(0), kernels.moffat(4, 3).numpy()
    sky = 0.01 + 0.3 * (rng.random((256, 256)) < 2e-3) * rng.pareto(1.5, (256, 256))
    counts = rng.poisson(2e4 * ndimage.convolve(sky, psf)).astype(np.float32)
    with monkeypatch.context() as patch:
        patch.setattr("deblur.reconsidering.spoiling_of", pytest.fail)
        assert examine(counts, psf).valid is None
    counts[40, 50] = counts.max()
    assert not examine(counts, psf).valid[0, 0, 40, 50]


@pytest.mark.parametrize("in_floats", [False, True])
def test_a_stretched_sky_is_solved_as_points(in_floats):
    case = case_of("spoilt, stretched galaxies", 4)
    if in_floats:
        case = case._replace(sharp=case.sharp / 65535, blurred=np.float32(case.blurred / 65535))
    assert gain(case) > 4.5 > 2 > gain(case._replace(options={"exact": True}))


@pytest.mark.parametrize("number", [201, 206, 208])
def test_a_stretch_is_seen_where_few_stars_show_it(number):
    assert gain(case_of("spoilt, stretched galaxies", number)) > 2


@pytest.mark.parametrize("white", [65535, 4095])
def test_an_unsharp_mask_is_undone_in_sixteen_bits_too(white):
    sharp, blurred = photograph(0.1 + 0.7 * camera(260), DISK, 0.005)
    seen = np.uint16(white * (3 * blurred - 2 * ndimage.gaussian_filter(blurred, 2)).clip(0, 1))
    result = restore(seen, DISK)
    assert "sharpened" in result.notes[0] and psnr(result.image / white, sharp) > psnr(seen / white, sharp) + 2
    assert restore(np.uint16(white * blurred), DISK).notes == ()


def test_a_stretched_night_scene_keeps_its_dark_detail():
    scene = 0.01 + 0.05 * camera(260)
    scene[30::70, 30::70] = 30
    light = photograph(scene, DISK, 0.0003)[1].clip(0, 1)
    (model,) = examine(np.uint16(65535 * light / (0.9 * light + 0.1)), DISK).models
    assert model.tone.bend and model.prior == "tv"


def test_bright_lamps_do_not_hide_a_stretch(tmp_path):
    scene = 0.01 + 0.05 * camera(260)
    scene[30::70, 30::70] = 30
    sharp, seen = (one.clip(0, 1) / (0.9 * one.clip(0, 1) + 0.1) for one in photograph(scene, DISK, 0.001))
    examine(words := np.uint16(65535 * seen), DISK).save(tmp_path / "night.npz")
    plan = Plan.load(tmp_path / "night.npz")
    assert plan.models[0].tone.pole == pytest.approx(1 / 0.9, abs=0.02)
    assert psnr(restore(words, plan=plan).image / 65535, sharp) > psnr(seen, sharp) + 2


def test_a_gaussian_that_reads_as_sharpened_is_said_to_be_too_wide():
    case = case_of("mistaken, too large", 26)
    (note,) = examine(case.blurred, case.blur).notes
    assert note.startswith("the given blur seems too wide") and gain(case) > 3


def test_a_result_that_rings_under_every_kernel_is_kept_only_where_it_helps():
    case = case_of("given, unsharp mask", 15)
    assert gain(case) > max(gain(case._replace(options={"exact": True})) + 2, -0.5)


@pytest.mark.parametrize("in_floats", [False, True])
@pytest.mark.parametrize(("true", "given"), [(DISK, kernels.disk(11)), (MOTION, kernels.motion(40, 30))])
def test_a_far_too_large_kernel_of_the_right_shape_is_scaled_down(true, given, in_floats):
    sharp, blurred = photograph(camera(280), true, 0.005)
    white, seen = (1, blurred) if in_floats else (255, to_bytes(blurred))
    result = restore(seen, given)
    assert "scaled by 0.3" in result.notes[-1] and psnr(result.image / white, sharp) > psnr(blurred, sharp) + 4


@pytest.mark.parametrize("kernel", [np.ones((1, 2)), np.ones((2, 2)), np.ones((1, 9)), np.pad(DISK, 90)])
def test_a_true_kernel_of_any_size_is_kept(kernel):
    kernel = kernel / kernel.sum()
    seen = to_bytes(ndimage.convolve(camera(200), kernel[kernel.any(1)][:, kernel.any(0)], mode="mirror"))
    assert examine(seen, kernel).notes == ()


def test_a_kernel_for_each_colour_is_scaled_as_one():
    sharp, blurred = photograph(astronaut(240), DISK, 0.005)
    result = restore(seen := to_bytes(blurred), torch.stack([kernels.disk(5)] * 3).numpy())
    assert "scaled by" in result.notes[0] and gain_of(result, sharp, seen) > 4


@pytest.mark.parametrize("kernel", [DISK, kernels.motion(13, 80).numpy()])
def test_a_barcode_is_neither_striped_nor_sharpened(kernel):
    bars = np.random.default_rng(0).random(90).repeat(3)
    assert examine(to_bytes(photograph(0.9 * bars + 0.1 * camera(270), kernel, 0.005)[1]), kernel).notes == ()


@pytest.mark.parametrize("number", range(4))
def test_a_picture_with_no_noise_shows_no_curve(number):
    case = case_of("given, no noise", number)
    deep = np.uint16(257 * ndimage.convolve(case.sharp.astype(float), blur := kernels.gaussian(17, 2).numpy()))
    assert CURVED not in examine(deep, blur).notes


@pytest.mark.parametrize(
    ("kind", "cause"),
    [
        ("spoilt, stamp in the dark", "stamp"),
        ("spoilt, stretched galaxies in bytes", "stretch"),
        ("spoilt, stripes in floats", "offset"),
    ],
)
def test_a_kind_is_also_found_in_other_types_and_scenes(kind, cause):
    case = case_of(kind, 2)
    assert cause in " ".join(examine(case.blurred, case.blur).notes)
    assert gain(case) > max(gain(case._replace(options={"exact": True})) + 1, 1)


@pytest.mark.parametrize("noise", [0.013, 0.025])
def test_a_noisy_edge_in_colour_gains_as_much_as_with_its_own_noise(noise):
    sharp, blurred = photograph(astronaut(260), MOTION, 0.003)
    blurred[:, :36] += np.random.default_rng(1).normal(0, noise, blurred[:, :36].shape)
    found, told = restore(seen := to_bytes(blurred), MOTION), restore(seen, MOTION, noise=255 * noise, exact=True)
    assert "noisier" in found.notes[0]
    assert gain_of(found, sharp, seen, np.s_[:, :36]) > gain_of(told, sharp, seen, np.s_[:, :36]) - 0.5


def test_a_black_point_that_cuts_off_little_is_allowed_for():
    blurred = ((photograph(astronaut(260).mean(2), MOTION, 0.005)[1] - 0.05) / 0.95).clip(0)
    assert (blurred == 0).mean() < 0.1 and examine(to_bytes(blurred), MOTION).models[0].clips_at_black


def test_a_clipped_lamp_is_gathered_from_its_disk_without_rings(tmp_path):
    scene, disk = 0.3 * camera(220), kernels.disk(3.5).numpy()
    for top, left in (40, 50), (70, 160), (150, 100):
        scene[top : top + 4, left : left + 4] = 20
    sharp, blurred = (one.clip(0, 1) for one in photograph(scene, disk, 0.01))
    examine(seen := to_bytes(blurred), disk).save(tmp_path / "night.npz")
    result = restore(seen, plan=Plan.load(tmp_path / "night.npz"))
    assert gain_of(result, sharp, seen) > 4 and result.notes == ()
    assert gain_of(result, sharp, seen, ndimage.maximum_filter(sharp, 25) < 1) > 1.5


def test_white_paper_has_no_lamps():
    assert not examine(*case_of("given, white paper", 0)[1:3]).models[0].has_lamps


@pytest.mark.parametrize("kind, number", [("given, full page", 314), ("given, white paper", 301)])
def test_the_lines_of_a_page_pass_for_neither_grain_nor_a_wrong_kernel(kind, number):
    case = case_of(kind, number)
    result = restore(case.blurred, case.blur)
    assert result.noise == pytest.approx(0.01 * 255, rel=0.25) and result.notes == ()


def test_faint_lettering_is_masked_in_floats():
    sharp, blurred = photograph(camera(260), DISK, 0.003)
    ink = 0.15 * printed(blurred.shape, "PROOF", 50, (30, 120))
    result = restore(seen := blurred + ink * (1 - blurred), DISK)
    assert psnr(result.image[ink == 0], sharp[ink == 0]) > psnr(seen[ink == 0], sharp[ink == 0]) + 3


@pytest.mark.parametrize("number", [308, 332, 334])
def test_a_screenshot_that_its_kernel_explains_is_solved_as_it_is(number):
    case = case_of("given, screenshot", number)
    assert examine(case.blurred, case.blur).notes == ()
    stamped = np.where(printed(case.blurred.shape, "12:30", 30, (90, 190)) > 0.5, np.uint8(128), case.blurred)
    assert "stamp" in examine(stamped, case.blur).notes[-1]
