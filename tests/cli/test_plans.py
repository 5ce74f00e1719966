"""--plans, --amount, --exact, --check, and folders of plots and kernels."""

from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from samples import camera, photograph, to_bytes

import deblur
from deblur import examining, kernels

SHARP, BLURRED = map(to_bytes, photograph(camera(160), kernels.disk(3)))


@pytest.fixture
def examined(cli, monkeypatch):
    """Grows by one for each picture that is examined."""
    Path("in").mkdir()
    Image.fromarray(BLURRED).save("in/a.png"), Image.fromarray(SHARP).save("in/b.png")
    calls, under = [], examining.plans_under
    monkeypatch.setattr(examining, "plans_under", lambda *all: (calls.extend(all[0].pixels), under(*all))[1])
    return calls


def test_a_plan_is_used_again_until_the_picture_or_a_flag_that_bears_on_it_changes(cli, examined):
    def count_for(*flags):
        examined.clear()
        assert cli("in", "-o", "out", "--plans", "plans", "--overwrite", *flags).status == 0
        return len(examined)

    assert count_for() == 2
    first = np.array(Image.open("out/a.png"))
    assert count_for() == 0 and np.array_equal(Image.open("out/a.png"), first)
    assert count_for("--amount", 0.5) == 0
    assert abs(np.array(Image.open("out/a.png")) - (first / 2 + BLURRED / 2)).max() <= 0.5
    assert count_for("--strength", 2, "--prior", "learned", "--noise", 0.01, "--iterations", 2) == 0
    Image.fromarray(SHARP[3:]).save("in/a.png")
    assert count_for() == 1 and np.array_equal(Image.open("out/a.png"), SHARP[3:])
    assert (
        count_for("--blur", "disk:3") == count_for("--blur", "disk:2") == count_for("--blur", "disk:2", "--linear") == 2
    )


def test_a_damaged_plan_is_named_and_left_alone(cli, examined):
    Path("plans").mkdir()
    Path("plans/a.png.npz").write_text("mine")
    run = cli("in", "-o", "out", "--plans", "plans", "--blur", "disk:3")
    assert run.status == 1 and "plans/a.png.npz: it is no plan" in run.err and Path("out/b.png").exists()
    assert Path("plans/a.png.npz").read_text() == "mine"


def test_check_writes_nothing_and_searches_for_nothing(cli, examined):
    Image.fromarray(SHARP).save("in/a_restored.png")  # a result does not make it skip a picture
    records = cli("in", "--check", "--json").records
    assert [(one["status"], one["output"]) for one in records] == [("blurred", None), ("sharp", None)]
    assert records[0]["sharpness"] == pytest.approx(deblur.sharpness(BLURRED))
    assert cli("in", "--check").out.endswith("1 of 2 are blurred; the sharpest is in/b.png\n")
    assert len(list(Path().rglob("*.*"))) == 3 and not examined and cli("in", "--check", "-o", "out").status == 2


def test_plots_and_kernels_go_to_folders_and_are_not_taken_for_inputs(cli, examined):
    Image.fromarray(BLURRED).save("in/a.tif")
    flags = "in", "-r", "-o", "out", "--blur", "disk:3", "--plot", "in/plots", "--save-kernel", "in/kernels/"
    assert cli(*flags).status == 0 and len(cli(*flags, "--json").records) == 3
    assert sorted(path.name for path in Path("in/plots").iterdir()) == [
        "a.png_plot.png",
        "a.tif_plot.png",
        "b_plot.png",
    ]
    np.testing.assert_allclose(np.load("in/kernels/b_kernel.npy"), kernels.disk(3), atol=1e-7)
    assert "give a folder" in cli("in", "--plot", "p.png").err


def test_exact_leaves_a_kernels_picture_as_it_is(cli, examined):
    drawn = np.uint8(40 + 200 * np.pad(np.ones((3, 3)), ((1, 7), (4, 4))))
    Image.fromarray(drawn).save("k.png")
    assert cli("in/a.png", "--blur", "k.png", "--exact", "--save-kernel", "used.npy").err == ""
    np.testing.assert_allclose(np.load("used.npy"), drawn / drawn.sum(), rtol=1e-5)
