"""What ``method="auto"`` stands for: the studentized band, unless the data speak against it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rdwald._estimands.shape import is_lumpy, pilot_fails
from rdwald._estimands.shifted_quantiles import shifted_quantiles
from rdwald._fitting.fit import Fit
from rdwald._fitting.windows import Outcome
from rdwald._inference.anderson_rubin import WEAK_F
from rdwald._inference.joint import Joint

WOODRUFF_F = 8.0  # below this first-stage F, only inversion is valid for quantiles
FEW_RUNNING_VALUES = 10  # on a side, within the bandwidth
# The delta method's t ratio is skewed by about an effect's correlation with the first stage, over
# the root of F. Beyond this, its band falls short of its level.
_MOST_SKEW, _MOST_QUANTILE_SKEW = 0.05, 0.035
_AMPLE_KINK_F = 100.0  # above it, no shortfall has been found at a kink
_NAMED = 3  # outcomes whose reasons are given


@dataclass(frozen=True)
class Choice:
    methods: dict[str, str]  # for the "effect", and for the arms' "quantile" and "cdf"
    reason: str | None  # why the effect's is not the studentized one


def _is_selective(effect: Joint) -> bool:
    cov, variance = effect.stage_cov, np.diag(effect.effect_cov)[:, None]
    most = _MOST_QUANTILE_SKEW if effect.owner is None else _MOST_SKEW
    return bool(np.any(cov**2 > most**2 * variance * effect.first_stage**2))


def _against_the_ratio(fit: Fit, limit: float) -> Iterator[str]:
    about, fvalues = fit.dataset.about, fit.fitted.fvalues
    if fvalues.min() < WEAK_F:
        cell = about.cells[fvalues.argmin()]
        where = f" for {', '.join(map(repr, cell))}" if cell else ""
        yield f"the first stage is weak{where} (F = {fvalues.min():.1f} < {limit:g})"
    elif _is_selective(fit.fitted) and (not fit.design.kink or fvalues.min() < _AMPLE_KINK_F):
        yield f"take-up depends on the outcome too much for a first-stage F of {fvalues.min():.0f}"


def doubt(fit: Fit, number: int, outcome: Outcome) -> str | None:
    """What speaks against a smooth density for one outcome, in any of its groups."""
    about, arms = fit.dataset.about, fit.arms
    name = about.outcome_names[number]
    if atom := max(outcome.atoms):
        return f"{name!r} is discrete (one value holds {atom:.0%} of a side)"
    if outcome.options.smeared:
        return f"{name!r} has a floor or ceiling, or changes shape along {about.running!r}"
    fvalues = fit.fitted.fvalues[about.cells_of(number)]
    windows = [w for w, f in zip(outcome.windows, fvalues, strict=True) if f >= WOODRUFF_F]
    if not (fit.estimand.needs_density and arms is not None and windows):
        return None
    if any(min(w.running_values(FEW_RUNNING_VALUES)) < FEW_RUNNING_VALUES for w in windows):
        return f"{about.running!r} takes few values"
    whole = len(windows) == len(about.cells)
    shifted = arms.shifted if whole else shifted_quantiles(windows, arms.levels)
    if pilot_fails(windows, shifted) or is_lumpy(windows, shifted):
        return f"the density of {name!r} is too uneven for standard errors"
    return None


def choose(fit: Fit) -> Choice:
    of_quantiles = fit.estimand.needs_density and fit.arms is not None
    very_weak = fit.fitted.fvalues.min() < WOODRUFF_F
    ratio = list(_against_the_ratio(fit, WOODRUFF_F if very_weak and of_quantiles else WEAK_F))
    if very_weak:
        quantile, density = "inversion", []
    else:
        density = list(dict.fromkeys(c.doubt for c in fit.findings.cells if c.doubt))[:_NAMED]
        quantile = "woodruff" if ratio or density else "studentized"
    methods = {"quantile": quantile, "cdf": "inversion" if ratio else "studentized"}
    methods["effect"] = methods["quantile" if of_quantiles else "cdf"]
    return Choice(methods, " and ".join(ratio + density if of_quantiles else ratio) or None)
