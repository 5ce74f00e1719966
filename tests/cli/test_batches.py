import errno
import json
import os
import socket
import subprocess
import sys
import time
import weakref
from pathlib import Path

import numpy as np
import pytest
import torch
from PIL import Image
from samples import COMMAND, camera, photograph, to_bytes

from deblur.cli import machines, work
from deblur.cli import run as batch_run

BLUR = ("--blur", "gaussian:7,4")


def make(*names, side=46):
    for seed, name in enumerate(names):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Image.fromarray(to_bytes(photograph(camera(side), seed=seed)[1])).save(name)


def files(folder):
    return sorted(path.relative_to(folder).as_posix() for path in Path(folder).rglob("*") if path.is_file())


def test_folders_globs_and_recursion(cli):
    make("in/a.png", "in/b [1].tif", "in/deep/a.png")
    Path("in/notes.txt").write_text("no picture")
    run = cli("in", "-o", "flat", *BLUR)
    assert run.status == 0 and "passed over in/notes.txt" in run.err and files("flat") == ["a.png", "b [1].tif"]
    cli("in", "--recursive", "-o", "tree", *BLUR)
    assert files("tree") == ["a.png", "b [1].tif", "deep/a.png"]
    cli("in/**/*.png", "in/b [1].tif", "in/a.png", "-o", "mixed", *BLUR)
    assert files("mixed") == files("tree")  # the two a.png do not share a result


def test_a_bad_file_is_named_and_the_rest_go_on(cli):
    make("in/a.png", "in/c.png")
    Path("in/b.png").write_bytes(b"junk")
    run = cli("in", "-o", "out", "--json", *BLUR)
    assert run.status == 1 and "in/b.png" in run.err and files("out") == ["a.png", "c.png"]
    assert [record["status"] for record in run.records] == ["restored", "failed", "restored"]


@pytest.mark.parametrize(
    "arguments", [["in"], ["in/*.png"], ["in", "-r", "-o", "in/out"], ["in/**/*.png", "-o", "in/out"]]
)
def test_a_rerun_skips_and_never_restores_its_own_results(cli, arguments):
    make("in/a.png", "in/b.png")
    cli(*arguments, *BLUR)
    before = files("in")
    run = cli(*arguments, *BLUR)
    assert run.status == 0 and run.out.count("skipped") == 2
    assert cli(*arguments, *BLUR, "--overwrite").out.count("used --blur") == 2 and files("in") == before


def test_results_that_a_shell_glob_names_are_neither_restored_nor_replaced(cli):
    names = ["a.png", "a_blurred.png", "a_restored.png"]
    make(*names)
    before = Path("a_restored.png").read_bytes()
    assert "skipped" in cli(*names, "--simulate").out
    assert "would replace an input" in cli(*names, "--simulate", "--overwrite").err
    assert files(".") == names and Path("a_restored.png").read_bytes() == before


def test_an_input_is_not_replaced_even_through_a_link(cli):
    make("in/a.png")
    Path("link").symlink_to("in")
    before = Path("in/a.png").read_bytes()
    assert cli("in", "-o", "link", "--overwrite", *BLUR).status == 1 and Path("in/a.png").read_bytes() == before


def test_pictures_of_one_size_share_a_solve_and_few_are_held_at_once(cli, monkeypatch):
    make(*(f"in/{n:02}.png" for n in range(30)))
    solve, load, sizes, alive, most = work.executed, batch_run.load, [], [], []

    def watched_load(*arguments):
        alive.append(weakref.ref(loaded := load(*arguments)))
        most.append(sum(reference() is not None for reference in alive))
        return loaded

    monkeypatch.setattr(batch_run, "load", watched_load)
    monkeypatch.setattr(
        work, "executed", lambda source, *rest: (sizes.append(len(source.pixels)), solve(source, *rest))[1]
    )
    cli("in", "-o", "out", "--batch-size", 4, *BLUR)
    assert sizes == [4] * 7 + [2] and max(most) <= 16
    cli("in/05.png", "-o", "alone.png", *BLUR)
    assert abs(np.asarray(Image.open("alone.png"), int) - Image.open("out/05.png")).max() <= 1


def test_a_terminal_gets_a_progress_bar(cli, monkeypatch):
    make("a.png", "b.png")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "2/2" in cli("a.png", "b.png", *BLUR).err
    make("c.png", side=100)
    assert "solving: 100%" in cli("c.png").err


def test_linked_folders_are_followed_but_not_in_circles(cli):
    make("in/a.png", "elsewhere/b.png")
    for link, target in ("in/linked", "../elsewhere"), ("elsewhere/back", "../in"), ("in/up", ".."):
        Path(link).symlink_to(target)
    assert cli("in", "-r", "-o", "out", *BLUR).status == 0 and files("out") == ["a.png", "linked/b.png"]


def test_a_schedulers_rank_drops_no_file(cli, monkeypatch):
    make("in/a.png", "in/b.png")
    monkeypatch.setenv("RANK", "1"), monkeypatch.setenv("WORLD_SIZE", "2")
    assert cli("in", "-o", "out", *BLUR).status == 0 and files("out") == ["a.png", "b.png"]


def test_a_worker_whose_peers_never_come_does_all_the_files(cli, monkeypatch):
    make("in/a.png", "in/b.png")
    store = torch.distributed.TCPStore("127.0.0.1", 0, is_master=True, wait_for_workers=False)
    inherited = {
        "RANK": 1,
        "LOCAL_RANK": 1,
        "WORLD_SIZE": 2,
        "MASTER_ADDR": "127.0.0.1",
        "MASTER_PORT": store.port,
        "TORCHELASTIC_RUN_ID": "job",
    }
    for name, value in inherited.items():
        monkeypatch.setenv(name, str(value))
    monkeypatch.setattr(machines, "PATIENCE", 0.5)
    assert cli("in", "-o", "out", *BLUR).status == 0 and files("out") == ["a.png", "b.png"]
    monkeypatch.setenv("RANK", "0"), monkeypatch.setenv("TORCHELASTIC_USE_AGENT_STORE", "True")
    assert cli("in", "-o", "out", "--overwrite", "--json", *BLUR).records == []  # the late one finds nothing left


def test_a_file_is_reported_while_the_next_is_solved(cli, monkeypatch, capsys):
    make("in/a.png", "in/b.png")
    restore, printed = work.restore, []

    def interrupted(*arguments):
        if not printed:
            return printed.append(""), restore(*arguments)
        deadline = time.monotonic() + 20
        while "a.png" not in printed[-1] and time.monotonic() < deadline:
            time.sleep(0.01), printed.append(capsys.readouterr().out)
        raise KeyboardInterrupt

    monkeypatch.setattr(work, "restore", interrupted)
    assert cli("in", "-o", "out", "--batch-size", 1, *BLUR).status == 130 and "out/a.png" in printed[-1]


def test_inputs_with_no_common_folder_keep_their_whole_paths(cli, monkeypatch):
    def on_two_drives(paths):
        raise ValueError("Paths don't have the same drive")

    make("C/a.png", "D/a.png")
    monkeypatch.setattr(os.path, "commonpath", on_two_drives)
    assert cli("C/a.png", "D/a.png", "-o", "out", *BLUR).status == 0
    assert [name[-7:] for name in files("out")] == ["C/a.png", "D/a.png"]


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="no device that is always full")
def test_a_full_disk_under_the_report_gets_one_line(cli):
    make("a.png", "a_restored.png")
    with open("/dev/full", "w") as full:
        run = subprocess.run([*COMMAND, "a.png"], stdout=full, stderr=subprocess.PIPE, text=True)
    assert run.returncode == 1 and run.stderr.count("\n") == 1 and "No space" in run.stderr


def test_a_closed_pipe_ends_the_printing_but_not_the_work(cli):
    make("in/a.png", "in/b.png")
    reading, writing = os.pipe()
    os.close(reading)
    run = subprocess.run(
        [*COMMAND, "in", "-o", "out", "--batch-size", "1", *BLUR], stdout=writing, stderr=subprocess.PIPE
    )
    os.close(writing)
    assert (run.returncode, run.stderr, files("out")) == (0, b"", ["a.png", "b.png"])


def test_a_failing_write_leaves_the_old_result(cli, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    make("a.png", "a_restored.png")
    before = Path("a_restored.png").read_bytes()
    monkeypatch.setattr(os, "fsync", full)
    run = cli("a.png", "--overwrite", *BLUR)
    assert run.status == 1 and "a_restored.png: cannot be written: No space left" in run.err
    assert files(".") == ["a.png", "a_restored.png"] and Path("a_restored.png").read_bytes() == before


def test_a_killed_run_resumes(cli):
    names = [f"{n:02}.png" for n in range(60)]
    make(*(f"in/{name}" for name in names))
    with subprocess.Popen(
        [*COMMAND, "in", "-o", "out", "--batch-size", "1", *BLUR], stdout=subprocess.DEVNULL
    ) as process:
        while process.poll() is None and not Path("out/02.png").exists():
            time.sleep(0.002)
        process.kill()
    statuses = [record["status"] for record in cli("in", "-o", "out", "--json", *BLUR).records]
    assert set(statuses) == {"skipped", "restored"} and files("out") == names
    assert all(np.asarray(Image.open(f"out/{name}")).shape == (40, 40) for name in names)


def test_torchrun_gives_each_file_to_one_process_and_a_bad_file_stops_neither(cli):
    names = [f"{n}.png" for n in range(1, 8)]
    make(*(f"in/{name}" for name in names))
    Path("in/0.png").write_bytes(b"junk")
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    launcher = [
        sys.executable,
        "-m",
        "torch.distributed.run",
        "--nproc-per-node=2",
        "--master-addr=127.0.0.1",
        f"--master-port={port}",
    ]
    run = subprocess.run(
        [*launcher, *COMMAND[1:], "in", "-o", "out", "--json", "--overwrite", *BLUR], capture_output=True, timeout=120
    )
    inputs = sorted(json.loads(line)["input"] for line in run.stdout.splitlines())
    assert run.returncode and inputs == [f"in/{n}.png" for n in range(8)] and files("out") == names
