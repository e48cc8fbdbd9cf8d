"""Warnings where the delta method fails: a weak first stage, or mass points."""

from collections.abc import Sequence

from rdwald._automatic.choice import Automatic
from rdwald._base.caution import Caution, Cautions
from rdwald._exceptions import DiscreteOutcomeWarning, WeakFirstStageWarning
from rdwald._fitting.findings import CellFindings
from rdwald._fitting.fit import Fit
from rdwald._inputs.description import Description
from rdwald._methods.pushed import PUSHED


def _advice_on_few_values(description: Description, cells: Sequence[CellFindings]) -> str:
    coarse = [(each.values, cell) for cell, each in enumerate(cells) if each.values and each.atom]
    if not coarse:
        return ""
    values, cell = min(coarse)
    name = description.outcome_names[description.outcome_of(cell)]
    return (
        f" With only {values} values, {name!r} has quantiles that move in steps: estimand='cdf' "
        "or 'mean' says more."
    )


def _advice_on_errors(automatic: Automatic) -> str:
    if automatic.by_group:
        return "Each group's confidence intervals are its own, and select() gives it its own band."
    if automatic.pointwise is automatic.effect:
        return (
            "pvalues and conf_int() follow it, but bse, t_test() and wald_test() rest on the delta "
            "method."
        )
    return (
        "Use summary_frame() in place of bse, conf_int(), pvalues, t_test() and wald_test(), which "
        "rest on the delta method."
    )


def _is_discrete(fit: Fit) -> bool:
    return fit.estimand.needs_density and bool(fit.findings.atom)


def delta_method_fails(fit: Fit) -> bool:
    """Say whether the reason against the studentized band is grave enough for a warning."""
    return fit.automatic.reason is not None and (fit.is_weak or _is_discrete(fit))


def _on_delta_method(fit: Fit) -> Caution:
    automatic = fit.automatic
    if automatic.effect.uses_standard_errors and fit.fitted.is_ratio:  # an average of many groups
        danger = f"The confidence limits may be too narrow, because {automatic.reason}."
        advice = (
            "Give that group no weight in average(), or use method='inversion', which is far wider."
        )
    elif automatic.effect.uses_standard_errors:
        danger = f"Bands and tests are unreliable, because {automatic.reason}."
        advice = "This estimand has no method that allows for that."
    else:
        danger = f"The default band is {automatic.effect.in_brief}, because {automatic.reason}."
        advice = _advice_on_errors(automatic)
    if _is_discrete(fit):
        advice += _advice_on_few_values(fit.description, fit.findings.cells)
    category = WeakFirstStageWarning if fit.is_weak else DiscreteOutcomeWarning
    return Caution(category, danger, advice)


def on_method(fit: Fit) -> Cautions:
    """Warn once where the delta method fails, and once where the simulated band does too."""
    if delta_method_fails(fit):
        yield _on_delta_method(fit)
    weakest = fit.fitted.fvalues.min()
    if fit.automatic.effect is PUSHED and weakest < fit.rules.very_weak_f:
        yield Caution(
            WeakFirstStageWarning,
            f"The first stage is too weak (F = {weakest:.1f} < {fit.rules.very_weak_f:g}) to bound "
            "these effects.",
            "Take them from reduced_form(), for the effect of crossing the cutoff.",
        )
