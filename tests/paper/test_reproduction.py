import csv
import sys

import numpy as np
import pytest
import torch
from PIL import Image
from samples import PROJECT, camera, to_bytes
from scipy import signal
from scipy.optimize import minimize

import reproduce
from deblur import kernels, paper, plots, restore, snr, vi
from deblur.paper import originals, reproduction
from deblur.paper.examples import example_1, example_3

MATLAB_PICTURES = PROJECT.parent / "shared" / "data" / "paper"


def test_example_5_1_has_the_known_solution_and_scipys_projection():
    example = example_1()
    assert example.solution.tolist() == pytest.approx([-0.912956, 1.166511], abs=1e-6)
    for point in np.array([[3.0, 4.0], [-9.0, -2.0], [0.5, 0.5]]):
        inside = {"type": "ineq", "fun": lambda x: 2 - x[0] ** 2 - x[1]}
        nearest = minimize(lambda x, p=point: ((x - p) ** 2).sum(), np.zeros(2), constraints=inside, tol=1e-12).x
        np.testing.assert_allclose(example.problem.constraint.project(torch.tensor(point)[None])[0], nearest, atol=1e-4)


def test_example_5_3_takes_any_picture_and_kernel_and_gives_landwebers_iterates():
    sharp, kernel = to_bytes(camera(30)), kernels.motion(5, 30).double().numpy()
    runs = paper.example_5_3(
        sharp, {"plain": "gm", "own": vi.YangLiu(), "named": "7.4"}, "motion:5,30", 0, iterations=6
    )
    x, blurred = np.ones(sharp.shape), signal.convolve2d(sharp / 255, kernel, "same")
    for _ in range(6):
        x = x - signal.correlate2d(signal.convolve2d(x, kernel, "same") - blurred, kernel, "same")
    assert abs(runs["plain"].image - 255 * x.clip(0, 1)).max() < 0.51 and runs["plain"].iterations == 6
    assert runs["plain"].history.snr[-1] == pytest.approx(float(snr(sharp / 255, x)), abs=1e-3)
    assert np.array_equal(runs["own"].image, runs["named"].image)


def test_the_script_varies_example_5_3(tmp_path, monkeypatch, capsys):
    Image.fromarray(to_bytes(camera(30))).save(path := tmp_path / "=a|b.png")
    flags = "--solver", "gm,3.2", "--blur", "disk:2", "--noise", "0.01", "--iterations", "4", "-o", str(tmp_path)
    monkeypatch.setattr(sys, "argv", ["reproduce.py", str(path), *flags])
    reproduce.main()
    expected = paper.example_5_3(to_bytes(camera(30)), ["gm"], "disk:2", 0.01, 4)["gm"].history.snr[-1]
    assert f"| =a\\|b | gm |  | {expected:.2f} | {expected:.2f} |" in capsys.readouterr().out
    assert "'=a|b,gm" in (tmp_path / "table3.csv").read_text()


def test_writes_every_table_and_figure(monkeypatch):
    monkeypatch.setattr(reproduction, "LATE", 12)
    monkeypatch.setattr(plots, "rendered", lambda figure, suffix: b"")
    runs = []
    pictures = {name: picture[:40, :40] for name, picture in originals.stand_ins().items()}
    made = dict(reproduction.reproduce(pictures, lambda: runs.append(1)))
    assert len(runs) == reproduction.RUNS
    assert sorted(int(name[6:8]) for name in made if name.startswith("figure")) == list(range(1, 17))
    tables = {name: list(csv.DictReader(made[name].decode().splitlines())) for name in made if name.endswith(".csv")}
    # The counts of an independent NumPy implementation.
    for name, published, counts in ("table1.csv", "22", [47, 18, 18, 44]), ("table2.csv", "18", [17, 18, 19, 17]):
        rows = [row for row in tables[name] if row["algorithm"] == "3.2"]
        assert [int(row["iterations"]) for row in rows] == counts and rows[0]["published iterations"] == published
    assert len(tables["snr_camera.csv"]) == 12 and not any(row["published"] for row in tables["table3.csv"])


def test_originals_are_found_in_the_project_or_in_matlab_and_palettes_give_grey_values(tmp_path, monkeypatch):
    grey, folder = to_bytes(camera(20)), tmp_path / "R2024a" / "toolbox" / "images" / "imdata"
    monkeypatch.setattr(originals, "MATLAB_HOMES", {str(tmp_path): "R*"})
    monkeypatch.setenv("PATH", "")
    assert originals.find_originals(None, tmp_path) is None
    with pytest.raises(ValueError, match="has no pout.tif"):
        originals.find_originals(tmp_path, tmp_path)
    folder.mkdir(parents=True)
    indexed = Image.fromarray(255 - grey)
    indexed.putpalette(np.arange(255, -1, -1, dtype=np.uint8).repeat(3).tobytes())
    for name in "pout", "cell", "shadow", "cameraman":
        indexed.save(folder / f"{name}.tif")
    np.testing.assert_allclose(originals.find_originals(None, tmp_path)["Shadow"], grey / 255, atol=1e-6)
    monkeypatch.setattr(originals, "MATLAB_HOMES", {})
    (tmp_path / "data").mkdir()
    folder.rename(tmp_path / "data" / "paper")
    assert list(originals.find_originals(None, tmp_path)) == ["Pout", "Cell", "Shadow", "Cameraman"]


@pytest.mark.skipif(not MATLAB_PICTURES.is_dir(), reason="MATLAB's pictures cannot be shipped, and are not here")
def test_the_originals_have_the_papers_sizes():
    shapes = [picture.shape for picture in originals.find_originals(MATLAB_PICTURES, PROJECT).values()]
    assert shapes == [(291, 240), (159, 191), (223, 298), (256, 256)]


@pytest.mark.skipif(not MATLAB_PICTURES.is_dir(), reason="MATLAB's pictures cannot be shipped, and are not here")
@pytest.mark.parametrize(("name", "least"), {"Pout": 33.7, "Cell": 30.5, "Shadow": 22.6, "Cameraman": 25.6}.items())
def test_restore_keeps_its_row_of_table_3(name, least):
    sharp = torch.tensor(originals.find_originals(MATLAB_PICTURES, PROJECT)[name], dtype=torch.float32)[None, None]
    assert snr(sharp, restore(example_3(sharp)[1], kernels.gaussian()).image) > least
