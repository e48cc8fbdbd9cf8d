"""The steps of inference: standard errors, guards for small samples, the band and the tests."""

from dataclasses import replace

from rdwald._account.step import ChosenBy, Step, user_if
from rdwald._base import works
from rdwald._base.works import Basis, citation
from rdwald._core.variance import CR2, HAC
from rdwald._fitting.fit import Fit
from rdwald._inference.index import GROUP
from rdwald._inputs.options import DEFAULT_DRAWS
from rdwald._methods.base import BandMethod

_OWN_INTERVALS = "Each group's pointwise intervals are by the method that suits that group alone."


def standard_errors(fit: Fit) -> Step:
    variance = fit.settings.variance
    source = variance.source + (works.CAMERON_GELBACH_MILLER,) * (fit.description.ways > 1)
    kind = "are heteroskedasticity-robust"
    if variance.clustered:
        kind = f"are clustered by {fit.description.cluster_caption}"
    elif variance.ties_groups:
        kind = "allow for serial correlation"
    basis: Basis = "published"
    if isinstance(variance, HAC) and variance.maxlags is None:  # it is corrected for leverage
        basis = "adapted"
    about = "; ".join(filter(None, [variance.long_name, citation(source, basis)]))
    words = f"Errors {kind} ({about})."
    chosen_by = user_if(variance.is_named)
    return Step(
        "Standard errors", variance.name, chosen_by, basis=basis, source=source, notes=(words,)
    )


def clusters(fit: Fit) -> Step:
    name = fit.description.cluster_caption
    counts = " and ".join(f"{count:,}" for count in fit.findings.clusters)
    detail = f"{counts} ({name})" if counts else name
    return Step("Clustered by", name or "None", user_if(name), detail=detail)


def lags(fit: Fit) -> Step | None:
    if not (counts := [cell.lags for cell in fit.findings.cells if cell.lags is not None]):
        return None
    choice = "; ".join(map(str, dict.fromkeys(counts)))
    detail = f", {' to '.join(map(str, dict.fromkeys([min(counts), max(counts)])))} lags"
    if fit.settings.variance.parameters["maxlags"] is not None:
        return Step("Lags", choice, "user", detail=detail)
    reason = "they suit the residuals' autocorrelation"
    return Step("Lags", choice, "data", "", reason, "adapted", (works.ANDREWS,), detail)


def covariate_error(fit: Fit) -> Step | None:
    """Record how the standard errors allow for the estimation of the covariates' coefficients."""
    if not fit.description.covariate_terms:
        return None
    name = "Covariates' error"
    variance = fit.settings.variance
    is_open = variance.covariate_error is None
    chosen_by: ChosenBy = "data" if is_open else user_if(not isinstance(variance, HAC))
    if any(cell.covariate_error for cell in fit.findings.cells):
        reason = "two-step standard errors would be far off" * is_open
        detail = " with the covariates' error"
        return Step(name, "Allowed for", chosen_by, "", reason, "own", detail=detail)
    how = "with" if variance.covariate_leverage else "without"
    detail = f" {how} the covariates' leverage" * variance.uses_leverage
    if variance.covariate_leverage:
        reason = "two-step standard errors suit this design" * is_open
        return Step(name, "By leverage", chosen_by, "", reason, "own", detail=detail)
    return Step(name, "Ignored", "user", source=(works.COVARIATES,), detail=detail)


def two_way_repair(fit: Fit) -> Step | None:
    """Record how a two-way covariance is made positive semidefinite."""
    if fit.description.ways == 1:
        return None
    is_joint = fit.settings.request.variance.repaired_together is None
    choice = "All effects at once" if is_joint else "Each effect as if alone"
    return Step("Two-way repair", choice, user_if(is_joint), basis="own")


def degrees_of_freedom(fit: Fit) -> Step | None:
    """Record the degrees of freedom, where critical values are from a t distribution."""
    if fit.findings.df is None:
        return None
    variance = fit.settings.variance
    own = fit.analysis.estimates.draws
    choice = " to ".join(dict.fromkeys(f"{df:.1f}" for df in (own.least_df, own.df)))
    reason = "they follow from the effective number of clusters or observations"
    source = (works.BELL_MCCAFFREY if isinstance(variance, CR2) else works.SATTERTHWAITE,)
    detail = f", t({choice})"
    step = Step("Degrees of freedom", choice, "data", "", reason, "adapted", source, detail)
    is_named = variance.common_df and fit.rules.edition >= 5  # until then they were always common
    return replace(step, chosen_by="user", reason="") if is_named else step


def small_sample(fit: Fit) -> Step:
    """Record the guards against few observations and few events, which act only where needed."""
    smoother = fit.settings.smoother
    guards = ["a wider bandwidth and a floor on variances"] * bool(smoother.ample_rows)
    guards += ["added events"] * smoother.guards_rare_events
    name = "Small-sample guard"
    if not guards:
        # Without the covariates' leverage, a cov_type is rdrobust's, and has no guard.
        could_guard = fit.settings.variance.covariate_leverage or fit.design.target.of_arm_quantiles
        return Step(name, "No", user_if(could_guard))
    if smoother.ample_rows:
        return Step(name, "Yes", "default", basis="own", detail=", and ".join(guards))
    return Step(name, "Yes", "default", "", "", "adapted", (works.AGRESTI_CAFFO,), guards[0])


def _reason_for_band(fit: Fit) -> str:
    """Say why the data chose the band. A file of 0.1.0 may not know."""
    if fit.analysis.estimates.has_draws:
        return "it needs no density"
    if fit.automatic.reason or not fit.automatic.effect.uses_standard_errors:
        return fit.automatic.reason or ""
    reason = "the first stage is strong" if fit.design.fuzzy else "the design is sharp"
    if fit.is_weak:
        reason = "the first stages are strong enough for a sum over several groups"
    return reason + " and the outcome is continuous" * fit.estimand.needs_density


def band(fit: Fit, named: BandMethod | None) -> Step:
    """Record the method of the band. The words complete "The band is ..."."""
    method = named or fit.automatic.effect
    words, source = method.description, method.source
    if fit.has_low_base and method.inverts_tests:
        words = "found by inverting tests that allow for an imprecise divisor"
        source = (works.FIELLER,)
    basis = method.basis
    is_one_ratio = fit.fitted.is_ratio and fit.fitted.index.size == 1
    if basis == "published" and method.inverts_tests and not is_one_ratio:
        basis = "adapted"
    if named:
        return Step("Band", method.name, "user", words, "", basis, source)
    notes = (_OWN_INTERVALS,) * bool(fit.automatic.by_group)
    reason = _reason_for_band(fit)
    return Step("Band", method.name, "data", words, reason, basis, source, notes=notes)


def tests(fit: Fit) -> Step:
    """Record the methods of the default tests of no effect and of homogeneity."""
    automatic = fit.automatic
    methods = [automatic.nullity]
    methods += [automatic.homogeneity] * fit.has_curves
    methods += [automatic.across_groups] * (GROUP in fit.effect.index.axes)
    others = [method for method in dict.fromkeys(methods) if method is not automatic.effect]
    return Step(
        "Tests",
        ", ".join(dict.fromkeys(method.name for method in methods)),
        "data",
        reason="the band's own tests have less power" if others else "they go with the band",
        basis="adapted" if others else band(fit, None).basis,
        source=tuple(dict.fromkeys(work for method in methods for work in method.source)),
    )


def draws(fit: Fit) -> Step | None:
    """Record the simulation behind the critical values. One studentized effect needs none."""
    if fit.effect.index.size == 1 and not fit.analysis.estimates.has_draws:
        return None
    own = fit.draws
    chosen_by = user_if((own.count, own.seed) != (DEFAULT_DRAWS, 0))
    count = f"{own.count:,}"
    return Step("Draws", count, chosen_by, detail=f"{count}, with the seed {own.seed}")
