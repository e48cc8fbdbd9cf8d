"""The notes under a summary: for the analyst, and in plain words for a paper."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from rdwald import _exceptions as kinds
from rdwald._fitting.fit import Fit
from rdwald._fitting.hypotheses import dimensions, tests_distribution
from rdwald._report.names import covariate_terms, variable

_ROUNDING = 1e-9
_LISTED = 8
_BANDS = {
    "studentized": "studentized",
    "constant": "of constant width",
    "woodruff": "Woodruff's, which needs no density",
    "inversion": "by inverting tests that allow for a weak first stage",
}
_CAUTIONS = {
    kinds.WeakFirstStageWarning: "The first stage is weak.",
    kinds.DiscreteOutcomeWarning: "The outcome has point masses.",
    kinds.DiscreteRunningWarning: "The running variable takes few values within the bandwidth.",
    kinds.HeapingWarning: "Observations heap next to the cutoff.",
    kinds.FewClustersWarning: "There are few clusters, so the limits are unreliable.",
    kinds.TailWarning: "Few observations lie beyond the outer points, whose limits are unreliable.",
    kinds.MonotonicityWarning: "The compliers' estimated distribution function falls.",
    kinds.CollinearityWarning: "Collinear covariates were dropped.",
    kinds.CovariateJumpWarning: "Covariates change at the cutoff.",
    kinds.SortingWarning: "The density of the running variable jumps at the cutoff.",
}


def _band(fit: Fit, method: str, automatic: bool) -> str:
    source = f" from {fit.settings.n_boot:,} draws" if fit.effect.index.size > 1 else ""
    if not automatic:
        reason = "as requested"
    elif method == "studentized":
        reason = (
            "since the first stage is strong" if fit.design.fuzzy else "since the design is sharp"
        )
        if fit.estimand.needs_density:
            reason += " and the outcome is continuous"
    elif fit.findings.reason is None or any(
        fit.findings.reason in text for _, text in fit.findings.warnings
    ):
        reason = "for the reason in the warning below"
    else:
        reason = f"since {fit.findings.reason}"
    return f"Band: {method}{source}, {reason}."


def _scope(fit: Fit) -> Iterator[str]:
    """What the estimates are, where the title does not say it all."""
    about, design = fit.dataset.about, fit.design
    if about.outcomes:
        yield "The uniform limits and the tests hold for all the outcomes at once."
    if fit.combination is not None and fit.combination.weights.min() > 0:
        shares = fit.combination.weights.reshape(-1, about.group_count)[:, :_LISTED]
        listed = "; ".join(dict.fromkeys(", ".join(f"{w:.3f}" for w in row) for row in shares))
        more = " and so on" if about.group_count > _LISTED else ""
        yield f"The groups' effects are averaged with the weights {listed}{more}, taken as fixed."
    if design.kink and not (design.fuzzy or design.slope_change):
        yield "The estimates are the outcome's own change in slope, above less below."


def _unbounded(frame: pd.DataFrame) -> int:
    return int(np.isinf(frame[["lower", "upper"]]).any(axis=1).sum())


def _reduced_test(fit: Fit, method: str) -> Iterator[str]:
    if tests_distribution(fit, method):
        yield (
            "The test of no effect asks whether the outcome's distribution changes at the cutoff, "
            "at any quantile. It can reject where the band holds zero."
        )
    elif method == "inversion" and fit.combination is None and fit.effect.index.size > 1:
        yield (
            "The test of no effect uses the reduced form, and can reject where the band holds zero."
        )


def _reuse(fit: Fit) -> Iterator[str]:
    settings = fit.settings
    if not settings.smoother.bias_correction:
        return
    if settings.rule is not None and settings.h != settings.b:
        yield "To reuse both bandwidths, pass this result as bandwidth=; a number sets both to it."
    elif settings.rule is None and settings.h == settings.b:
        yield "The bias bandwidth equals the given one. bandwidth=result takes both from a fit."


def analyst_notes(fit: Fit, frame: pd.DataFrame, automatic: bool, both: bool) -> Iterator[str]:
    """``both`` says whether the table has conventional rows."""
    method = frame.attrs["method"]
    yield _band(fit, method, automatic)
    yield from _scope(fit)
    if both:
        yield "The conventional estimate is less noisy, but its limits ignore its bias."
    curve = len(frame) > fit.effect.index.cells.max() + 1
    if curve and not dimensions(fit):
        yield f"Homogeneity does not apply across {fit.estimand.points_in_words}."
    if unbounded := _unbounded(frame):
        way = "reduced_form() gives the effect of crossing the cutoff, which needs no first stage"
        yield (
            f"The band is unbounded (inf) for {unbounded} of {len(frame)} effects: there the data "
            "cannot rule out effects of any size. "
            f"{way if fit.design.fuzzy else 'The default method gives a finite one'}."
        )
    yield from _reduced_test(fit, method)
    of_shares = fit.estimand.of_indicators and fit.has_arms
    if of_shares and (impossible := int((frame["estimate"].abs() > 1 + _ROUNDING).sum())):
        yield (
            f"{impossible} of {len(frame)} estimates lie outside [-1, 1], where no difference of "
            "shares can. That is sampling error, which a weak first stage magnifies."
        )
    yield from _reuse(fit)
    yield from fit.dataset.about.notes
    yield from (f"Warning: {message}" for _, message in fit.findings.warnings)


def _design(fit: Fit) -> Iterator[str]:
    about, design, smoother = fit.dataset.about, fit.design, fit.settings.smoother
    cause = f" of {variable(about.treatment)}" if design.fuzzy else ""
    outcomes = ", ".join(map(variable, about.outcome_names))
    among = f", where {about.selected}" if about.selected else ""
    yield (
        f"Effect{cause} on {outcomes}, with {variable(about.running)} at {design.cutoff_text}"
        f"{among}."
    )
    if not (design.fuzzy or design.kink or about.reduced):
        yield f"Units {design.treated} the cutoff are treated."
    if design.fuzzy and fit.fitted.first_stage.min() < 0:
        yield "The first stage is the change from below the cutoff to above it."
    degree = {0: "constant", 1: "linear", 2: "quadratic", 3: "cubic", 4: "quartic"}[smoother.degree]
    kernel = smoother.kernel.replace("epan", "Epan")
    correction = "robust bias correction" if smoother.bias_correction else "no bias correction"
    yield f"Local {degree} fits with the {kernel} kernel and {correction}."
    if design.donut:
        yield f"Observations within {design.donut:g} of the cutoff are left out."
    if terms := covariate_terms(about):
        more = " and others" if len(terms) > _LISTED else ""
        yield f"Covariates: {', '.join(terms[:_LISTED])}{more}."
    if about.weights:
        yield f"Weighted by {about.weights}."
    name = fit.settings.variance.name
    if about.cluster:
        yield f"Errors are clustered by {about.cluster} ({name})."
    else:
        yield f"Errors are heteroskedasticity-robust ({name.replace('NN', 'nearest neighbours')})."


def paper_note(fit: Fit, frame: pd.DataFrame, both: bool) -> str:
    method, sentences = frame.attrs["method"], [*_design(fit), *_scope(fit)]
    if len(frame) > 1:
        sentences.append(f"The uniform band, over all {len(frame)} effects, is {_BANDS[method]}.")
    elif method in ("woodruff", "inversion"):
        sentences.append(f"The interval is {_BANDS[method]}.")
    if both:
        sentences.append("The conventional limits ignore smoothing bias.")
    if _unbounded(frame):
        sentences.append("Where a limit is infinite, the data cannot rule out effects of any size.")
    warned = dict(fit.findings.warnings)
    sentences += [*_reduced_test(fit, method), *fit.dataset.about.notes]
    sentences += [text for kind, text in _CAUTIONS.items() if kind.__name__ in warned]
    return "Notes: " + " ".join(sentences)
