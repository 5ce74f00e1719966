import doctest
import re
import runpy
import sys

import pytest
from samples import PROJECT

import deblur

PAGES = [PROJECT / "README.md", *sorted(PROJECT.glob("docs/*.md"))]
EXAMPLE = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if EXAMPLE.search(page.read_text())], ids=lambda page: page.name
)
def test_examples_run(page, monkeypatch):
    """The examples of a page share their names, and check their own claims."""
    monkeypatch.chdir(PROJECT)
    exec(compile("\n".join(EXAMPLE.findall(page.read_text())), page, "exec"), {"__name__": __name__})


@pytest.mark.parametrize(
    "script", sorted({*PROJECT.glob("examples/*.py")} - {PROJECT / "examples/show.py"}), ids=lambda path: path.name
)
def test_example_scripts_hold_their_claims_and_are_on_the_site(script, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(script.parent)
    monkeypatch.setattr(sys, "argv", [str(script), str(tmp_path / "picture.jpg")])
    runpy.run_path(str(script))
    assert (tmp_path / "picture.jpg").exists() and f"examples/{script.name}" in (
        PROJECT / "docs/examples.md"
    ).read_text()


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
