import doctest
import html
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from PIL import Image
from samples import PROJECT, camera, photograph, to_bytes
from scipy import ndimage

import deblur
from bench.command import spacing

PAGES = [PROJECT / "README.md", *sorted(PROJECT.glob("docs/*.md"))]
EXAMPLE, SHELL = (re.compile(rf"^```{kind}\n(.*?)^```", re.DOTALL | re.MULTILINE) for kind in ("python", "sh"))
SCRIPTS = sorted({*PROJECT.glob("examples/*.py")} - {PROJECT / "examples/show.py"})


def write_the_files_that_the_docs_name():
    rng, (sharp, blurred) = np.random.default_rng(0), map(to_bytes, photograph(camera(130), deblur.kernels.disk(3)))
    Path("card").mkdir(), Path("truth").mkdir()
    for name in "photo.jpg", "card/a.png", "card/b.png", "sharp.png", "truth/a.png", "truth/b.png":
        Image.fromarray(sharp if name[0] in "st" else blurred).save(name)
    counts = rng.poisson(100 + ndimage.gaussian_filter(1e5 * (rng.random((6, 24, 24)) < 2e-3), 1.5)).astype("u2")
    tifffile.imwrite("stack.ome.tif", counts, metadata={"axes": "ZYX", **spacing((0.5, 0.2, 0.2))})
    tifffile.imwrite("stack.tif", counts, photometric="minisblack"), tifffile.imwrite("plane.tif", counts[0])
    tifffile.imwrite("bead.tif", ndimage.gaussian_filter(np.pad([[[1.0]]], 3), 1), photometric="minisblack")
    sky = rng.poisson(100 + ndimage.gaussian_filter(1e5 * (rng.random((160, 160)) < 6e-4), 1.4)).astype("f4")
    fits.writeto("field.fits", sky), fits.writeto("galaxy.fits", sky)


@pytest.mark.parametrize(
    "block",
    [pytest.param(block, id=page.name) for page in PAGES for block in SHELL.findall(page.read_text())],
)
def test_commands_run(block, cli, monkeypatch):
    write_the_files_that_the_docs_name()
    for program, *words in (shlex.split(line, comments=True) for line in block.splitlines()):
        if program == "deblur":
            outcome = cli(*words)
            assert outcome.status == 0 and "skipped" not in outcome.out, outcome.err
        elif program == "make":  # these install, and run this very test, so make only works out its steps
            subprocess.run(["make", "--dry-run", *words], cwd=PROJECT, check=True, capture_output=True)
        else:
            subprocess.run([sys.executable, PROJECT / words[0], *words[1:]], check=True, capture_output=True)


def test_every_code_block_is_of_a_kind_that_runs():
    kinds = {kind for page in PAGES for kind in re.findall(r"^```(.*)\n(?s:.*?)^```", page.read_text(), re.MULTILINE)}
    assert kinds == {"python", "sh", "py"}  # the last are the scripts in examples/


def test_the_built_page_shows_every_script_and_its_picture(tmp_path):
    subprocess.run([sys.executable, "-m", "mkdocs", "build", "-q", "-d", tmp_path], cwd=PROJECT, check=True)
    page = (tmp_path / "examples/index.html").read_text()
    text = html.unescape(re.sub(r"<[^>]*>", "", page))
    for script in SCRIPTS:
        assert script.read_text().strip() in text and f'{script.stem}.jpg"' in page
        assert (tmp_path / "examples" / f"{script.stem}.jpg").exists()


@pytest.mark.parametrize(
    "page", [page for page in PAGES if EXAMPLE.search(page.read_text())], ids=lambda page: page.name
)
def test_examples_run(page, monkeypatch):
    """The examples of a page share their names, and check their own claims."""
    monkeypatch.chdir(PROJECT)
    exec(compile("\n".join(EXAMPLE.findall(page.read_text())), page, "exec"), {"__name__": __name__})


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.name)
def test_example_scripts_hold_their_claims(script, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(script.parent)
    monkeypatch.setattr(sys, "argv", [str(script), str(tmp_path / "picture.jpg")])
    runpy.run_path(str(script))
    assert (tmp_path / "picture.jpg").exists()


@pytest.mark.parametrize(
    "name",
    [deblur.restore, deblur.reconstruct, deblur.paper.example_5_3, deblur.kernels.Field],
    ids=lambda name: name.__name__,
)
def test_docstring_examples_run(name):
    (example,) = doctest.DocTestFinder(recurse=False).find(name)
    assert example.examples and not doctest.DocTestRunner().run(example).failed


def test_links_lead_somewhere():
    links = [(page, link) for page in PAGES for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text())]
    assert links and [link for page, link in links if not (page.parent / link).exists()] == []
