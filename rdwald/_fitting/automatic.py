"""What ``method="auto"`` stands for: the studentized band, unless the data speak against it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from rdwald._estimands.shape import is_lumpy, pilot_fails
from rdwald._estimands.window import Window
from rdwald._fitting.fit import Fit
from rdwald._inference.anderson_rubin import WEAK_F
from rdwald._inference.joint import Joint

WOODRUFF_F = 8.0  # below this first-stage F, only inversion is valid for quantiles
FEW_RUNNING_VALUES = 10  # on a side, within the bandwidth
# The delta method's t ratio is skewed by about an effect's correlation with the first stage, over
# the root of F. Beyond this, its band falls short of its level.
_MOST_SKEW, _MOST_QUANTILE_SKEW = 0.05, 0.035
_AMPLE_KINK_F = 100.0  # above it, no shortfall has been found at a kink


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
        where = "" if about.by is None else f" for {about.groups[fvalues.argmin()]!r}"
        yield f"the first stage is weak{where} (F = {fvalues.min():.1f} < {limit:g})"
    elif _is_selective(fit.fitted) and (not fit.design.kink or fvalues.min() < _AMPLE_KINK_F):
        yield f"take-up depends on the outcome too much for a first-stage F of {fvalues.min():.0f}"


def _against_the_density(fit: Fit, windows: Sequence[Window]) -> Iterator[str]:
    about, found = fit.dataset.about, fit.findings
    if found.atom:
        yield f"{about.outcome!r} is discrete (an atom holds {found.atom:.0%} of a side)"
    elif found.smeared:
        yield f"{about.outcome!r} has a floor or ceiling, or changes shape along {about.running!r}"
    elif fit.estimand.needs_density and fit.arms is not None:
        if any(min(w.running_values(FEW_RUNNING_VALUES)) < FEW_RUNNING_VALUES for w in windows):
            yield f"{about.running!r} takes few values"
        elif pilot_fails(windows, fit.arms.shifted) or is_lumpy(windows, fit.arms.shifted):
            yield f"the density of {about.outcome!r} is too uneven for standard errors"


def choose(fit: Fit, windows: Sequence[Window]) -> Choice:
    of_quantiles = fit.estimand.needs_density and fit.arms is not None
    very_weak = fit.fitted.fvalues.min() < WOODRUFF_F
    ratio = list(_against_the_ratio(fit, WOODRUFF_F if very_weak and of_quantiles else WEAK_F))
    if very_weak:
        quantile, density = "inversion", []
    else:
        density = list(_against_the_density(fit, windows))
        quantile = "woodruff" if ratio or density else "studentized"
    methods = {"quantile": quantile, "cdf": "inversion" if ratio else "studentized"}
    methods["effect"] = methods["quantile" if of_quantiles else "cdf"]
    return Choice(methods, " and ".join(ratio + density if of_quantiles else ratio) or None)
