"""The command decides nothing about pixels."""

import numpy as np
import pytest
import tifffile
from PIL import Image
from samples import astronaut, in_light, photograph, psnr, to_bytes

import deblur
from deblur import kernels

SHARP, BLURRED = map(to_bytes, in_light(astronaut(200), kernels.disk(4)))


@pytest.mark.parametrize(("flags", "linear"), [([], None), (["--linear"], True), (["--no-linear"], False)])
def test_the_command_gives_what_restore_gives(cli, flags, linear):
    Image.fromarray(BLURRED).save("a.png")
    (record,), result = cli("a.png", "--json", *flags).records, deblur.restore(BLURRED, linear=linear)
    assert abs(np.asarray(Image.open("a_restored.png"), int) - result.image).max() <= 1
    assert record["blur"] == result.blur != "none" and record["linear"] == (linear is not False)


def test_a_mask_file_is_restores_mask(cli):
    valid = np.indices(BLURRED.shape[:2]).sum(0) > 60
    (
        Image.fromarray(BLURRED).save("a.png"),
        Image.fromarray(valid).save("m.png"),
        Image.fromarray(valid[1:]).save("n.png"),
    )
    cli("a.png", "--mask", "m.png", "--blur", "disk:4")
    assert np.array_equal(Image.open("a_restored.png"), deblur.restore(BLURRED, kernels.disk(4), mask=valid).image)
    assert "n.png: the mask's shape" in cli("a.png", "--mask", "n.png", "--overwrite").err


def test_a_region_is_restored_without_a_seam_and_nothing_outside_it_changes(cli):
    sharp, blurred = map(to_bytes, photograph(astronaut(290), kernels.motion(15, 20), 0.004))
    moved, inside = sharp.copy(), np.s_[30:200, 40:230]
    moved[inside] = blurred[inside]
    Image.fromarray(moved).save("a.png")
    assert cli("a.png", "--region", "40,30,190,170").status == 0
    result = np.array(Image.open("a_restored.png"))
    assert psnr(result[inside], sharp[inside]) > psnr(moved[inside], sharp[inside]) + 4
    assert np.array_equal(deblur.restore(moved, region=(40, 30, 190, 170)).image, result)
    change = abs(result.astype(int) - moved)
    assert change[30, 40:230].mean() < 0.3 * change[inside].mean()
    change[inside] = 0
    assert not change.any()


@pytest.mark.parametrize(
    ("region", "cause"), [("0,0,0,5", "empty"), ("150,0,50,50", "inside the 192x192"), ("1,2,3", "X,Y,WIDTH")]
)
def test_a_bad_region_gets_one_line(cli, region, cause):
    Image.fromarray(BLURRED).save("a.png")
    run = cli("a.png", "--region", region)
    assert run.status and run.err.count("\n") == 1 and cause in run.err


@pytest.mark.parametrize("name", ["a.npy", "a.tif"])
@pytest.mark.parametrize(("dtype", "white"), [("float32", 1), ("float64", 900), ("uint16", 65535), ("int32", 4000)])
@pytest.mark.parametrize("options", [{}, {"iterations": 3}, {"amount": 0.5, "exact": True}])
def test_so_it_does_for_every_type(cli, name, dtype, white, options):
    clipped = (white * (1.3 * BLURRED[:70, :70, 0] / 255).clip(0, 1)).astype(dtype)
    (np.save if name == "a.npy" else tifffile.imwrite)(name, clipped)
    flags = [word for key, value in options.items() for word in (f"--{key}", value) if word is not True]
    (record,), result = (
        cli(name, "--blur", "disk:4", "--json", *flags).records,
        deblur.restore(clipped, "disk:4", **options),
    )
    assert np.array_equal((np.load if name == "a.npy" else tifffile.imread)(record["output"]), result.image)
    assert tuple(record["notes"]) == result.notes
