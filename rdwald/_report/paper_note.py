"""The note under a paper's table: the methods in plain words, with the works to cite for them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from rdwald import _exceptions as kinds
from rdwald._fitting.fit import Fit
from rdwald._inference.hypothesis import HypothesisTest
from rdwald._inputs.design import Design
from rdwald._inputs.dummies import ADVICE_ON_CODES
from rdwald._methods.base import BandMethod
from rdwald._methods.registry import METHODS, band_of
from rdwald._report import names, notes
from rdwald._report.contents import Contents

_LISTED = 8
_DEGREES = ("constant", "linear", "quadratic", "cubic", "quartic")
RULES = {
    None: "a given bandwidth",
    "mse": "an MSE-optimal bandwidth",
    "cer": "a bandwidth for least coverage error (Calonico, Cattaneo and Farrell 2020)",
    "mserd": "the MSE-optimal bandwidth of Calonico, Cattaneo, Farrell and Titiunik (2019)",
    "chs": "the bandwidth rule of Chiang, Hsu and Sasaki (2019)",
}
_CAUTIONS: dict[type[kinds.RDWarning], str] = {
    kinds.DiscreteOutcomeWarning: "The outcome has point masses.",
    kinds.DiscreteRunningWarning: "The running variable takes few values within the bandwidth.",
    kinds.HeapingWarning: "Observations heap next to the cutoff.",
    kinds.FewClustersWarning: "There are few clusters, so the limits are unreliable.",
    kinds.TailWarning: "Few observations lie beyond the outer points, whose limits are unreliable.",
    kinds.MonotonicityWarning: "The compliers' estimated distribution function falls.",
    kinds.CollinearityWarning: "Collinear covariates were dropped.",
    kinds.CovariateJumpWarning: "Covariates change at the cutoff.",
    kinds.FixedEffectsWarning: "The fixed effects overweight their larger levels.",
    kinds.StandardErrorWarning: "The standard errors may be too small.",
    kinds.SortingWarning: "The density of the running variable jumps at the cutoff.",
    kinds.AttritionWarning: "The share of observations with missing values changes at the cutoff.",
}


def in_words(items: Sequence[str]) -> str:
    *others, last = items
    return f"{', '.join(others)} and {last}" if others else last


def _outcomes(fit: Fit) -> str:
    return in_words(list(map(fit.description.captions.variable, fit.description.outcome_names)))


def _design(fit: Fit) -> Iterator[str]:
    description = fit.description
    design = fit.design
    variable = description.captions.variable
    cause = f" of {variable(description.treatment)}" if design.fuzzy else ""
    subject = fit.subject(_outcomes(fit))
    whom = " for compliers" if design.fuzzy and not design.kink else ""
    place = "kink" if design.kink else "cutoff"
    yield f"Effects{cause} on {subject}{whom} at the {place}, where {names.cutoff_in_words(fit)}."
    if description.selected:
        yield f"The sample is one group ({description.selected})."
    if not (design.fuzzy or design.kink or description.reduced):
        yield f"Units {design.treated} the cutoff are treated."
    if design.fuzzy and fit.fitted.first_stage.min() < 0:
        yield "The first stage is the change from below the cutoff to above it."


def _if_common(texts: Iterable[str], pattern: str) -> str:
    """Put a text in a pattern, if there is just one."""
    distinct = set(texts)
    return pattern.format(*distinct) if len(distinct) == 1 else ""


def on_common_design(fits: Sequence[Fit]) -> Iterator[str]:
    """Say what some fits' designs have in common."""
    first, *others = (list(_design(fit)) for fit in fits)
    common = [sentence for sentence in first if all(sentence in other for other in others)]
    if first[0] not in common:
        outcomes = _if_common(map(_outcomes, fits), " on {}")
        place = _if_common(map(names.cutoff_in_words, fits), ", where {}")
        change = "kink" if all(fit.design.kink for fit in fits) else "cutoff"
        yield f"Effects{outcomes} at the {change}{place}."
        fuzzy = [fit.description for fit in fits if fit.design.fuzzy]
        treatments = [each.captions.variable(each.treatment) for each in fuzzy]
        yield _if_common(treatments, "Where there is a first stage, the treatment is {}.")
    yield from common


def choices(fit: Fit) -> list[str]:
    """Name the fits, the kernel, the rule for the bandwidth and the correction of bias."""
    smoother = fit.settings.smoother
    correction = "no bias correction"
    if smoother.bias_correction:
        correction = "robust bias correction (Calonico, Cattaneo and Titiunik 2014)"
    kernel = f"the {kernel_name(fit)} kernel"
    return [
        f"local {_DEGREES[smoother.degree]} fits",
        kernel,
        RULES[fit.settings.rule],
        correction,
    ]


def kernel_name(fit: Fit) -> str:
    return fit.settings.smoother.kernel.replace("epan", "Epan")


def work_followed(fit: Fit) -> str | None:
    if fit.design.target.distributional:
        return "Chiang, Hsu and Sasaki (2019)"
    return "Card, Lee, Pei and Weber (2015)" if fit.design.kink else None


def _estimator(fit: Fit) -> str:
    fits, *others = choices(fit)
    listed = in_words([fits + " of the detrended outcome" * all(fit.settings.detrend), *others])
    if work := work_followed(fit):
        return f"Estimation follows {work}, with {listed}."
    return f"Estimation uses {listed}."


def _inside_donut(design: Design) -> str:
    left, right = (f"{side:g} {design.unit}".strip() for side in design.donuts)
    if left == right:
        return f"within {left} of the cutoff"
    sides = zip(design.donuts, (f"{left} below", f"{right} above"), strict=True)
    return f"within {' and '.join(text for donut, text in sides if donut)} the cutoff"


def on_rows(fit: Fit) -> Iterator[str]:
    description = fit.description
    design = fit.design
    if design.has_donut:
        yield f"Observations {_inside_donut(design)} are left out."
    if design.rounded:
        yield "The running variable is rounded, and stands at the middle of each step (Dong 2015)."
    if description.weights:
        yield f"Observations are weighted by {description.captions.column(description.weights)}."


def on_covariates(terms: Sequence[str], *, in_all: bool = True) -> Iterator[str]:
    if terms:
        subject = "Estimates" if in_all else "Where the table says so, estimates"
        listed = in_words([*terms[:_LISTED], *["others"] * (len(terms) > _LISTED)])
        yield f"{subject} adjust for {listed} (Calonico, Cattaneo, Farrell and Titiunik 2019)."


def on_errors(fit: Fit) -> str:
    variance = fit.settings.variance
    description = fit.description
    sources = [variance.long_name, variance.citation]
    if description.ways > 1:
        sources.append("Cameron, Gelbach and Miller 2011")
    source = "; ".join(filter(None, sources))
    if variance.clustered:
        return f"Errors are clustered by {description.cluster_caption} ({source})."
    if variance.ties_groups:
        return f"Errors allow for serial correlation ({source})."
    return f"Errors are heteroskedasticity-robust ({source})."


def _band(contents: Contents) -> Iterator[str]:
    method = contents.method
    how = band_in_words(contents.fit, method)
    if contents.has_several_effects:
        count = len(contents.effects)
        yield f"The uniform band covers all {count} effects at once, and is {how}."
    elif not method.uses_standard_errors:
        yield f"The interval is {how}."
    if contents.conventional is not None:
        yield "The conventional limits ignore smoothing bias."
    if contents.unbounded:
        yield "Where a limit is infinite, the data cannot rule out effects of any size."


def tests_without_band(tests: Mapping[str, HypothesisTest]) -> Iterator[str]:
    for method in METHODS:
        nulls = [name.lower() for name, test in tests.items() if test.method == method.name]
        if nulls and band_of(method) is None:
            subject, verb = ("test", "is") if len(nulls) == 1 else ("tests", "are")
            yield f"The {subject} of {' and of '.join(nulls)} {verb} {method.description}."


def band_in_words(fit: Fit, method: BandMethod) -> str:
    if fit.has_low_base and method.inverts_tests:
        return "found by inverting tests that allow for an imprecise divisor"
    return method.description


def cautions(fit: Fit) -> Iterator[str]:
    for note in fit.description.notes:
        yield note.removesuffix(ADVICE_ON_CODES)
    if fit.fitted.fvalues.min() < fit.rules.weak_f:  # a band that allows for it gives no warning
        yield "The first stage is weak."
    yield from warned_of(fit, _CAUTIONS)


def warned_of(fit: Fit, wanted: Iterable[type[kinds.RDWarning]]) -> Iterator[str]:
    warned = dict(fit.findings.warnings)
    return (_CAUTIONS[kind] for kind in wanted if kind.__name__ in warned)


def with_own_inference(fit: Fit, on_inference: Iterable[str]) -> str:
    """Return a fit's note, around some sentences on the limits and tests of one table."""
    sentences = [
        *_design(fit),
        _estimator(fit),
        *on_rows(fit),
        *on_covariates(names.covariate_terms(fit.description)),
        on_errors(fit),
        *on_inference,
        *cautions(fit),
        f"Computed with rdwald {fit.release}.",
    ]
    return "Notes: " + " ".join(sentences)


def paper_note(contents: Contents) -> str:
    fit = contents.fit
    sentences = [
        *notes.scope(fit),
        *fit.allowance.notes(),
        *fit.allowance.works(),
        *_band(contents),
        *notes.on_adjustment(contents),
        *tests_without_band(contents.tests),
        *notes.remarks_on_tests(contents),
    ]
    return with_own_inference(fit, sentences)
