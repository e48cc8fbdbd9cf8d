"""The first stage of a fuzzy design, as users get it."""

from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True, eq=False)
class FirstStage:
    """The treatment's jump or kink. With groups or outcomes, each attribute is a Series.

    Attributes
    ----------
    estimate : float
        The change at the cutoff, above less below.
    bse : float
        Its standard error.
    fvalue : float
        The squared t ratio: infinite where the running variable determines the treatment.
    """

    estimate: float | pd.Series
    bse: float | pd.Series
    fvalue: float | pd.Series
