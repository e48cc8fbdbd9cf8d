"""All the steps of a fit, in the order in which they are taken."""

from typing import NamedTuple

from rdwald._account import curvature, inference, sample, smoothing
from rdwald._account.step import Step
from rdwald._fitting.fit import Fit
from rdwald._methods.base import BandMethod


class Account(NamedTuple):
    """A fit's steps. One that does not apply to the fit is None."""

    at_cutoff: Step
    rounding: Step
    donut: Step
    weights: Step
    moderator: Step | None
    estimator: Step
    degree: Step
    kernel: Step
    thresholds: Step | None
    bandwidth_rule: Step
    sharing: Step | None
    inheritance: Step | None
    bandwidth: Step
    bias_correction: Step
    bias_bandwidth: Step | None
    curvature: Step | None
    covariates: Step | None
    detrending: Step | None
    standard_errors: Step
    clusters: Step
    lags: Step | None
    covariate_error: Step | None
    two_way_repair: Step | None
    degrees_of_freedom: Step | None
    small_sample: Step
    derivation: Step | None
    combination: Step | None
    band: Step
    tests: Step
    draws: Step | None

    @classmethod
    def of(cls, fit: Fit, band: BandMethod | None = None) -> "Account":
        """Give the account of a fit, with the ``band`` that was named for it, if any."""
        return cls(
            at_cutoff=sample.at_cutoff(fit),
            rounding=sample.rounding(fit),
            donut=sample.donut(fit),
            weights=sample.weights(fit),
            moderator=sample.moderator(fit),
            estimator=smoothing.estimator(fit),
            degree=smoothing.degree(fit),
            kernel=smoothing.kernel(fit),
            thresholds=smoothing.thresholds(fit),
            bandwidth_rule=smoothing.bandwidth_rule(fit),
            sharing=smoothing.sharing(fit),
            inheritance=smoothing.inheritance(fit),
            bandwidth=smoothing.bandwidth(fit),
            bias_correction=smoothing.bias_correction(fit),
            bias_bandwidth=smoothing.bias_bandwidth(fit),
            curvature=curvature.bound(fit, band or fit.automatic.effect),
            covariates=smoothing.covariates(fit),
            detrending=smoothing.detrending(fit),
            standard_errors=inference.standard_errors(fit),
            clusters=inference.clusters(fit),
            lags=inference.lags(fit),
            covariate_error=inference.covariate_error(fit),
            two_way_repair=inference.two_way_repair(fit),
            degrees_of_freedom=inference.degrees_of_freedom(fit),
            small_sample=inference.small_sample(fit),
            derivation=sample.derivation(fit),
            combination=sample.combination(fit),
            band=inference.band(fit, band),
            tests=inference.tests(fit),
            draws=inference.draws(fit),
        )


def choices(*steps: Step | None) -> dict[str, str]:
    """Return each step's name and choice, as rows of a table. Steps that are None are skipped."""
    return {step.name: step.choice for step in steps if step is not None}


def sentences(*steps: Step | None) -> list[str]:
    """Return the sentences of some steps' notes. Steps that are None are skipped."""
    return [sentence for step in steps if step is not None for sentence in step.notes]
