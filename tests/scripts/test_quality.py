import json

import pytest

import quality

KIND = "spoilt, stray value"


@pytest.mark.parametrize(("flags", "status", "mean"), [([], 1, 9.0), (["--fallen", KIND], 0, 3.0)])
def test_a_fall_is_recorded_only_if_it_is_named(tmp_path, monkeypatch, flags, status, mean):
    monkeypatch.setattr(quality, "BASELINE", path := tmp_path / "quality.json")
    monkeypatch.setattr("bench.gains.gain", lambda case: 3.0)
    path.write_text(json.dumps({KIND: [9.0, 3.0]}))
    assert quality.main([KIND, "--record", *flags]) == status and json.loads(path.read_text()) == {KIND: [mean, 3.0]}
