import torch
from samples import psnr

from bench import comparison


def test_every_installed_method_is_set_up_well_enough_to_sharpen(monkeypatch):
    monkeypatch.setattr(comparison, "PATIENCE", 1e-9)
    cases = comparison.make_cases(None, 64)[:1]
    runs = comparison.compare(cases, torch.device("cpu"))
    assert {"deblur, TV", "deblur, learned", "scikit-image Wiener"} <= set(runs)
    for name, row in runs.items():
        assert max(run.psnr for run in row) > psnr(cases[0].blurred, cases[0].sharp) + 1, name
        assert f"| {name} |" in comparison.table(runs)
