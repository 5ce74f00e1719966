"""Several solvers, --history, and a folder of references."""

import csv
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image
from samples import GAUSSIAN, astronaut, photograph, to_bytes
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

from deblur import restore

SHARP, BLURRED = map(to_bytes, photograph(astronaut(70)))
BLUR = "--blur", "gaussian:7,4"


def test_solvers_share_one_table_and_the_first_is_saved(cli):
    Image.fromarray(BLURRED).save("a.png"), Image.fromarray(SHARP).save("sharp.png")
    flags = "--reference", "sharp.png", "--iterations", 3, "--history", "h.csv", "--plot", "p.svg"
    out, rows = (
        cli("a.png", *BLUR, "--solver", "egm,itsegm", *flags).out,
        list(csv.DictReader(Path("h.csv").read_text().splitlines())),
    )
    results = {
        name: restore(BLURRED, GAUSSIAN, solver=name, iterations=3, reference=SHARP) for name in ("egm", "itsegm")
    }
    for name, result in results.items():
        for key in "snr", "residual", "step_size":
            assert [float(row[key]) for row in rows if row["solver"] == name] == pytest.approx(
                getattr(result.history, key)
            )
    assert ["3", *(f"{one.history.snr[-1]:.2f}" for one in results.values())] in map(str.split, out.splitlines())
    assert np.array_equal(Image.open("a_restored.png"), results["egm"].image) and "itsegm" in Path("p.svg").read_text()
    assert "give --simulate or --reference" in cli("a.png", "--solver", "egm,gm").err


def test_a_test_set_is_paired_by_name_in_any_format_and_units(cli):
    Path("in").mkdir(), Path("sharp").mkdir()
    for name in "abcd":
        Image.fromarray(BLURRED).save(f"in/{name}.png")
    Image.fromarray(SHARP).save("sharp/a.png"), tifffile.imwrite("sharp/b.tif", SHARP * np.uint16(257))
    np.save("sharp/c.npy", SHARP * 16.0)
    run = cli("in", "-o", "out", *BLUR, "--reference", "sharp", "--json")
    result = np.array(Image.open("out/a.png"))
    expected = peak_signal_noise_ratio(SHARP, result), structural_similarity(SHARP, result, channel_axis=2)
    assert [(one["psnr"], one["ssim"]) for one in run.records[:2]] == [pytest.approx(expected)] * 2
    assert "other units" in run.records[2]["error"] and "d.png: No such file" in run.records[3]["error"]
    assert f"mean of 2: PSNR: {expected[0]:.2f} dB, SSIM: {expected[1]:.4f}" in run.err
    assert "2 pictures in" in run.err and "megapixels a second, 2 failures" in run.err
