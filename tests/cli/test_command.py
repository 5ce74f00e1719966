import os
import re
import shlex
import subprocess
import sys

import numpy as np
import pytest
import torch
from PIL import Image
from samples import COMMAND, camera, photograph, psnr, to_bytes

from deblur import kernels, plots, vi
from deblur.cli import work
from deblur.engine import schedules

BLUR = ("--blur", "gaussian:7,4")


@pytest.fixture
def pictures(cli):
    sharp, blurred = photograph(camera(200), kernels.disk(4))
    Image.fromarray(to_bytes(sharp)).save("sharp.png")
    Image.fromarray(to_bytes(blurred)).save("a.png")
    return sharp, blurred


def test_with_no_flags_it_finds_the_blur_and_says_how_to_replay_it(cli, pictures):
    run = cli("a.png", "--save-kernel", "k.txt")
    assert "undid a missed focus of 8 px in the whole frame" in run.out
    assert run.status == 0 and "noise 0.01" in run.out and "a_restored.png" in run.out
    result = np.asarray(Image.open("a_restored.png"))
    assert psnr(result / 255, pictures[0]) > psnr(pictures[1], pictures[0]) + 3
    for name, flags in ("b.png", shlex.split(re.search(r"--blur [^(]*", run.out)[0])), ("c.png", ["--blur", "k.txt"]):
        assert cli("a.png", "-o", name, *flags).err == ""
        assert abs(np.asarray(Image.open(name), int) - result).max() <= (name == "c.png")


def test_a_sharp_jpeg_passes_through_untouched(cli, tmp_path):
    Image.fromarray(to_bytes(camera())).save("a.jpg")
    assert re.search("no blur found.*--blur defocus", cli("a.jpg").out)
    assert (tmp_path / "a_restored.jpg").read_bytes() == (tmp_path / "a.jpg").read_bytes()


def test_a_count_of_one_is_singular_and_the_json_says_why_it_stopped(cli, pictures):
    assert "1 iteration)" in cli("a.png", *BLUR, "--iterations", 1).out
    runs = (cli("a.png", *BLUR, "--overwrite", "--json", *flags) for flags in ((), ("--iterations", 2)))
    assert [run.records[0]["stopped"] for run in runs] == ["small_change", "max_iterations"]


@pytest.mark.parametrize(("target", "cause"), [("b.webp", "16,383 pixels"), ("a.png/b.png", "not a folder")])
def test_an_impossible_output_is_refused_before_the_solve(cli, monkeypatch, target, cause):
    Image.new("L", (17_000, 2)).save("a.png")
    monkeypatch.setattr(work, "restore", None)
    assert cause in cli("a.png", "-o", target, *BLUR).err


def test_colour_under_a_grey_ending_is_said(cli):
    Image.new("RGB", (9, 9), "red").save("a.png")
    assert "PPM despite its name" in cli("a.png", "-o", "b.pgm", "--blur", "none").err


def test_names_that_the_font_lacks_are_told_apart():
    assert plots.curves("写真 é", "", {"": [1]}).axes[0].get_title() == "\\u5199\\u771f é"


@pytest.mark.parametrize(("name", "blur"), [("a.png", "motion:25,0"), ("sharp.png", "gaussian:7,4")])
def test_a_blur_that_does_not_fit_gets_a_warning(cli, pictures, name, blur):
    assert "does not seem to fit" in cli(name, "--blur", blur).err


def test_simulate_reports_the_snr_of_what_it_saves(cli, pictures):
    run = cli("sharp.png", "--simulate", "--iterations", 5)
    printed = [float(number) for number in re.findall(r"SNR ([\d.]+) dB", run.out)]
    sharp, blurred, restored = (
        np.asarray(Image.open(f"sharp{mark}.png"), float) for mark in ("", "_blurred", "_restored")
    )
    expected = [20 * np.log10(np.linalg.norm(sharp) / np.linalg.norm(sharp - other)) for other in (blurred, restored)]
    assert len(printed) == 6 and [printed[0], printed[-1]] == pytest.approx(expected, abs=0.01)
    assert "gaussian:7,4" in run.out and expected[1] > expected[0] + 3


def test_a_name_stays_text_in_the_plot_and_the_json(cli, tmp_path, pictures):
    name = '=$\\frac{ "x"$ 写真\n.png'
    (tmp_path / "a.png").rename(name)
    (record,) = cli(name, "--blur", "disk:4", "--reference", "sharp.png", "--plot", "p.png", "--json").records
    assert (record["version"], record["input"], record["status"]) == (1, name, "restored")
    assert record["snr"][-1] > record["input_snr"] and len(record["snr"]) == record["iterations"]
    assert Image.open("p.png").width > 1000


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["missing.png"], "missing.png: no such file"),
        (["a.png", "--blur", "gaussian:7"], "gaussian:SIZE,SIGMA"),
        (["a.png", "--blur", "disk:-1"], "RADIUS must be positive"),
        (["a.png", "--blur", "box:9999"], "limit of 1025"),
        (["a.png", "--blur", "swirl:3"], "no known blur"),
        (["a.png", "--blur", "zero.txt"], "zero.txt: the kernel is all zero"),
        (["a.png", "--iterations", "0"], "--iterations"),
        (["a.png", "--noise", "5"], "share of white"),
        (["a.png", "--device", "cuda:99"], "cuda:99: not available"),
        (["a.png", "-o", "b.xyz"], "b.xyz"),
        (["a.png", "-o", "a.png", "--overwrite"], "would replace an input"),
        (["a.png", "--plot", "a.png", "--overwrite"], "would replace an input"),
        (["a.png", *BLUR, "--plot", "sharp.png"], "sharp.png: cannot be written: it exists already"),
        (["a.png", "sharp.png", "-o", "b.png"], "give a folder"),
        (["a.png", "--reference", "nan.npy"], "nan.npy: its shape"),
        (["nan.npy"], "nan.npy: the picture holds NaN"),
        (["zero.txt"], "zero.txt: not a picture"),
    ],
)
def test_bad_input_gets_one_line_and_writes_nothing(cli, tmp_path, pictures, arguments, cause):
    (tmp_path / "zero.txt").write_text("0 0")
    np.save("nan.npy", np.full((9, 9), np.nan))
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    run = cli(*arguments)
    assert run.status and run.err.count("\n") == 1 and cause in run.err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_diverged_run_says_so_and_writes_no_file(cli, tmp_path, pictures, monkeypatch):
    monkeypatch.setitem(schedules.RIVALS, "gm", vi.ProjectedGradient(50))
    run = cli("a.png", *BLUR, "--solver", "gm", "--iterations", 40)
    assert run.status == 1 and "a.png: the solver diverged" in run.err and not (tmp_path / "a_restored.png").exists()


def test_the_default_device_is_this_ranks_gpu(monkeypatch):
    from deblur.cli.machines import Rank

    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    assert Rank(5, 8, 1).device(None) == torch.device("cuda", 1)


@pytest.mark.parametrize(
    ("arguments", "heavy"),
    [
        (["--help"], {"torch", "numpy"}),
        (["a.png", "--blur", "x"], {"torch", "numpy"}),
        (["a.png"], {"torchvision", "matplotlib"}),
    ],
)
def test_only_what_is_needed_is_imported(pictures, arguments, heavy):
    log = subprocess.run(
        [sys.executable, "-X", "importtime", *COMMAND[1:], *arguments], capture_output=True, text=True
    ).stderr
    imported = set(re.findall(r"\| +([\w.]+)$", log, re.MULTILINE))
    assert "deblur.cli.tasks" in imported and not heavy & imported


@pytest.mark.skipif(not os.path.isdir("/sys/kernel/mm/transparent_hugepage"), reason="the system has no huge pages")
@pytest.mark.parametrize(("before", "after"), [({}, "1"), ({"THP_MEM_ALLOC_ENABLE": "0"}, "0")])
def test_torch_is_asked_for_huge_pages_unless_the_user_has_chosen(before, after):
    code = "import os; from deblur.cli import main; main(['missing.png']); print(os.environ['THP_MEM_ALLOC_ENABLE'])"
    others = {name: value for name, value in os.environ.items() if name != "THP_MEM_ALLOC_ENABLE"}
    run = subprocess.run([sys.executable, "-c", code], env=others | before, capture_output=True, text=True)
    assert run.stdout.strip() == after


def test_no_flag_is_named_for_an_editors_curve(cli, pictures):
    Image.fromarray(to_bytes(0.5 + np.tanh(4 * pictures[1] - 2) / 2)).save("s.png")
    run = cli("s.png", "--blur", "disk:4")
    assert "tone curve" in run.err and "used --blur disk:4 (" in run.out
    assert "is_curved" not in cli("s.png", "--blur", "disk:4", "--overwrite", "--json").out
