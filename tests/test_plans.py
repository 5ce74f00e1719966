import json
import pickle
from functools import cache

import numpy as np
import pytest
import torch
from PIL import Image
from samples import GAUSSIAN, astronaut, batch, camera, in_light, photograph, psnr, seeded, shake, to_bytes

import deblur
from deblur import Plan, examine, examining, kernels, restore, vi
from deblur.engine import coarse_to_fine

SHARP, SHAKEN = map(to_bytes, in_light(astronaut(150), shake(11)))
GREY = photograph(camera(70))[1]
HOLED = np.where(np.indices(GREY.shape).sum(0) > 9, GREY, np.nan)
CALLS = {
    "no kernel": (SHAKEN, {}),
    "sharp": (SHARP, {}),
    "region": (SHAKEN, {"kernel": shake(11), "region": (9, 5, 80, 90), "mask": np.indices(SHAKEN.shape[:2])[0] != 30}),
    "field": (GREY, {"kernel": kernels.Field(torch.stack([GAUSSIAN, kernels.box(7)])[None])}),
    "mask": (HOLED, {"kernel": GAUSSIAN, "mask": np.isfinite(HOLED)}),
    "volume": (50 * seeded(5, 20, 20).numpy(), {"kernel": seeded(3, 3, 3), "volume": True, "noise": "poisson"}),
}


@cache
def result_of(name):
    return restore(CALLS[name][0], **CALLS[name][1])


@pytest.mark.parametrize("name", CALLS)
def test_a_stored_plan_gives_the_very_pixels_with_no_examining(name, tmp_path, monkeypatch):
    first = result_of(name)
    first.plan.save(tmp_path / "a.npz")
    with np.load(tmp_path / "a.npz", allow_pickle=False) as members:
        assert members["version"] == 1 and all(members[key].dtype.kind in "biuf" for key in members)
    monkeypatch.setattr(examining, "plans_under", None)
    for plan in Plan.load(tmp_path / "a.npz"), pickle.loads(pickle.dumps(first)).plan:
        again = restore(CALLS[name][0], plan=plan)
        np.testing.assert_array_equal(again.image, first.image)
        np.testing.assert_array_equal(again.kernel, first.kernel)
        assert (again.blur, again.notes, again.field is None) == (first.blur, first.notes, first.field is None)


def test_one_plan_serves_other_strengths_priors_types_and_pictures():
    plan, first = result_of("no kernel").plan, result_of("no kernel").image
    assert (
        abs(np.diff(1.0 * restore(SHAKEN, plan=plan, strength=4).image, axis=0)).mean()
        < abs(np.diff(1.0 * first, axis=0)).mean()
    )
    assert psnr(restore(SHAKEN, plan=plan, prior="learned").image, first, 255) > psnr(SHAKEN, first, 255) + 3
    floats = torch.tensor(SHAKEN).movedim(2, 0) / 255
    pair = restore(torch.stack([floats, floats.flip(0)]), plan=plan).image
    assert psnr(pair[0].movedim(0, 2).clamp(0, 1), first / 255) > 40 and psnr(pair[1].flip(0), pair[0]) > 35


def test_a_batch_has_a_plan_for_each_picture():
    blurs = torch.stack([GAUSSIAN, kernels.box(7)])[:, None]
    plans, direct = examine(batch(), blurs), restore(batch(), blurs)
    assert torch.equal(restore(batch(), plan=plans).image, direct.image)
    torch.testing.assert_close(restore(batch()[1], plan=plans[1]).image, direct.image[1], atol=1e-4, rtol=0)
    torch.testing.assert_close(direct.kernel, blurs)


@pytest.mark.parametrize(
    ("image", "options", "cause"),
    [
        (SHAKEN[1:], {}, r"for a picture of \d+x\d+ pixels in 3 channel"),
        (SHAKEN, {"kernel": GAUSSIAN}, "holds the kernel"),
        (SHAKEN, {"noise": "poisson"}, "not made for photon noise"),
        (SHAKEN, {"region": (0, 0, 40, 40)}, "not made for this region"),
        (SHAKEN, {"constraint": vi.Box(0, 255)}, "not made for your own"),
        (np.float32(SHAKEN), {}, "from 0 to 1"),
        (np.full(SHAKEN.shape, np.nan), {}, "NaN"),
    ],
)
def test_a_plan_that_does_not_fit_is_refused(image, options, cause):
    with pytest.raises(ValueError, match=cause):
        restore(image, plan=examine(SHAKEN, shake(11), linear=True), **options)


def rewritten(path, version=1, **facts):
    members = dict(np.load(path))
    text = json.dumps(json.loads(members["plan"].tobytes()) | facts)
    np.savez(path, **members | {"version": version, "plan": np.frombuffer(text.encode(), np.uint8)})


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:300]), "cut off"),
        (lambda path: np.savez(path, kernels=np.ones((1, 1, 3, 3))), "no plan"),
        (lambda path: np.savez(path, version=np.array([{}])), "damaged"),
        (lambda path: rewritten(path, version=2), "version 2.*upgrade"),
        (lambda path: rewritten(path, shape=[1, -3, 9]), "'shape' is impossible"),
        (lambda path: rewritten(path, region=[0, 0, 999, 9]), "'region' is impossible"),
        (lambda path: rewritten(path, models=[{}]), "damaged"),
        (lambda path: path.unlink(), "No such file"),
    ],
)
def test_a_bad_file_gets_one_line_that_names_it(spoil, cause, tmp_path):
    examine(GREY, GAUSSIAN).save(path := tmp_path / "a.npz")
    spoil(path)
    with pytest.raises(ValueError, match=f"^[^\n]*a.npz: [^\n]*{cause}[^\n]*$"):
        Plan.load(path)


def test_a_flipped_bit_never_gives_another_plan(tmp_path):
    examine(GREY, GAUSSIAN).save(path := tmp_path / "a.npz")
    data = path.read_bytes()
    for place in range(0, len(data), 7):
        path.write_bytes(data[:place] + bytes([data[place] ^ 16]) + data[place + 1 :])
        try:
            Plan.load(path).save(path)
        except ValueError:
            continue
        assert path.read_bytes() == data


def test_the_amount_is_the_share_of_the_way():
    whole, part = (restore(GREY, GAUSSIAN, amount=amount, reference=GREY + 0.1) for amount in (1, 0.3))
    np.testing.assert_allclose(part.image, GREY + 0.3 * (whole.image - GREY), atol=1e-6)
    assert part.history.snr[-1] == pytest.approx(float(deblur.snr(GREY + 0.1, part.image)), abs=1e-3)
    assert np.array_equal(restore(SHAKEN, shake(11), amount=0).image, SHAKEN)
    with pytest.raises(ValueError, match="from 0 to 1"):
        restore(GREY, GAUSSIAN, amount=2)


def test_exact_takes_the_kernel_and_the_pixels_as_given():
    bead, framed = kernels.gaussian(15, 1.5).numpy() + 0.004, to_bytes(GREY) * (np.arange(64) > 9)
    result = restore(framed, bead, exact=True)
    assert result.notes == () and len(restore(framed, bead).notes) > 1 and result.image[:, :10].any()
    np.testing.assert_allclose(result.kernel, bead / bead.sum(), rtol=1e-5)


def test_a_reference_or_a_count_changes_no_pixel_of_a_large_photograph(monkeypatch):
    monkeypatch.setattr(coarse_to_fine, "LARGE", 0)
    sharp, blurred = map(to_bytes, photograph(astronaut(150), kernels.disk(6)))
    plain, measured = (restore(blurred, kernels.disk(6), reference=one) for one in (None, sharp))
    counted = restore(blurred, kernels.disk(6), iterations=int(plain.iterations))
    assert plain.plan.downscale == (2, 2) and np.array_equal(plain.image, measured.image)
    assert np.array_equal(plain.image, counted.image) and len(measured.history.snr) == plain.iterations
    assert deblur.snr(sharp, blurred) < measured.history.snr[-2] < measured.history.snr[-1] + 1


def test_sharpness_tells_the_class_and_ranks_the_shots_of_a_scene():
    shots = [
        to_bytes(photograph(camera(300), kernels.motion(length, 20), 0.004)[1][:260, :260]) for length in (1, 9, 15, 25)
    ]
    scores = deblur.sharpness(torch.tensor(np.stack(shots))[:, None])
    assert 1 > scores[0] > 0 > scores[1] > scores[2] > scores[3] > -1 == deblur.sharpness(np.ones((50, 50)))
    assert deblur.sharpness(Image.fromarray(shots[0])) == scores[0] == pytest.approx(examine(shots[0]).sharpness)


@pytest.mark.parametrize("kernel", ["motion:7,30", deblur.Blur(kernels.motion(7, 30)), deblur.Blur("motion:7,30")])
def test_a_spec_or_a_module_is_its_kernel(kernel):
    expected = restore(batch(), kernels.motion(7, 30)).image
    assert torch.equal(restore(batch(), kernel).image, expected) and torch.equal(
        deblur.Deblur(kernel)(batch()), expected
    )


@pytest.mark.parametrize("mode", ["L", "RGB", "RGBA", "CMYK", "F", "I", "I;16"])
def test_a_pil_image_comes_back_as_one(mode):
    picture = Image.fromarray(SHAKEN[:40, :50]).convert("L" if mode == "I;16" else mode).convert(mode)
    picture.info["dpi"] = 72, 72
    image, colours = restore(picture, GAUSSIAN).image, np.s_[..., :3] if mode == "RGBA" else np.s_[...]
    assert (image.mode, image.info["dpi"]) == (mode, (72, 72))
    assert np.array_equal(np.array(image)[colours], restore(np.array(picture)[colours], GAUSSIAN).image)
