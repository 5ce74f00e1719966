import sys

import pytest

import fit_constants
from bench import constants
from deblur import examining
from deblur.engine import highlights, schedules, solving
from deblur.estimate.blur import candidates, proposals
from deblur.estimate.pixels import outliers


def test_a_constant_that_is_set_badly_is_moved_back(monkeypatch, capsys):
    monkeypatch.setattr(highlights, "CURVATURE", 0.03)
    arguments = ["engine.highlights.CURVATURE", "engine.priors.points.EDGE", "--kinds", "at night", "--pictures", "2"]
    monkeypatch.setattr(sys, "argv", ["fit_constants.py", *arguments])
    fit_constants.main()
    assert highlights.CURVATURE == 0.06 and "points.EDGE | 0.25 | not read" in capsys.readouterr().out


def test_a_gain_on_one_kind_does_not_hide_a_loss_on_another():
    assert fit_constants.is_better({"a": 0.3, "b": -0.05}) and not fit_constants.is_better({"a": 3.0, "b": -0.2})


def test_a_new_value_reaches_importers_and_not_namesakes(monkeypatch):
    for module in schedules, solving, candidates, examining:
        monkeypatch.setattr(module, "FEW_ITERATIONS", schedules.FEW_ITERATIONS)
    monkeypatch.setattr(outliers, "ROUNDS", 4)
    monkeypatch.setattr(proposals, "ROUNDS", 4)
    constants.replace("engine.schedules.FEW_ITERATIONS", 2)
    constants.replace("estimate.pixels.outliers.ROUNDS", 2)
    assert (solving.FEW_ITERATIONS, outliers.ROUNDS, proposals.ROUNDS) == (2, 2, 4)


@pytest.mark.parametrize("place", ["engine.nowhere", "engine.highlights.NOTHING", "engine.schedules.RIVALS"])
def test_what_is_no_number_is_refused_in_one_line(place, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["fit_constants.py", place])
    with pytest.raises(SystemExit):
        fit_constants.main()
    assert place.split(".")[-1] in capsys.readouterr().err.splitlines()[-1]
