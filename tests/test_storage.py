"""Saving, loading and pickling."""

import json
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import FEW_COMPLIERS, fit, quiet_fit

from rdwald import RDError, RDResults

REFERENCE = Path(__file__).parent / "reference"


def everything(results):
    found = [
        results.summary(method=method).as_text() for method in ("auto", "constant", "inversion")
    ]
    found.append(results.summary_frame(0.1).to_csv())
    found.append(results.test_nullity(0.3, method="inversion", alternative="larger").pvalue)
    found += [line.get_xydata().tolist() for line in results.plot().axes[0].lines]
    if results._fit.has_arms:
        found += [results.potential_outcomes(kind).to_csv() for kind in ("quantile", "cdf")]
    return found


@pytest.mark.parametrize(
    ("formula", "model"),
    [
        ("y ~ x | d | z + region", {"by": "g", "weights": "w"}),
        ("np.round(y) ~ x", {"by": "w", "treated": "below"}),
        ("y ~ x | dose", {"estimand": "mean", "kink": True}),
        ("y ~ x | d", {"estimand": "cdf"}),
    ],
)
@FEW_COMPLIERS
def test_round_trips(data, tmp_path, formula, model):
    results = quiet_fit(formula, data, model, cluster="school", seed=np.random.default_rng(1))
    expected = everything(results)
    results.save(tmp_path / "whole")
    results.save(tmp_path / "bare", remove_data=True)
    whole, bare = (RDResults.load(tmp_path / name) for name in ("whole", "bare"))
    for copy in (
        whole,
        bare,
        pickle.loads(pickle.dumps(results)),
        pickle.loads(pickle.dumps(bare)),
    ):
        assert everything(copy) == expected
    pd.testing.assert_frame_equal(
        whole.bandwidth_sensitivity([0.8]), results.bandwidth_sensitivity([0.8])
    )
    assert whole.plot_rd().axes[0].lines
    assert whole.model.formula == bare.model.formula == formula
    assert sorted(path.name for path in tmp_path.iterdir()) == ["bare", "whole"]


def test_remove_data_leaves_no_rows(data, tmp_path):
    results = fit("y ~ x | d", data)
    expected = everything(results)
    assert data["x"].iloc[0].tobytes() in pickle.dumps(results)
    results.remove_data()
    assert data["x"].iloc[0].tobytes() not in pickle.dumps(results)
    assert everything(results) == expected
    results.save(tmp_path / "bare")
    assert not any("sample" in name for name in zipfile.ZipFile(tmp_path / "bare").namelist())
    for call in (results.plot_rd, results.reduced_form, results.placebo_cutoffs, results.model.fit):
        with pytest.raises(RDError, match="were removed"):
            call()


def test_a_failed_save_keeps_the_older_file(data, tmp_path, monkeypatch):
    results, path = fit("y ~ x", data), tmp_path / "results"
    results.save(path)
    before = path.read_bytes()

    def fill_the_disk(file, array, **options):
        file.write(b"half")
        raise OSError("no space left")

    monkeypatch.setattr(np.lib.format, "write_array", fill_the_disk)
    with pytest.raises(OSError, match="no space"):
        results.save(path)
    assert path.read_bytes() == before
    assert list(tmp_path.iterdir()) == [path]


def test_damage_gives_an_error_or_the_same_results(data, tmp_path):
    results, path = fit("y ~ x", data, {"estimand": "mean"}), tmp_path / "results"
    results.save(path, remove_data=True)
    content, errors = path.read_bytes(), []
    flipped = [
        content[:i] + bytes([content[i] ^ 0x55]) + content[i + 1 :]
        for i in range(0, len(content), 7)
    ]
    for damaged in (b"", content[:-30], pickle.dumps({}), *flipped):
        path.write_bytes(damaged)
        try:
            assert str(RDResults.load(path).summary()) == str(results.summary())
        except RDError as error:
            errors.append(str(error))
    assert len(errors) > len(flipped) / 2
    assert all("is damaged" in error for error in errors)


def test_newer_versions_and_pickled_arrays_are_refused(data, tmp_path):
    path = tmp_path / "results.npz"
    fit("y ~ x", data).save(path)
    state = dict(np.load(path, allow_pickle=False))
    header = json.loads(state["header"].tobytes()) | {"version": 6}
    np.savez(path, **state | {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)})
    with pytest.raises(RDError, match="format version 6, from a newer rdwald"):
        RDResults.load(path)
    np.savez(path, **state | {"effect.values": np.array([{}], dtype=object)})
    with pytest.raises(RDError, match="is damaged"):
        RDResults.load(path)


@pytest.mark.parametrize("name", ["version1.npz", "version1.pickle"])
def test_version_1_opens_whole(name):
    path = REFERENCE / name
    results = RDResults.load(path) if path.suffix == ".npz" else pickle.loads(path.read_bytes())
    frozen = json.loads((REFERENCE / "version1.json").read_text())
    for method, expected in frozen["bands"].items():
        band = results.conf_band(method=method)
        np.testing.assert_allclose(band[["estimate", "lower", "upper"]], expected, rtol=1e-7)
    assert results.test_nullity().pvalue == frozen["nullity"]
    assert results.test_homogeneity().pvalue == frozen["homogeneity"]
    assert len(results.potential_outcomes("cdf")) == 12
    assert "CR3" in str(results.summary())
    if path.suffix == ".npz":
        assert results.plot_rd().axes[0].lines
