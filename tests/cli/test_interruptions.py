"""A run touches only its own files, keeps what it has done, and says plainly what went wrong."""

import os
import subprocess
from pathlib import Path

import pytest
import torch
from PIL import Image
from samples import COMMAND, camera, to_bytes

from deblur.cli import work
from deblur.files import atomic

QUICK = ["--blur", "disk:2", "--iterations", "1"]


def save(name, side=40):
    Path(name).parent.mkdir(exist_ok=True)
    Image.fromarray(to_bytes(camera(side))).save(name)


def test_two_writers_of_one_file_do_not_share_a_temporary(tmp_path):
    with atomic._partial(tmp_path / "a.png") as (other, file):
        file.write(b"half")
        atomic.write_atomically(tmp_path / "a.png", b"whole", overwrite=False)
        assert other.exists()
    assert [(path.name, path.read_bytes()) for path in tmp_path.iterdir()] == [("a.png", b"whole")]


def test_an_interrupt_keeps_what_was_solved(cli, monkeypatch):
    save("in/0.png"), save("in/1.png", 48)
    solve, calls = work.restore, []

    def interrupted(parts, *rest):
        calls.append(parts[0].task.source.name)
        if len(calls) == 2:
            raise KeyboardInterrupt
        solve(parts, *rest)

    monkeypatch.setattr(work, "restore", interrupted)
    assert cli("in", "-o", "out", *QUICK).status == 130 and os.listdir("out") == calls[:1]


@pytest.mark.parametrize("stream", [1, 2])
def test_a_closed_stream_does_not_stop_the_batch(cli, stream):
    save("in/0.png"), save("in/1.png")
    subprocess.run(
        ["sh", "-c", f'exec "$@" {stream}>&-', "sh", *COMMAND, "in", "-o", "out", *QUICK], capture_output=True
    )
    assert sorted(os.listdir("out")) == ["0.png", "1.png"]


@pytest.mark.parametrize("plot", ["p.png", "p.svg", "p.pdf"])
def test_anothers_plot_is_refused_before_the_solve(cli, monkeypatch, plot):
    save("a.png"), Path(plot).write_bytes(b"theirs")
    monkeypatch.setattr(work, "restore", None)
    assert "exists already" in cli("a.png", "--plot", plot, *QUICK).err and Path(plot).read_bytes() == b"theirs"


def test_an_untouched_jpeg_is_saved_as_it_was_read(cli, monkeypatch):
    save("a.jpg")
    original, solve = Path("a.jpg").read_bytes(), work.restore
    monkeypatch.setattr(work, "restore", lambda *given: (Path("a.jpg").write_bytes(b"other"), solve(*given)))
    assert cli("a.jpg", "--blur", "none").status == 0 and Path("a_restored.jpg").read_bytes() == original


def test_overwriting_keeps_a_result_private(cli):
    save("a.png"), save("b.png", 30), os.chmod("b.png", 0o600)
    assert cli("a.png", "-o", "b.png", "--overwrite", *QUICK).status == 0 and os.stat("b.png").st_mode & 0o777 == 0o600


def test_no_memory_is_told_in_plain_words(cli, monkeypatch):
    save("a.png")
    monkeypatch.setattr("deblur.engine.tiles.solve", lambda *_: torch.empty(2**60, dtype=torch.uint8))
    said = cli("a.png", *QUICK).err
    assert "a.png" in said and "memory" in said and "alloc" not in said.lower()


def test_two_dashes_end_the_flags(cli):
    save("-a.png")
    assert cli(*QUICK, "--", "-a.png").status == 0 and Path("-a_restored.png").exists()


def test_flags_that_clash_are_refused_once(cli):
    save("in/0.png"), save("in/1.png")
    outcome = cli("in", "--linear", "--noise", "poisson")
    assert outcome.status == 2 and outcome.err.count("error") == 1
