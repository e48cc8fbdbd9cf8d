"""The steps of the point estimates: the polynomial, the bandwidths, covariates and detrending."""

from dataclasses import replace
from typing import Any

from rdwald._account.step import ChosenBy, Step, user_if
from rdwald._base import works
from rdwald._base.aliases import Pair, Pairs
from rdwald._base.numbers import first_few, format_short
from rdwald._base.works import Basis, Work
from rdwald._fitting.fit import Fit
from rdwald._inference.index import OUTCOME

_DEGREES = ("constant", "linear", "quadratic", "cubic", "quartic")
CORRECTED = Step(
    "Bias correction", "Yes", "default", "robust bias correction", source=(works.BIAS_CORRECTION,)
)
_RULE = "Bandwidth rule"
_RULES = {
    None: Step(_RULE, "Given", "user", "a given bandwidth"),
    "mse": Step(
        _RULE,
        "MSE",
        "default",
        "an MSE-optimal bandwidth",
        basis="adapted",
        source=(works.BIAS_CORRECTION,),
    ),
    "cer": Step(
        _RULE,
        "CER",
        "user",
        "a bandwidth for least coverage error",
        basis="adapted",
        source=(works.COVERAGE_ERROR,),
    ),
    "mserd": Step(_RULE, "mserd", "user", "the MSE-optimal bandwidth", source=(works.COVARIATES,)),
    "chs": Step(
        _RULE,
        "CHS",
        "user",
        "a plug-in bandwidth",
        basis="adapted",
        source=(works.CHIANG_HSU_SASAKI,),
    ),
}


def estimator(fit: Fit) -> Step:
    source: tuple[Work, ...] = (works.CARD_LEE_PEI_WEBER,) * fit.design.kink
    if fit.design.target.distributional:
        source = (works.CHIANG_HSU_SASAKI,)
    basis: Basis = "adapted" if fit.design.target.distributional else "published"
    return Step("Estimator", "Local Wald ratio", "default", basis=basis, source=source)


def degree(fit: Fit) -> Step:
    own = fit.settings.smoother.degree
    return Step("Polynomial degree", str(own), user_if(own != 1), f"local {_DEGREES[own]} fits")


def kernel(fit: Fit) -> Step:
    own = fit.settings.smoother.kernel
    is_default = own == "epanechnikov"
    words = f"the {own.capitalize() if is_default else own} kernel"
    return Step("Kernel", own.capitalize(), user_if(not is_default), words)


def bandwidth_rule(fit: Fit) -> Step:
    settings = fit.settings
    rule = _RULES[settings.rule]
    # The bias-aware fallback selects again only where it also replaces the bias correction.
    is_bounded = [bool(settings.request.curvature) or drops for drops in settings.drops_correction]
    if settings.rule is None or not any(is_bounded):
        return rule
    words = "a bandwidth for the least worst-case MSE"
    if not all(is_bounded):
        words = "a bandwidth for the least MSE or worst-case MSE"
    return replace(rule, words=words, source=(works.RULE_OF_THUMB,), detail="worst-case mse")


def inheritance(fit: Fit) -> Step | None:
    """Record that the rule served another fit, whose bandwidths this one has."""
    if not (fit.settings.inherits_bandwidths and (fit.settings.rule or fit.description.reduced)):
        return None
    words = "the main fit's bandwidth"
    return Step("Bandwidth from", "The main fit", "default", words, detail="the main fit's")


def sharing(fit: Fit) -> Step | None:
    """Record which of several outcomes and groups share a selected bandwidth."""
    axes = fit.description.cell_index.axes
    if fit.settings.rule is None or not axes:
        return None
    separate = fit.settings.bandwidths.separate_by
    shared = [f"{axis}s" for axis in axes if axis not in separate]
    is_default = all((axis in separate) == (axis == OUTCOME) for axis in axes)
    choice = " and ".join(shared).capitalize() or "None"
    return Step("Bandwidth shared by", choice, user_if(not is_default), basis="own")


def thresholds(fit: Fit) -> Step | None:
    """Record who chose the points of a CDF."""
    if not fit.estimand.of_indicators:
        return None
    if all(own.points is not None for own in fit.settings.request.outcomes):
        return Step("Thresholds", "Given", "user")
    reason = "they are the outcome's quantiles near the cutoff, or its values if it has few"
    return Step("Thresholds", "From the outcome", "data", reason=reason, basis="own")


def distinct_bandwidths(fit: Fit, pairs: Pairs) -> dict[Any, Pair]:
    """Key bandwidths by group, outcome or both, as far as they may differ, or else by None."""
    separate_by = fit.settings.bandwidths.separate_by
    if not separate_by and len(set(pairs)) == 1:
        return {None: pairs[0]}
    index = fit.description.cell_index
    for axis in index.axes:
        labels = [index.levels(axis)[code] for code in index.codes(axis)]
        by_label = dict(zip(labels, pairs, strict=True))
        axis_is_enough = tuple(by_label[label] for label in labels) == pairs
        if len(index.axes) == 1 or (axis_is_enough and separate_by == (axis,)):
            return by_label
    return dict(zip(fit.description.cells, pairs, strict=True))


def _widths(fit: Fit, name: str, pairs: Pairs, is_given: bool) -> Step:
    def text(pair: Pair) -> str:
        sides = " / ".join(dict.fromkeys(map(format_short, pair)))
        return f"{sides} {fit.design.unit}".strip()

    return Step(
        name,
        "; ".join(map(text, distinct_bandwidths(fit, pairs).values())),
        "user" if is_given else "data",
        reason="" if is_given else "the rule selected it",
        by_cell=tuple(map(text, pairs)),
    )


def bandwidth(fit: Fit) -> Step:
    return _widths(fit, "Bandwidth", fit.settings.h, is_given=fit.settings.rule is None)


def bias_correction(fit: Fit) -> Step:
    settings = fit.settings
    name = CORRECTED.name
    if settings.smoother.bias_correction:
        words = CORRECTED.words + " where there is no bound" * any(settings.drops_correction)
        return replace(CORRECTED, chosen_by=user_if(settings.request.curvature), words=words)
    if any(settings.drops_correction):
        return Step(name, "No", "data", "no bias correction", "a bound on curvature took its place")
    return Step(name, "No", user_if(not settings.request.curvature), "no bias correction")


def bias_bandwidth(fit: Fit) -> Step | None:
    settings = fit.settings
    if not settings.smoother.bias_correction:
        return None
    is_given = settings.rule is None or settings.request.bandwidths.b is not None
    step = _widths(fit, "Bias bandwidth", settings.b, is_given)
    cells = zip(step.by_cell, settings.drops_correction, strict=True)
    return replace(step, by_cell=tuple("none" if drops else text for text, drops in cells))


def covariates(fit: Fit) -> Step | None:
    description = fit.description
    if not (terms := description.covariate_terms):
        return None
    name = description.captions.or_as_written
    columns = [f"{name(each.name)} ({each.levels:,} levels)" for each in description.absorbed]
    columns += map(name, description.covariates)
    detail = first_few(columns)
    return Step("Covariates", ", ".join(terms), "user", source=(works.COVARIATES,), detail=detail)


def _why_not_detrended(fit: Fit) -> str:
    if fit.findings.is_blurred:
        return "detrending would blur a floor, a ceiling or the shape of an outcome"
    if fit.findings.atom:
        return "an outcome has a mass point"
    if fit.derivation is None:
        return "it did not suit another group of the fit that this is a part of"
    return "it did not suit another group, or would cross zero, where the measure is not defined"


def detrending(fit: Fit) -> Step | None:
    """Record which outcomes were detrended. The words go after those of the polynomial."""
    if not fit.design.target.distributional:
        return None
    settings = fit.settings
    description = fit.description
    outcomes = enumerate(description.outcome_names)
    names = [name for number, name in outcomes if settings.detrend[description.cells_of(number)[0]]]
    choice = "Some outcomes" if names else "No"
    detail = ", ".join(map(description.captions.or_as_written, names)) or "no"
    reason = _why_not_detrended(fit)
    if is_all := all(settings.detrend):
        choice, detail, reason = "Yes", "yes", "no outcome has a mass point that it would blur"
    chosen_by: ChosenBy = "data"
    bounds_cdf = fit.design.target.of_indicators and settings.request.curvature and not names
    if fit.design.target.why_not_detrended or settings.smoother.order == 0 or bounds_cdf:
        chosen_by, reason = "default", ""
    elif all(own.detrend is not None for own in settings.request.outcomes):
        chosen_by, reason = "user", ""
    words = " of the detrended outcome" * is_all
    return Step("Detrended", choice, chosen_by, words, reason, "own", detail=detail)
