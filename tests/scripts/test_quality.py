import json

import pytest
from PIL import Image

import quality

KIND = "spoilt, stray value"


@pytest.mark.parametrize(("flags", "status", "mean"), [([], 1, 9.0), (["--fallen", KIND], 0, 3.0)])
def test_a_fall_is_recorded_only_if_it_is_named(tmp_path, monkeypatch, flags, status, mean):
    monkeypatch.setattr(quality, "BASELINE", path := tmp_path / "quality.json")
    monkeypatch.setattr("bench.gains.gain", lambda case: 3.0)
    path.write_text(json.dumps({KIND: [9.0, 3.0]}))
    assert quality.main([KIND, "--record", *flags]) == status and json.loads(path.read_text()) == {KIND: [mean, 3.0]}


def test_other_scenes_are_held_to_no_baseline(tmp_path, monkeypatch, capsys):
    Image.new("RGB", (300, 300), (51, 51, 51)).save(tmp_path / "a.png")
    monkeypatch.setattr("bench.cases.OTHER_SCENES", [])
    monkeypatch.setattr("bench.gains.gain", lambda case: -float(case.sharp.max()))
    assert quality.main([KIND, "--scenes", str(tmp_path), "--times", "2"]) == 0
    assert f"| {KIND} | 8 | -0.20 | -0.20 |" in capsys.readouterr().out
