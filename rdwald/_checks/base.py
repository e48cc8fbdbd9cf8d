"""What a check declares, what it works from, and what it hands back."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from rdwald._fitting.fit import Fit
from rdwald._inference.hypothesis import HypothesisTest
from rdwald._inputs.dataset import Dataset

CheckResult: TypeAlias = HypothesisTest | pd.DataFrame


@dataclass(frozen=True)
class Inquiry:
    """What ``checks()`` was asked."""

    fit: Fit
    with_covariates: Dataset  # the fit's rows, with the covariates whose balance is wanted
    alpha: float


class Finding(NamedTuple):
    """What one check gave. Pickled checks hold its fields in this order."""

    name: str
    result: CheckResult | None  # None where the check gave none; its note then says why
    pvalue: float = np.nan
    note: str = ""
    plot: Callable[[Any], object] | None = None  # draws on a list of axes, and holds no Fit
    panels: int = 1  # how many axes it takes


class Check(ABC):
    name: str  # of its row in the table

    @abstractmethod
    def run(self, inquiry: Inquiry) -> Finding:
        """Return what the check finds, or raise an RDError that says why it cannot."""
