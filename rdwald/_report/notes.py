"""The notes under the full summary, which are for the analyst."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from rdwald._base.aliases import Array
from rdwald._base.numbers import format_short
from rdwald._exceptions import RDError
from rdwald._fitting.fit import Combination, Fit
from rdwald._fitting.hypotheses import NO_EFFECT, dimensions
from rdwald._fitting.power import (
    ADDS_NOISE,
    Power,
    adds_noise,
    check_common_effect,
    least_detected,
    power_of,
    power_of_effects,
)
from rdwald._inference.index import GROUP
from rdwald._methods.analysis import Analysis
from rdwald._methods.pushed import PUSHED
from rdwald._methods.ranks import RANK_JUMPS, RANKS
from rdwald._report.contents import Contents

_ROUNDING = 1e-9
_LISTED = 8
_POWER = 0.8
_ALIKE = 0.9  # sizes that are within a tenth of each other get one figure
_NONE = "no size"


def _reason_for_method(contents: Contents) -> str:
    fit = contents.fit
    reason = fit.automatic.reason
    if not contents.is_automatic:
        return "as requested"
    if fit.analysis.estimates.has_draws:
        return "which needs no density"
    if reason is None and contents.method.uses_standard_errors:
        reason = "the first stage is strong" if fit.design.fuzzy else "the design is sharp"
        if fit.fitted.fvalues.min() < fit.rules.weak_f:
            reason = "the first stages are strong enough for a sum over several groups"
        if fit.estimand.needs_density:
            reason += " and the outcome is continuous"
    elif reason is None or any(reason in message for _, message in fit.findings.warnings):
        return "for the reason in the warning below"
    return f"since {reason}"


def _band(contents: Contents) -> str:
    source = ""
    if contents.has_several_effects:
        source = f" from {contents.fit.draws.count:,} draws"
    return f"Band: {contents.method.name}{source}, {_reason_for_method(contents)}."


def _weights_of_average(fit: Fit, combination: Combination) -> str:
    averages = fit.description.cell_index.along(combination.axes)
    texts = []
    for code in range(len(averages.sizes)):
        weights = combination.weights[averages.codes == code]
        texts.append(", ".join(f"{weight:.3f}" for weight in weights[:_LISTED]))
    more = " and so on" if averages.sizes[0] > _LISTED else ""
    return "; ".join(dict.fromkeys(texts)) + more


def _on_combination(fit: Fit, combination: Combination) -> str:
    axis, *others = combination.axes
    if others:
        return f"Each estimate combines groups and outcomes ({combination.name})."
    if combination.is_slope:
        return (
            f"Each estimate is the effect's {combination.name}: the least-squares slope of "
            f"{fit.description.group_count} groups' effects on their means of it near the cutoff."
        )
    if combination.weights.min() < 0:
        return f"Each estimate is a difference between {axis}s ({combination.name})."
    weights = _weights_of_average(fit, combination)
    return f"The {axis}s' effects are averaged with the weights {weights}, taken as fixed."


def definition(fit: Fit) -> Iterator[str]:
    if fit.estimand.definition:
        yield fit.estimand.definition
    if fit.is_exponentiated:
        yield "Each effect b on the logarithm, and its limits, are shown as 100 (exp(b) - 1)."
        if not fit.estimand.distributional:
            yield "That is the effect on the geometric mean. Any untreated mean stays in logs."
        if fit.combination is not None and fit.combination.weights.min() < 0:
            yield (
                "The effects are compared in logs, so this is the percentage by which one ratio "
                "of outcomes exceeds another. It is not a difference in percentage points."
            )
    if fit.has_low_base:
        yield "Where the untreated mean is imprecise, the confidence set is Fieller's (1954)."


def scope(fit: Fit) -> Iterator[str]:
    """Say what the estimates are, since a caption may have replaced the title."""
    design = fit.design
    yield from definition(fit)
    if fit.estimand.is_relative and fit.description.reduced:
        side = "above" if design.treated == "below" else "below"
        yield f"In this reduced form, the untreated outcome is that {side} the cutoff."
    if fit.reported_outcomes:
        yield "The uniform limits and the tests hold for all the outcomes at once."
    if (nearness := fit.description.along) is not None:
        yield (
            f"A group is the units near one value of "
            f"{fit.description.captions.variable(nearness.name)}, with weights that fall in a "
            f"straight line to zero at a distance of {nearness.width_text}."
        )
    if fit.combination is not None:
        yield _on_combination(fit, fit.combination)
        if fit.estimand.is_relative:
            yield "Each term was first scaled by its own divisor."
    if any(cell.singletons for cell in fit.findings.cells):
        yield "Singletons are alone in their fixed effect's level, and tell nothing of the effect."
    if design.kink and not (design.fuzzy or design.slope_change):
        yield "The estimates are the outcome's own change in slope, above less below."


def _unbounded(contents: Contents) -> Iterator[str]:
    if not contents.unbounded:
        return
    if contents.fit.has_low_base:
        way = "The untreated mean may be zero, and scaled('sd') does not divide by it"
    elif contents.fit.design.fuzzy and contents.fit.description.along is not None:
        way = "A larger width= in Along would strengthen each first stage, and select() omits some"
    elif contents.fit.design.fuzzy:
        way = "reduced_form() gives the effect of crossing the cutoff, which needs no first stage"
    elif contents.is_automatic:
        way = "A wider bandwidth, or quantiles nearer the middle, would have more rows"
        if contents.fit.description.weights is not None:
            way += ". Observations with very unequal weights count as far fewer"
    else:
        way = "The default method gives a finite one"
    yield (
        f"The band is unbounded (inf) for {contents.unbounded} of {len(contents.effects)} effects: "
        f"there the data cannot rule out effects of any size. {way}."
    )


def remarks_on_tests(contents: Contents) -> Iterator[str]:
    for method in contents.test_methods:
        if remark := method.remark(contents.fit.analysis.estimates):
            yield remark


def on_adjustment(contents: Contents) -> Iterator[str]:
    if "adjusted_pvalue" not in contents.effects:
        return
    if not contents.has_several_effects:
        yield "There is one effect, so its p-value needs no adjustment."
        return
    steps_down = contents.fit.analysis.inference(contents.method).radius_draws()
    way = "the step-down" if steps_down else "the first step"
    yield (
        f"The adjusted p-values allow for all {len(contents.effects)} effects, by {way} of Romano "
        "and Wolf (2005)."
    )


def _other_tests(contents: Contents) -> Iterator[str]:
    """Say how to get the kind of test that is not shown."""
    fit = contents.fit
    estimates = fit.analysis.estimates
    has_ranks = RANKS.supports(estimates) and fit.statistics.can_give(RANK_JUMPS)
    if estimates.has_bias or not has_ranks or not contents.is_default:
        return
    ways = []
    if any(test.method != RANKS.name for test in contents.tests.values()):
        ways.append(f"method={RANKS.name!r} gives rank tests")
    if RANKS in contents.test_methods:
        ways.append(f"method={contents.method.name!r} gives the band's own tests")
    yield f"In a test or a summary, {', and '.join(ways)}. Choose before you see the p-values."


def _conflict(contents: Contents) -> Iterator[str]:
    rejected = [name for name, test in contents.tests.items() if test.pvalue <= contents.alpha]
    if rejected and NO_EFFECT not in rejected:
        yield (
            "Homogeneity is rejected, and 'no effect' is not. An effect that varies cannot be zero "
            "everywhere, but differences between effects can be more precise than each one is."
        )


def _of_either_sign(fit: Fit, analysis: Analysis, power: Power, affected: Array) -> str:
    """Give the least effect that has the usual power, and each sign's where the two differ."""
    positive, negative = (least_detected(analysis, power, _POWER, s * affected) for s in (1, -1))
    sizes = [size for size in (positive, -negative) if np.isfinite(size)]
    if any(adds_noise(fit, analysis, size * affected) for size in sizes):
        raise RDError(ADDS_NOISE)
    if negative == positive == np.inf:
        return _NONE
    if _ALIKE * max(positive, negative) <= min(positive, negative):
        return format_short(positive)
    signed = {"+": positive, "-": negative}
    return " or ".join(sign + format_short(size) for sign, size in signed.items() if size < np.inf)


def _detected(subject: str, fit: Fit, analysis: Analysis, power: Power) -> str:
    """Say what has the usual power, for each unit of measure."""
    units = analysis.joint.index.units
    codes = range(min(len(units.sizes), _LISTED))
    sizes = [_of_either_sign(fit, analysis, power, 1.0 * (units.codes == code)) for code in codes]
    if set(sizes) == {_NONE}:
        return f"The first stage is too weak for {_POWER:.0%} power against a large effect."
    listed = "; ".join(sizes) + " and so on" * (len(units.sizes) > _LISTED)
    common = "a common effect" if units.sizes.max() > 1 else "an effect"
    order = ", in the table's order and where the others have none" * (len(sizes) > 1)
    return f"{subject} has {_POWER:.0%} power against {common} of {listed}{order}."


def _detectable(contents: Contents) -> Iterator[str]:
    """Say what a study that finds nothing could have found. The mean stands in for a step curve."""
    if contents.tests[NO_EFFECT].pvalue <= contents.alpha:
        return
    fit = contents.fit
    with suppress(RDError):
        power = power_of_effects(fit, contents.method, contents.alpha)
        check_common_effect(fit)
        subject = "The band" if contents.has_several_effects else "The test"
        yield _detected(subject, fit, fit.analysis, power)
        return
    if (means := fit.mean_effects) is not None:
        with suppress(RDError):
            power = power_of(means, means.automatic, contents.alpha)
            yield _detected("The test of the mean", fit, means, power)


def _smoother_curve(contents: Contents) -> Iterator[str]:
    fit = contents.fit
    if fit.estimand.of_arm_quantiles and fit.findings.atom and contents.has_several_effects:
        yield "These quantiles move in steps. smoothed() averages over them, with a narrower band."


def _on_groups(fit: Fit) -> Iterator[str]:
    description = fit.description
    if GROUP in fit.summed_axes or len(description.groups) < 2:
        return
    if description.along is not None:
        yield "Against a steady trend along the covariate, slope() has more power than homogeneity."
    elif description.advice_on_groups:
        yield description.advice_on_groups


def _drivers(contents: Contents) -> Iterator[str]:
    """Say what each rejection by a test with components is due to."""
    for name, test in contents.tests.items():
        if test.driver is not None and test.pvalue <= contents.alpha:
            yield f"{name} is rejected ({test.method}) mostly through the {test.driver}."


def _tighter_band(contents: Contents) -> Iterator[str]:
    fit = contents.fit
    if not fit.estimand.of_arm_quantiles or contents.method.uses_standard_errors:
        return
    if contents.method is PUSHED or fit.fitted.fvalues.min() < fit.rules.very_weak_f:
        return
    if fit.combination is not None:
        yield (
            "For combined curves this band, and any test that is read off it, is very "
            f"conservative. method={PUSHED.name!r} gives a tighter band, and tests near their "
            "level."
        )
    elif fit.description.groups and fit.has_curves and PUSHED not in contents.test_methods:
        yield (
            f"Across groups this test is very conservative. test_homogeneity(method="
            f"{PUSHED.name!r}) is near its level."
        )


def _impossible_shares(contents: Contents) -> Iterator[str]:
    if not (contents.fit.estimand.of_indicators and contents.fit.has_arms):
        return
    if count := int((contents.effects["estimate"].abs() > 1 + _ROUNDING).sum()):
        yield (
            f"{count} of {len(contents.effects)} estimates lie outside [-1, 1], where no "
            "difference of shares can. That is sampling error, which a weak first stage magnifies."
        )


def _reuse_of_bandwidths(fit: Fit) -> Iterator[str]:
    settings = fit.settings
    if not settings.smoother.bias_correction:
        return
    if settings.rule is not None and settings.h != settings.b:
        yield "To reuse both bandwidths, pass this result as bandwidth=; a number sets both to it."
    elif settings.rule is None and settings.h == settings.b:
        yield "The bias bandwidth equals the given one. bandwidth=result takes both from a fit."


def analyst_notes(contents: Contents) -> Iterator[str]:
    fit = contents.fit
    yield _band(contents)
    yield from scope(fit)
    if on_bias := " ".join(fit.allowance.notes()):
        yield on_bias
    yield from fit.allowance.advice()
    if contents.conventional is not None:
        yield "The conventional estimate is less noisy, but its limits ignore its bias."
    if contents.means is not None:
        yield "The mean is estimated on the same rows and bandwidths, as by mean()."
    if fit.has_curves and not dimensions(fit):
        yield f"Homogeneity does not apply across {fit.estimand.points_in_words}."
    yield from _unbounded(contents)
    yield from on_adjustment(contents)
    yield from remarks_on_tests(contents)
    yield from _drivers(contents)
    yield from _conflict(contents)
    yield from _detectable(contents)
    yield from _other_tests(contents)
    yield from _on_groups(fit)
    yield from _smoother_curve(contents)
    yield from _tighter_band(contents)
    yield from _impossible_shares(contents)
    yield from _reuse_of_bandwidths(fit)
    yield from fit.description.notes
    for _, message in fit.findings.warnings:
        yield f"Warning: {message}"
