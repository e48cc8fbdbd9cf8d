"""Percentages of an outcome that is in logs."""

import re
from dataclasses import replace

import numpy as np

from rdwald._exceptions import CodingWarning, RDError
from rdwald._fitting.fit import Fit

_LARGEST_EFFECT = 100  # beyond it, the variance of exp(b) can overflow
_OTHER_WORDS = "in|on|ic|is|it|o|g(ed)?_?(in|on)"  # that begin with log: login, logistics, logo
_LOG = re.compile(
    rf"^(?!.*[<>=]).*(?<![a-z])(ln|log(?!({_OTHER_WORDS})(?![a-z])|istic|ical|ins(?![a-z])))",
    re.IGNORECASE,
)
_OTHER_BASE = re.compile(r"(?<![a-z])log(10|2)(?![\da-z])", re.IGNORECASE)
_IN_ARITHMETIC = re.compile(r"^I\((?!(np\.)?log\([^()]*\)\s*-\s*(np\.)?log\([^()]*\)\)$).*log\(")
_LIKE_A_LOG = re.compile(r"log1p|a(rc)?sinh|log\(.*\+\s*[\d.]+\s*\)|log\(\s*[\d.]+\s*\+", re.I)


def _with_caution(fit: Fit, pattern: re.Pattern[str], caution: str) -> Fit:
    """Add a warning for each outcome whose name fits a pattern. ``caution`` has a field for it."""
    description = fit.description
    by_outcome = [
        ((CodingWarning.__name__, caution.format(name)),) if pattern.search(name) else ()
        for name in description.outcome_names
    ]
    cells = tuple(
        replace(own, warnings=own.warnings + by_outcome[description.outcome_of(cell)])
        for cell, own in enumerate(fit.findings.cells)
    )
    warnings = sum(by_outcome, fit.findings.warnings)
    return replace(fit, findings=replace(fit.findings, cells=cells, warnings=warnings))


def with_caution_on_logs(fit: Fit) -> Fit:
    """Warn that a percentage of a logarithm is seldom what is wanted."""
    caution = (
        "The outcome {!r} seems to be in logs, and a percentage of a logarithm depends on the "
        "units of the variable. If it is a natural logarithm, use scaled('percent', log=True)."
    )
    return _with_caution(fit, _LOG, caution)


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
    caution = (
        "The outcome {!r} is not quite a logarithm, so these percentages depend on the units of "
        "the variable (Chen and Roth 2024). Fit the variable itself, and use scaled('percent')."
    )
    fit = _with_caution(fit, _LIKE_A_LOG, caution)
    caution = (
        "log=True takes {!r} for a natural logarithm. If it is a multiple of one, it is wrong."
    )
    return replace(_with_caution(fit, _IN_ARITHMETIC, caution), is_exponentiated=True)
