import os
from contextlib import suppress
from pathlib import Path

import matplotlib
import pandas as pd
import pytest
from helpers import make_data

from rdwald import RDError, RDResults
from rdwald._base import tuning
from rdwald._inputs import dummies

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
    """Give every fit the arms of small_sample=False, which the releases up to 0.3.0 had."""
    monkeypatch.setattr(tuning, "AMPLE_ARM_DF", 1e-9)
    monkeypatch.setattr(tuning, "ARM_PSEUDO_EVENTS", 0.0)


@pytest.fixture
def dummies_alone(monkeypatch):
    """Check a factor by its dummies, as releases up to 0.4.0 did, and as naming those does now."""
    monkeypatch.setattr(dummies, "categoricals", lambda info, labels: ())
    balance = RDResults.covariate_balance

    def naming_fixed_effects(results, covariates=None, **options):
        default = balance(results, covariates, **options)
        if default["estimate" if "estimate" in default else "statistic"].notna().all():
            return default
        with suppress(RDError):  # a loaded result takes no terms
            return balance(results, results.model.formula.split("|")[2], **options)
        return default

    monkeypatch.setattr(RDResults, "covariate_balance", naming_fixed_effects)
