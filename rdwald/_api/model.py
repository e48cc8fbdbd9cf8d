"""RDModel: the data and the design."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from typing import Any, Literal, Protocol, Self

import numpy as np

from rdwald._api.results import RDResults
from rdwald._base.arguments import known_keywords
from rdwald._base.choices import BandwidthRule, CovType, Kernel, Missing, Side
from rdwald._estimands.registry import EstimandName
from rdwald._fitting.diagnostics import give_warnings
from rdwald._fitting.estimation import estimate
from rdwald._fitting.fit import Fit
from rdwald._inputs import options, variables
from rdwald._inputs.bandwidths import check_bandwidths
from rdwald._inputs.dataset import add_clusters, build_dataset
from rdwald._inputs.design import check_design
from rdwald._inputs.formula import caller_scope
from rdwald._inputs.roles import running_clock
from rdwald._inputs.source import Source

Distance = float | timedelta | np.timedelta64
Bandwidth = Distance | Sequence[Distance] | np.ndarray[Any, Any]


class Selected(Protocol):
    """A result of rdrobust or rdbwselect."""

    bws: Any


class RDModel:
    """A regression discontinuity or kink design.

    Parameters
    ----------
    endog, running : array_like
        The outcome and the running variable, which may hold dates, periods or time spans.
    treatment : array_like, optional
        The treatment received, in a fuzzy design. It must be 0 or 1 for quantile effects at a jump.
    covariates : array_like or DataFrame, optional
        Predetermined variables. They reduce noise; the effect stays the unconditional one.
    cutoff : float, date, period, time span or str
        The running variable's threshold. Distances are in days for dates and time spans, and in
        periods for periods.
    estimand : {"quantile", "mean", "cdf"}
    kink : bool
        Estimate a change in slope, not in level.
    slope_change : float, optional
        The policy's known change in slope in a sharp kink. Without it and without a treatment,
        the outcome's own change in slope is reported.
    treated : {"above", "below"}
        The treated side of a sharp jump.
    at_cutoff : {"above", "below"}
        The side to which rows exactly at the cutoff belong.
    by : str or array_like, optional
        Groups: each gets its own effect or curve, with joint inference.
    weights : str or array_like, optional
        Sampling weights.
    donut : float
        Leave out rows closer to the cutoff than this.
    subset : array_like, optional
        A boolean mask, or index labels, of the rows to use.
    missing : {"drop", "raise"}
        What to do with rows that lack a value in use.

    Notes
    -----
    Series are aligned on their index, never paired by position.

    Examples
    --------
    >>> from rdwald import RDModel, datasets
    >>> house = datasets.load_house()
    >>> model = RDModel(house["score"], house["demvoteshare"], cutoff=0.5, estimand="mean")
    >>> model.fit(cluster=house["seat"]).params.index.tolist()
    ['effect']
    """

    _source: Source | None = None
    _labels: Sequence[str] = ()

    @known_keywords
    def __init__(
        self,
        endog: Any,
        running: Any = None,
        treatment: Any = None,
        covariates: Any = None,
        *,
        cutoff: Any = 0,
        estimand: EstimandName = "quantile",
        kink: bool = False,
        slope_change: float | None = None,
        treated: Side = "above",
        at_cutoff: Side = "above",
        by: Any = None,
        weights: Any = None,
        donut: Distance = 0,
        subset: Any = None,
        missing: Missing = "drop",
    ) -> None:
        given = variables.RowOptions(by, weights, subset, missing, cutoff)
        columns = variables.from_arrays((endog, running, treatment), covariates, given)
        self._design = check_design(
            fuzzy=treatment is not None,
            cutoff=cutoff,
            estimand=estimand,
            kink=kink,
            slope_change=slope_change,
            treated=treated,
            at_cutoff=at_cutoff,
            donut=donut,
            clock=running_clock(columns),
            cutoff_column=columns.names.get("cutoff"),
        )
        self._prepare(columns)

    @classmethod
    @known_keywords
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        cutoff: Any = 0,
        estimand: EstimandName = "quantile",
        kink: bool = False,
        slope_change: float | None = None,
        treated: Side = "above",
        at_cutoff: Side = "above",
        by: Any = None,
        weights: Any = None,
        donut: Distance = 0,
        subset: Any = None,
        missing: Missing = "drop",
    ) -> Self:
        """Build a model from ``outcome ~ running | treatment | covariates``.

        A sharp design is ``y ~ x``, or ``y ~ x | | z`` with covariates. (In R's RDHonest
        ``y ~ x | z`` means covariates; here it means a treatment.) Each part takes patsy's
        ``np.log(y)``, ``I(...)``, ``C(...)`` and ``Q("odd name")``, and functions in the caller's
        scope. A formula runs Python code, so never take one from an untrusted source.

        ``data`` is a pandas or Polars DataFrame, or a dict of arrays. The keywords are those of
        :class:`RDModel`; ``by`` and ``weights`` may name columns.

        Examples
        --------
        >>> from rdwald import RDModel, datasets
        >>> model = RDModel.from_formula("spelling ~ birthday | enrolled | female",
        ...                              datasets.load_prek_simulated(), cutoff="2001-09-01")
        >>> model.fit(quantiles=[0.25, 0.5]).params.index.tolist()
        ['q0.25', 'q0.50']
        """
        given = variables.RowOptions(by, weights, subset, missing, cutoff)
        model = cls.__new__(cls)
        columns = variables.from_formula(formula, data, caller_scope(2), given)
        model._design = check_design(
            fuzzy="treatment" in columns.series,
            cutoff=cutoff,
            estimand=estimand,
            kink=kink,
            slope_change=slope_change,
            treated=treated,
            at_cutoff=at_cutoff,
            donut=donut,
            clock=running_clock(columns),
            cutoff_column=columns.names.get("cutoff"),
        )
        model._prepare(columns)
        return model

    def _prepare(self, columns: variables.Variables) -> None:
        self._dataset = build_dataset(columns, self._design)
        self._source = columns.source

    @classmethod
    def _of(cls, fit: Fit, origin: "RDModel | None") -> Self:
        """The model as one result sees it, with that result's labels."""
        model = cls.__new__(cls)
        if origin is None:
            samples = [replace(sample, clusters=None) for sample in fit.dataset.samples]
            about = replace(fit.dataset.about, cluster=None, ways=1)
            model._dataset = replace(fit.dataset, samples=tuple(samples), about=about)
        else:
            vars(model).update(vars(origin))
        model._design, model._labels = fit.design, fit.labels
        return model

    def _derived(self, fit: Fit) -> "RDModel":
        """The model behind a reduced form or a part, which still knows the table."""
        model = RDModel._of(fit, None)
        model._source = self._source
        return model

    @property
    def formula(self) -> str | None:
        """The formula, or None for a model built from arrays."""
        return self._dataset.about.formula

    @property
    def endog_names(self) -> str:
        """The outcome's name."""
        return self._dataset.about.outcome

    @property
    def exog_names(self) -> list[str]:
        """On ``results.model``, the labels of that result's estimates."""
        return list(self._labels)

    @known_keywords
    def fit(
        self,
        *,
        quantiles: Any = None,
        thresholds: Any = None,
        bandwidth: BandwidthRule
        | Bandwidth
        | Mapping[Any, Bandwidth]
        | RDResults
        | Selected = "mse",
        bias_bandwidth: Bandwidth | Mapping[Any, Bandwidth] | None = None,
        common_bandwidth: bool | None = None,
        degree: int | None = None,
        bias_correction: bool = True,
        kernel: Kernel = "epanechnikov",
        detrend: bool | Literal["auto"] = "auto",
        cov_type: CovType | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
        cluster: Any = None,
        n_boot: int = 2500,
        seed: int | np.random.Generator = 0,
    ) -> RDResults:
        """Estimate the effects. The model is not changed, and can be fitted again.

        Parameters
        ----------
        quantiles : array_like, optional
            Levels for ``estimand="quantile"``: 0.10, 0.15, ..., 0.90 by default. They are sorted.
        thresholds : array_like, optional
            Outcome values for ``estimand="cdf"``: by default those quantiles of the outcome near
            the cutoff. They are sorted.
        bandwidth : {"mse", "cer", "chs"}, float or (left, right)
            The rule for least mean squared error, for least coverage error, or the paper's.
        bias_bandwidth : float or (left, right), optional
            Selected together with ``bandwidth``; equal to it where that is a number or ``"chs"``.
        degree : int, optional
            Of the main fit, up to 4. The default is 1.
        bias_correction : bool
            Correct the bias with a fit of ``degree + 1``. False gives the conventional estimator.
        kernel : {"epanechnikov", "triangular", "uniform", "biweight", "triweight"}
        detrend : "auto" or bool
            Remove the outcome's trend before estimating its distribution. ``"auto"`` does so
            unless the outcome has atoms, a floor or a ceiling, or a shape that detrending smears.
        cov_type : str, optional
            ``"HC0"`` to ``"HC3"`` (the default). With clusters, ``"cluster"`` (the default: CR3
            with t critical values), ``"CR0"``, ``"CR1"`` or ``"CR3"``.
        cov_kwds : dict, optional
            ``{"groups": ...}`` as in statsmodels; ``"use_correction": False`` gives CR0.
        cluster : str or array_like, optional
            Short for ``cov_type="cluster", cov_kwds={"groups": ...}``.
        n_boot : int
            The number of draws behind bands and tests.
        seed : int or numpy.random.Generator
            Global random state is never touched.
        """
        design, dataset = self._design, self._dataset
        variance, clusters = options.check_variance(design, cov_type, cov_kwds, cluster)
        smoother = options.check_smoother(design, degree, bias_correction, kernel)
        bandwidths = check_bandwidths(
            bandwidth, bias_bandwidth, common_bandwidth, design, dataset.about, smoother, variance
        )
        points = options.check_points(design, dataset.about, quantiles, thresholds)
        flatten = options.check_detrend(detrend, design, smoother)
        checked = options.Options(
            smoother=smoother,
            variance=variance,
            bandwidths=bandwidths,
            outcomes=tuple(options.OutcomeOptions(own, flatten) for own in points),
            n_boot=options.check_draws(n_boot),
            seed=options.check_seed(seed),
        )
        if clusters is not None:
            dataset = add_clusters(dataset, self._source, clusters)
        fit = estimate(design, dataset, checked)
        give_warnings(fit.findings.warnings, 3)
        return RDResults(fit, self)

    def __repr__(self) -> str:
        about, design = self._dataset.about, self._design
        cutoff = design.cutoff_text if design.unit or design.cutoff_column else design.cutoff
        return (
            f"<RDModel: {design.title.lower()}, {design.estimand} effect on {about.outcome} at "
            f"{about.running} = {cutoff}, {about.nobs:,} rows>"
        )
