"""Long calls show their progress, and others print nothing."""

import pytest
from helpers import MEAN, fit

from rdwald._base import progress


@pytest.fixture
def slow(monkeypatch):
    monkeypatch.setattr(progress, "_LONG_CALL", -1)
    monkeypatch.setattr(progress, "_LONG_LOOP", -1)


def test_a_quick_call_prints_nothing(data, capsys):
    fit("y ~ x", data, MEAN | {"by": "g"}).bandwidth_sensitivity()
    assert capsys.readouterr().err == ""


def test_long_calls_show_a_bar(data, slow, capsys, tmp_path):
    results = fit("y ~ x", data, {"by": "g"})
    assert "Outcomes" in capsys.readouterr().err
    results.bounds("sorting")
    assert "Trimming" in capsys.readouterr().err
    results.save(tmp_path / "results")
    assert "Saving" in capsys.readouterr().err


def test_a_check_shows_its_own_bar_alone_or_none(data, slow, capsys):
    results = fit("y ~ x", data, MEAN)
    capsys.readouterr()
    results.donut_sensitivity(progress=False)
    assert capsys.readouterr().err == ""
    results.donut_sensitivity()
    shown = capsys.readouterr().err
    assert "Donuts" in shown
    assert "Outcomes" not in shown
