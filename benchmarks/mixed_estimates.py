"""Every public estimate, with its truth in a mixed process."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from operator import attrgetter, methodcaller

import numpy as np
import pandas as pd
from mixed import GROUP_SHARES, Compliers, Distribution, Process
from runs import smoothing_weights
from scipy.stats import norm

from rdwald import Along, RDError, RDModel, RDResults, RDWarning

Truth = Callable[[Compliers, pd.DataFrame], np.ndarray]  # for the rows of a band

SMOOTHING = smoothing_weights(Distribution.FINE)
VALUES, WIDTH = (0.25, 0.5, 0.75), 0.25
MEAN = attrgetter("mean")


class Study:
    """One sample, and the fits that several estimates share."""

    def __init__(self, process: Process, n: int, rng: np.random.Generator, n_boot: int) -> None:
        self.process = process
        self.data = process.sample(n, rng)
        self._options = process.fit_options | {"n_boot": n_boot, "seed": int(rng.integers(2**31))}
        self._fits = {}

    def _fit(self, estimand: str, outcome: str, along: bool, adjusted: bool) -> RDResults:
        options = self.process.model_options | {"estimand": estimand}
        if along:
            options["by"] = Along("v", at=VALUES, width=WIDTH)
        formula = self.process.formula(outcome, adjusted=adjusted)
        return RDModel.from_formula(formula, self.data, **options).fit(**self._options)

    def fit(self, estimand: str, outcome: str = "y", along=False, adjusted=True) -> RDResults:
        """Fit once, and repeat the fit's warnings or its refusal for each estimate."""
        key = estimand, outcome, along, adjusted or self.process.covariates == "none"
        if key not in self._fits:
            with warnings.catch_warnings(record=True, action="always") as caught:
                try:
                    self._fits[key] = self._fit(*key), caught
                except RDError as error:
                    self._fits[key] = error, []
        results, caught = self._fits[key]
        if isinstance(results, RDError):
            raise results
        for each in caught:
            warnings.warn(each.message, stacklevel=2)
        return results


@dataclass(frozen=True)
class Estimate:
    name: str
    band: Callable[[Study, float], pd.DataFrame]  # takes alpha
    truth: Truth
    applies: Callable[[Process], bool] = lambda process: True
    of_quantiles: bool = False  # whether its limits move in the steps of a discrete outcome

    def ask(self, study: Study, alpha: float) -> tuple[pd.DataFrame, set[str]]:
        """Return the band, and the names of the classes of its warnings."""
        with warnings.catch_warnings(record=True, action="always", category=RDWarning) as caught:
            band = self.band(study, alpha)
        return band, {each.category.__name__ for each in caught}


def band_of(estimand: str, *steps: Callable, **fit) -> Callable[[Study, float], pd.DataFrame]:
    def band(study: Study, alpha: float) -> pd.DataFrame:
        results = study.fit(estimand, **fit)
        for step in steps:
            results = step(results)
        return results.conf_band(alpha)

    return band


def arms_of(estimand: str) -> Callable[[Study, float], pd.DataFrame]:
    return lambda study, alpha: study.fit(estimand).potential_outcomes(estimand, alpha=alpha)


def quantile_average(study: Study, alpha: float) -> pd.DataFrame:
    """Give the weights, since a discrete outcome's band can be finer than the default's error."""
    return study.fit("quantile").average(GROUP_SHARES[study.process.groups]).conf_band(alpha)


def compliers_means(study: Study, alpha: float) -> pd.DataFrame:
    means = study.fit("mean").compliers("trait")
    margin = norm.isf(alpha / 2 / len(means)) * means["compliers_std_err"]
    return means.assign(lower=means["compliers"] - margin, upper=means["compliers"] + margin)


# Truths in one group


def on_mean(units: Compliers, band: pd.DataFrame) -> np.ndarray:
    return units.effect_on(MEAN)


def on_quantiles(units: Compliers, band: pd.DataFrame) -> np.ndarray:
    return units.effect_on(methodcaller("quantile", band["quantile"].unique()))


def on_cdf(units: Compliers, band: pd.DataFrame) -> np.ndarray:
    return units.effect_on(methodcaller("cdf", band["threshold"].unique()))


def on_smoothed(units: Compliers, band: pd.DataFrame) -> np.ndarray:
    return units.effect_on(lambda arm: SMOOTHING @ arm.fine)


def on_ranges(units: Compliers, band: pd.DataFrame) -> np.ndarray:
    return units.effect_on(methodcaller("averages", np.linspace(0.1, 0.9, 5)))


def on_inequality(units: Compliers, band: pd.DataFrame) -> np.ndarray:
    effects = units.effect_on(lambda arm: [arm.gini, arm.sd, np.ptp(arm.quantile([0.1, 0.9]))])
    return effects[-band["measure"].nunique() :]


def on_lorenz(units: Compliers, band: pd.DataFrame) -> np.ndarray:
    return units.effect_on(lambda arm: arm.integral(np.arange(1, 10) / 10) / arm.mean)


def in_deviations(truth: Truth) -> Truth:
    return lambda units, band: truth(units, band) / units.arms[0].sd


def mean_in_percent(units: Compliers, band: pd.DataFrame) -> np.ndarray:
    return 100 * on_mean(units, band) / units.arms[0].mean


def quantiles_in_percent(units: Compliers, band: pd.DataFrame) -> np.ndarray:
    return 100 * on_quantiles(units, band) / units.arms[0].quantile(band["quantile"].unique())


def of_geometric_mean(units: Compliers, band: pd.DataFrame) -> np.ndarray:
    def mean_log(arm: Distribution) -> float:
        return np.diff(arm.cumulative) @ np.log(arm.values)

    return 100 * np.expm1(units.effect_on(mean_log))


def of_arms(measure: str, axis: str | None = None) -> Truth:
    def truth(units: Compliers, band: pd.DataFrame) -> np.ndarray:
        values = [getattr(arm, measure) for arm in units.arms]
        return np.ravel(values if axis is None else [at(band[axis].unique()) for at in values])

    return truth


def of_trait(units: Compliers, band: pd.DataFrame) -> np.ndarray:
    return np.array([units.mean_trait])


def of_those_who_stay(truth: Truth) -> Truth:
    return lambda units, band: truth(units.where("stays"), band)


# Truths over the groups


def each(truth: Truth) -> Truth:
    return lambda units, band: np.concatenate([truth(own, band) for own in units.groups])


def last_less_first(truth: Truth) -> Truth:
    return lambda units, band: truth(units.groups[-1], band) - truth(units.groups[0], band)


def averaged(truth: Truth) -> Truth:
    def average(units: Compliers, band: pd.DataFrame) -> np.ndarray:
        effects = [truth(own, band) for own in units.groups]
        return np.average(effects, 0, GROUP_SHARES[units.process.groups])

    return average


def along(units: Compliers, band: pd.DataFrame) -> np.ndarray:
    return np.concatenate([on_mean(units.near(value, WIDTH), band) for value in VALUES])


def slope(units: Compliers, band: pd.DataFrame) -> np.ndarray:
    """The values lie symmetrically in a uniform covariate, so the middle one has no weight."""
    first, _, last = along(units, band)
    return np.array([(last - first) / (VALUES[-1] - VALUES[0])])


# Which processes have an estimate


def at_jump(process: Process) -> bool:
    return not process.is_kink


def has_quantiles(process: Process) -> bool:
    """A kink in quantiles needs an outcome without atoms."""
    return at_jump(process) or process.outcome in ("normal", "skewed")


def has_groups(process: Process) -> bool:
    return process.groups != "none"


def has_curves_in_groups(process: Process) -> bool:
    return has_groups(process) and has_quantiles(process)


def is_positive(process: Process) -> bool:
    return at_jump(process) and process.outcome in ("normal", "skewed", "top-coded")


def has_spread(process: Process) -> bool:
    """A binary outcome's gap between quantiles is 0 or 1, and its Lorenz curve is its mean."""
    return at_jump(process) and process.outcome != "binary"


SMOOTHED = methodcaller("smoothed")
SD, PERCENT = methodcaller("scaled", "sd"), methodcaller("scaled", "percent")
DIFFERENCE, AVERAGE = methodcaller("difference", 2, 0), methodcaller("average")
LESS_BEFORE = methodcaller("difference", "y", "before", across="outcomes")
ATTRITION = methodcaller("bounds", "attrition")
LEAVES = {"outcome": "leaves", "adjusted": False}
STEPS = {"of_quantiles": True}

ESTIMATES = [
    Estimate("Mean", band_of("mean"), each(on_mean)),
    Estimate("Quantiles", band_of("quantile"), each(on_quantiles), has_quantiles, **STEPS),
    Estimate("CDF", band_of("cdf"), each(on_cdf)),
    Estimate("Potential means", arms_of("mean"), each(of_arms("mean")), at_jump),
    Estimate(
        "Potential quantiles",
        arms_of("quantile"),
        each(of_arms("quantile", "quantile")),
        at_jump,
        **STEPS,
    ),
    Estimate("Potential CDFs", arms_of("cdf"), each(of_arms("cdf", "threshold")), at_jump),
    Estimate("Smoothed", band_of("quantile", SMOOTHED), each(on_smoothed), has_quantiles),
    Estimate("Ranges", band_of("quantile", methodcaller("ranges")), each(on_ranges), has_quantiles),
    Estimate(
        "Inequality",
        band_of("quantile", methodcaller("inequality")),
        each(on_inequality),
        has_spread,
        **STEPS,
    ),
    Estimate("Lorenz", band_of("quantile", methodcaller("lorenz")), each(on_lorenz), has_spread),
    Estimate("Mean in sd", band_of("mean", SD), each(in_deviations(on_mean)), at_jump),
    Estimate("Mean in percent", band_of("mean", PERCENT), each(mean_in_percent), at_jump),
    Estimate(
        "Log in percent",
        band_of("mean", methodcaller("scaled", "percent", log=True), outcome="np.log(y)"),
        each(of_geometric_mean),
        is_positive,
    ),
    Estimate(
        "Smoothed in sd",
        band_of("quantile", SMOOTHED, SD),
        each(in_deviations(on_smoothed)),
        at_jump,
    ),
    Estimate(
        "Quantiles in percent",
        band_of("quantile", PERCENT),
        each(quantiles_in_percent),
        is_positive,
    ),
    Estimate("Mean difference", band_of("mean", DIFFERENCE), last_less_first(on_mean), has_groups),
    Estimate("Mean average", band_of("mean", AVERAGE), averaged(on_mean), has_groups),
    Estimate(
        "Quantile difference",
        band_of("quantile", DIFFERENCE),
        last_less_first(on_quantiles),
        has_curves_in_groups,
        **STEPS,
    ),
    Estimate(
        "Quantile average",
        quantile_average,
        averaged(on_quantiles),
        has_curves_in_groups,
        **STEPS,
    ),
    Estimate(
        "Outcomes' difference", band_of("mean", LESS_BEFORE, outcome="y + before"), each(on_mean)
    ),
    Estimate("Along", band_of("mean", along=True), along),
    Estimate("Slope", band_of("mean", methodcaller("slope"), along=True), slope),
    Estimate("Compliers", compliers_means, each(of_trait), attrgetter("is_fuzzy")),
    Estimate(
        "Mean bounds",
        band_of("mean", ATTRITION, **LEAVES),
        each(of_those_who_stay(on_mean)),
        at_jump,
    ),
    Estimate(
        "Quantile bounds",
        band_of("quantile", ATTRITION, **LEAVES),
        each(of_those_who_stay(on_quantiles)),
        at_jump,
        **STEPS,
    ),
    Estimate(
        "Sorting bounds",
        band_of("mean", methodcaller("bounds", "sorting"), adjusted=False),
        each(on_mean),
        lambda process: process.design == "sharp",
    ),
]


def estimates_of(process: Process) -> list[Estimate]:
    return [each for each in ESTIMATES if each.applies(process)]
