"""Covariates that take the effect away from the cutoff, in whole or in part."""

import re
from collections.abc import Iterable, Iterator

import numpy as np

from rdwald._core.influence import Influence
from rdwald._core.weights import LocalWald
from rdwald._estimands.window import Window
from rdwald._exceptions import CollinearityWarning, CovariateJumpWarning, RDError, RDWarning
from rdwald._inference.draws import student
from rdwald._inputs.description import Description

_GROSS_T, _GROSS_SIZE = 5.0, 0.5  # standard errors, and standard deviations
_MOST_INFLATION = 2.0  # of the estimate's variance, beyond what chance imbalance brings
_EXAMINED = 5  # columns whose exact standard error is computed
_LISTED = 8


def _terms(about: Description, columns: Iterable[int]) -> str:
    """The terms that made some columns: their names without the categories."""
    known = [*about.covariates, " or ".join(each.name for each in about.absorbed)]
    names = (re.sub(r"(?<=[\w)])\[[^]]*\]", "", known[j]) for j in columns)
    return ", ".join(list(dict.fromkeys(names))[:_LISTED])


def check_identified(local: LocalWald, about: Description) -> None:
    if local.adjustment.absorbing:
        what = "kink" if local.smoother.derivative else "jump"
        raise RDError(
            f"The effect is not identified: within the bandwidth, the covariate "
            f"{_terms(about, local.adjustment.absorbing)} can make the {what} at the cutoff by "
            "itself. That happens where each of its categories lies on one side, as with units "
            "whose running value is constant, months beside a date, or bins of the running "
            "variable. Leave it out, and cluster by such units."
        )


def _jumping(window: Window) -> list[int]:
    """The columns that change grossly at the cutoff."""
    local, z = window.local, window.local.sample.z
    if z is None:
        return []
    changes, spreads = np.abs(local.unadjusted @ z), local.adjustment.spreads
    sizes = np.divide(changes, spreads, out=np.zeros(len(spreads)), where=spreads > 0)
    rough = sizes / np.linalg.norm(local.unadjusted)
    gross = (rough > _GROSS_T) & (sizes * min(local.h) ** local.smoother.derivative > _GROSS_SIZE)
    suspects = [j for j in np.argsort(-rough)[:_EXAMINED] if gross[j]]
    if not suspects:
        return []
    residuals = [local.polynomial_residuals(z[:, j]) for j in suspects]
    influence = Influence(local, window.scores, None, residuals)
    errors = np.sqrt(np.diag(window.variance.covariance([influence])))
    limits = student(_GROSS_T, window.df) * errors
    return [int(j) for j, limit in zip(suspects, limits, strict=True) if changes[j] > limit]


def covariate_notes(window: Window, about: Description) -> Iterator[tuple[type[RDWarning], str]]:
    local = window.local
    if names := [about.covariates[j] for j in local.adjustment.dropped]:
        yield (
            CollinearityWarning,
            "Dropped as constant or collinear with the other terms within the bandwidth: "
            f"{', '.join(names)}.",
        )
    if not local.adjustment.count:
        return
    if jumping := _jumping(window):
        yield (
            CovariateJumpWarning,
            f"The covariate {_terms(about, jumping)} itself changes sharply at the cutoff, so "
            "adjusting for it changes what is estimated. Covariates must be fixed before "
            "treatment. For effects that vary with one, use by=.",
        )
        return
    inflation = (local.weights @ local.weights) / (local.unadjusted @ local.unadjusted)
    if inflation < _MOST_INFLATION:
        return
    inflation *= (1 - local.covariate_leverage) ** 2
    if inflation > _MOST_INFLATION:
        yield (
            CovariateJumpWarning,
            "Together the covariates nearly tell which side of the cutoff a row is on, so the "
            f"estimate is about {np.sqrt(inflation):.1f} times as noisy as its standard error "
            "says. Leave out those that follow the running variable, such as its bins.",
        )
