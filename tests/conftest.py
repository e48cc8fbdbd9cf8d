import os
from pathlib import Path

import matplotlib
import pandas as pd
import pytest
from helpers import make_data

from rdwald._base import tuning

matplotlib.use("Agg")


@pytest.fixture
def data():
    return make_data(2000)


@pytest.fixture(scope="session")
def real():
    """Reads one of the real data sets, which the project may not distribute."""
    folder = os.environ.get("RDWALD_REFERENCE_DATA")
    if not folder:
        pytest.skip("RDWALD_REFERENCE_DATA does not name the folder of real validation data")
    return lambda name: pd.read_csv(Path(folder) / f"{name}.csv.gz")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


def pytest_addoption(parser):
    parser.addoption("--all-pairs", action="store_true", help="hold every pair to the contract")


@pytest.fixture
def unguarded_arms(monkeypatch):
    """Give every fit the arms' CDFs of small_sample=False, which the releases up to 0.3.0 had."""
    monkeypatch.setattr(tuning, "ARM_PSEUDO_EVENTS", 0.0)
