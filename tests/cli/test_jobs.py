"""Batch jobs that can be sized."""

import numpy as np
import pytest
import torch
from PIL import Image
from samples import camera, photograph, to_bytes

from deblur import kernels, restore
from deblur.cli import work
from deblur.estimate.search import blind

QUICK = ["--blur", "disk:2", "--iterations", 1]


@pytest.fixture
def folder(cli, tmp_path):
    (tmp_path / "in").mkdir()
    for n in range(6):
        Image.fromarray(to_bytes(camera(30 + 10 * (n % 3)))).save(f"in/{n}.png")


def test_files_of_one_size_are_grouped_over_the_whole_job(cli, folder, monkeypatch):
    sizes, solve = [], work.restore
    monkeypatch.setattr(work, "restore", lambda parts, *rest: (sizes.append(len(parts)), solve(parts, *rest)))
    assert cli("in", "--batch-size", 2, *QUICK).status == 0 and sizes == [2, 2, 2]


def test_a_job_tells_its_time_and_its_totals(cli, folder, tmp_path):
    (tmp_path / "in/bad.png").write_bytes(b"no picture")
    outcome = cli("in", "--json", *QUICK)
    good = [record for record in outcome.records if record["status"] == "restored"]
    assert len(good) == 6 and all(record["seconds"] > 0 and record["device"] == "cpu" for record in good)
    last = outcome.err.splitlines()[-1]
    assert "6 pictures" in last and "1 failure" in last and "megapixels a second" in last


def test_a_search_that_runs_out_of_memory_halves_its_batch(monkeypatch):
    pictures = torch.tensor(np.stack([to_bytes(photograph(camera(100), kernels.disk(r))[1][:90, :90]) for r in (3, 4)]))
    search = blind.searched

    def cramped(searches, **options):
        if len(searches) > 1:
            raise torch.OutOfMemoryError
        return search(searches, **options)

    monkeypatch.setattr(blind, "searched", cramped)
    assert [float(name[5:]) for name in restore(pictures[:, None], iterations=1).blur] == pytest.approx([3, 4], abs=0.3)
