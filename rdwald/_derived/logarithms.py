"""Percentages of an outcome that is in logs."""

import re
from dataclasses import replace

import numpy as np

from rdwald._exceptions import RDError
from rdwald._fitting.fit import Fit
from rdwald._warnings.logarithms import with_warnings_on_log_option

_LARGEST_EFFECT = 100  # beyond it, the variance of exp(b) can overflow
_OTHER_BASE = re.compile(r"(?<![a-z])log(10|2)(?![\da-z])", re.IGNORECASE)


def exponentiated(fit: Fit) -> Fit:
    """Report each effect b on a natural logarithm as 100 (exp(b) - 1)."""
    if not (fit.estimand.has_means or fit.estimand.in_outcome_units):
        raise RDError(
            "log=True is for effects in the outcome's units: those on the mean or the quantiles, "
            "and their smoothed() and ranges()."
        )
    for name in fit.description.outcome_names:
        if _OTHER_BASE.search(name):
            raise RDError(f"log=True is for natural logarithms, and {name!r} is none. Use np.log.")
    if any(np.isin(sample.y, (0, 1)).all() for sample in fit.dataset.samples):
        raise RDError("log=True is for an outcome in logs, and this one is 0 or 1. Leave log out.")
    if (largest := abs(fit.effect.effects).max()) > _LARGEST_EFFECT:
        raise RDError(f"log=True is for an outcome in logs, but an effect is {largest:.4g}.")
    return replace(with_warnings_on_log_option(fit), is_exponentiated=True)
