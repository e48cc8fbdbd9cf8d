"""Fits of the same request with one thing changed, which keep what the rows decided."""

from dataclasses import replace
from typing import TypeAlias

import numpy as np

from rdwald._base.aliases import Array
from rdwald._base.rules import Rules
from rdwald._estimands.grids import DEFAULT_LEVELS, QUANTILES
from rdwald._estimands.registry import MEAN
from rdwald._exceptions import RDError
from rdwald._fitting.estimation import estimate
from rdwald._fitting.fit import Fit
from rdwald._fitting.request import Decisions, OutcomeOptions, Request
from rdwald._fitting.settings import Settings
from rdwald._inputs.dataset import Dataset, check_sides
from rdwald._inputs.design import Design

Refit: TypeAlias = Fit | RDError  # a fit, or the reason that there is none


def _points(fit: Fit, outcome: int) -> Array | None:
    """Return the points at which the model's estimand was fitted, or None for the default ones."""
    grid = fit.design.target.grid
    if fit.derivation is None and grid is not None:
        return fit.fitted.index.points(grid.axis, fit.description.cells_of(outcome)[0])
    if grid is not QUANTILES:  # thresholds have no bearing on a derived result
        return None
    asked = fit.settings.request.outcomes[outcome].points
    return np.array(DEFAULT_LEVELS) if asked is None else asked


def _outcome_options(fit: Fit, settings: Settings, outcome: int) -> OutcomeOptions:
    findings = fit.findings_of(outcome)
    has_tail_df = any(cell.df != cell.indicator_df for cell in findings)
    return OutcomeOptions(
        points=_points(fit, outcome),
        detrend=settings.detrend[fit.description.cells_of(outcome)[0]],
        smeared=findings[0].smeared,
        rare_points=fit.design.target.of_indicators and has_tail_df,
    )


def decisions(fit: Fit, settings: Settings | None = None) -> Decisions:
    """Return all that the rows decided, for a refit of the same rows."""
    settings = settings or fit.settings
    outcomes = range(len(fit.description.outcome_names))
    return Decisions(
        bandwidths=settings.bandwidths,
        outcomes=tuple(_outcome_options(fit, settings, outcome) for outcome in outcomes),
        curvature=settings.curvature,
        drops_correction=settings.drops_correction,
    )


def decisions_for_other_rows(fit: Fit) -> Decisions:
    """Keep the points and whatever was given. Other rows select their own bandwidths and bounds."""
    decided = decisions(fit)
    assert decided.outcomes is not None
    # Detrending may do harm elsewhere though it does none at the cutoff.
    request = fit.settings.request
    outcomes = [
        replace(own, detrend=asked.detrend) if own.detrend else own
        for own, asked in zip(decided.outcomes, request.outcomes, strict=True)
    ]
    bandwidths = fit.settings.bandwidths if fit.settings.rule is None else request.bandwidths
    return Decisions(bandwidths, tuple(outcomes))


def same_request(settings: Settings) -> Request:
    """Return the request for a refit, which does not turn to a bound on curvature by itself."""
    return replace(settings.request, watches_gaps=False)


def refit(fit: Fit, design: Design, dataset: Dataset, request: Request, decided: Decisions) -> Fit:
    """Estimate again, and combine and derive the effects as the fit did."""
    again = estimate(design, check_sides(dataset), request, decided, fit.combination)
    again = replace(again, is_exponentiated=fit.is_exponentiated)
    return again if fit.derivation is None else fit.derivation.derive(again)


def attempt(
    fit: Fit, design: Design, dataset: Dataset, request: Request, decided: Decisions
) -> Refit:
    try:
        return refit(fit, design, dataset, request, decided)
    except RDError as error:
        return error


def repeated(fit: Fit, settings: Settings, rules: Rules | None = None) -> Fit:
    """Fit the same rows again, under other settings. The ``rules`` are by default today's."""
    decided = replace(decisions(fit, settings), rules=rules)
    return refit(fit, fit.design, fit.dataset, same_request(settings), decided)


def conventional(fit: Fit) -> Fit:
    fit.dataset.require_rows("conventional()")
    return repeated(fit, fit.settings.conventional())


def mean(fit: Fit) -> Fit:
    """Fit the mean effect on the same rows, with the same bandwidths and options."""
    fit.dataset.require_rows("mean()")
    outcomes = (OutcomeOptions(points=None, detrend=False),) * len(fit.description.outcome_names)
    request = replace(same_request(fit.settings).with_smoother(ample_rows=0), outcomes=outcomes)
    decided = replace(decisions(fit), outcomes=outcomes)
    if decided.curvature is not None and fit.design.target.of_indicators:
        unbounded = [None] * fit.description.cell_count  # a CDF's bound says nothing of the mean
        decided = replace(decided, curvature=decided.curvature.with_outcomes(unbounded))
        request = replace(
            request, curvature=request.curvature and request.curvature.with_outcomes(unbounded)
        )
    design = replace(fit.design, estimand=MEAN.name)
    again = estimate(design, fit.dataset, request, decided, fit.combination)
    again = replace(again, is_exponentiated=fit.is_exponentiated)
    return again if fit.derivation is None else fit.derivation.in_same_units(again)


def as_sharp(fit: Fit) -> tuple[Design, Dataset]:
    """Return the design and the data with crossing the cutoff as the treatment."""
    samples = [replace(sample, d=None) for sample in fit.dataset.require_rows("This")]
    design = replace(fit.design, fuzzy=False, slope_change=None)
    cautions = tuple(each for each in fit.description.cautions if each[0] != "treatment")
    return design, fit.dataset.with_samples(samples, treatment=None, cautions=cautions)


def _direction(fit: Fit) -> str:
    """Say which way a reduced form's sign runs."""
    if not fit.design.fuzzy and not fit.design.kink:
        other = "below" if fit.design.treated == "above" else "above"
        return f"{fit.design.treated} the cutoff less {other} it, as in the fit itself."
    positive = fit.fitted.first_stage > 0
    if positive.all():
        sign = "is positive, so the treatment's effect has the same sign"
    elif positive.any():
        sign = "is negative in some groups, where the treatment's effect has the opposite sign"
    else:
        sign = "is negative, so the treatment's effect has the opposite sign"
    what = "slope" if fit.design.kink else "outcome"
    return f"the {what} above the cutoff less that below it. The first stage {sign}."


def reduced_form(fit: Fit) -> Fit:
    design, dataset = as_sharp(fit)
    description = dataset.description
    if not description.reduced:
        notes = [*description.notes, f"Reduced form: {_direction(fit)}"]
        falls = fit.design.fuzzy and bool(fit.fitted.first_stage.min() < 0)
        description = replace(description, notes=notes, reduced=True, take_up_falls=falls)
        dataset = replace(dataset, description=description)
    request = replace(same_request(fit.settings), bandwidths=fit.settings.bandwidths)
    return refit(fit, design, dataset, request, decisions(fit))
