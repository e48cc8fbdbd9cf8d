"""Simulated processes whose features are drawn independently, each with its known truths.

A unit's potential outcomes are a function of the running variable and of its own draws. So any
true effect is a weighted average over a million compliers who are placed at the cutoff.
"""

from dataclasses import dataclass, fields
from functools import cached_property, lru_cache

import numpy as np
import pandas as pd
from scipy.stats import norm

Generator = np.random.Generator

FEATURES = {
    "outcome": ("normal", "skewed", "binary", "count", "short scale", "many zeros", "top-coded"),
    "design": ("sharp", "fuzzy", "one-sided", "kink"),
    "treated": ("above", "below"),
    "cutoffs": ("one", "several"),
    "running": ("uniform", "skewed", "lattice"),
    "trend": ("rising", "falling"),
    "weights": ("none", "informative", "very unequal"),
    "clusters": ("none", "equal", "unequal"),
    "groups": ("none", "equal", "one thin"),
    "covariates": ("none", "strong", "categories", "fixed effects"),
    "missing": ("none", "some"),
    "n": (1000, 2000, 3000, 5000),
}
OUTCOMES = {
    "normal": lambda latent: 10 + latent,
    "skewed": lambda latent: np.exp(2 + 0.5 * latent),
    "binary": lambda latent: 1.0 * (latent > 0.85),
    "count": lambda latent: np.floor(np.exp(1.2 + 0.45 * latent)),
    "short scale": lambda latent: np.clip(np.round(3 + latent), 1, 5),
    "many zeros": lambda latent: np.maximum(latent + 0.3, 0),
    "top-coded": lambda latent: np.minimum(10 + latent, 11.2),
}
TERMS = {"none": "", "strong": "z", "categories": "C(region)", "fixed effects": "C(firm)"}
GROUP_SHARES = {"none": [1.0], "equal": [1 / 3] * 3, "one thin": [0.5, 0.38, 0.12]}
# The shares of always-takers and never-takers. A taste for treatment goes with a high outcome.
NONCOMPLIERS = {"sharp": (0, 0), "fuzzy": (0.1, 0.15), "one-sided": (0, 0.3), "kink": (0, 0)}
REGION_EFFECTS = np.array([-0.6, -0.1, 0.0, 0.3, 0.9])
MARKS = np.array([40.0, 55.0, 70.0])
CLUSTER_SIZE = 12
KINK = 2.0  # the change in the dose's slope
DOSE_STEP = 0.1  # of the central difference that gives a kink's true effect
POPULATION = 1_000_000
TRUTH_COLUMNS = ["v", "group", "level", "effect", "kind", "trait", "share", "observed", "stays"]


def _nested(sizes: np.ndarray, n: int, rng: Generator) -> np.ndarray:
    """Assign n units at random to sets of these sizes."""
    return rng.permutation(np.arange(len(sizes)).repeat(sizes)[:n])


@dataclass(frozen=True)
class Process:
    number: int
    outcome: str
    design: str
    treated: str
    cutoffs: str
    running: str
    trend: str
    weights: str
    clusters: str
    groups: str
    covariates: str
    missing: str
    n: int

    @classmethod
    def drawn(cls, number: int) -> "Process":
        rng = np.random.default_rng([2026, number])
        return cls(number, **{name: own[rng.integers(len(own))] for name, own in FEATURES.items()})

    def __str__(self) -> str:
        chosen = {each.name: getattr(self, each.name) for each in fields(self)[3:-1]}
        named = [f"{name} {value}" for name, value in chosen.items() if value != FEATURES[name][0]]
        return ", ".join([self.outcome, self.design, *named])

    @property
    def is_kink(self) -> bool:
        return self.design == "kink"

    @property
    def is_fuzzy(self) -> bool:
        return self.design in ("fuzzy", "one-sided")

    @property
    def moves_in_steps(self) -> bool:
        return self.outcome in ("binary", "count", "short scale")

    def _clusters(self, n: int, rng: Generator) -> np.ndarray:
        if self.clusters == "unequal":
            sizes = np.ceil(rng.lognormal(np.log(CLUSTER_SIZE) - 0.4, 0.9, n // 3)).astype(int)
        else:
            sizes = np.full(n, CLUSTER_SIZE if self.clusters == "equal" else 1)
        return _nested(sizes, n, rng)

    def units(self, n: int, rng: Generator) -> pd.DataFrame:
        """Draw all that does not depend on the running variable."""
        z, ability, luck, gain, taste = rng.normal(size=(5, n))
        taste = 0.5 * ability + np.sqrt(0.75) * taste
        cluster = self._clusters(n, rng)
        shares = GROUP_SHARES[self.groups]
        group = rng.choice(len(shares), n, p=shares)[cluster]  # a cluster lies in one group
        firm = _nested(np.ceil(rng.lognormal(1, 1, n)).astype(int), n, rng)
        is_small_firm = np.bincount(firm)[firm] <= 7
        region = rng.choice(len(REGION_EFFECTS), n, p=[0.1, 0.3, 0.3, 0.2, 0.1])
        site = rng.integers(len(MARKS), size=n) * (self.cutoffs == "several")
        v = rng.uniform(size=n)
        shared = 0.25 * rng.normal(size=n)[cluster] + 0.25 * rng.normal(size=n)[firm]
        level = 0.6 * z + 0.5 * REGION_EFFECTS[region] + 0.15 * site + shared
        always, never = norm.ppf(NONCOMPLIERS[self.design])
        observed = luck > -1.1 if self.missing == "some" else np.ones(n, dtype=bool)
        columns = {
            "z": z,
            "v": v,
            "cluster": cluster,
            "group": group,
            "firm": firm,
            "region": region,
            "mark": MARKS[site],
            "level": level + 0.55 * ability + 0.3 * luck,
            "earlier": level + 0.63 * rng.normal(size=n),
            "effect": 0.25 * gain + 0.15 * group + 0.5 * v + 0.5 * is_small_firm - 0.1,
            "kind": 1 * (taste > -always) - (taste < never),  # 0 for a complier
            "trait": 1 + taste + 0.5 * rng.normal(size=n),
            "share": np.where(gain > 0, 3.0, 1.0) if self.weights == "informative" else 1.0,
            "observed": observed,
            # Without treatment, those with the least ability leave as well.
            "stays": observed & (ability > -1.3),
        }
        return pd.DataFrame(columns)

    def _distance(self, n: int, rng: Generator) -> np.ndarray:
        if self.running == "skewed":
            return 2.5 * rng.beta(2, 4, n) - 0.9
        x = rng.uniform(-1, 1, n)
        return np.floor(40 * x) / 40 if self.running == "lattice" else x

    def outcome_of(self, units: pd.DataFrame, x, dose, level: str = "level") -> np.ndarray:
        trend = (0.6 * x + 0.1 * x**2) * (1 if self.trend == "rising" else -1)
        latent = units[level].to_numpy() + trend + dose * units["effect"].to_numpy()
        return OUTCOMES[self.outcome](latent)

    def sample(self, n: int, rng: Generator) -> pd.DataFrame:
        """``before`` is an outcome without any effect. ``leaves`` is the outcome with attrition."""
        units = self.units(n, rng)
        x = self._distance(n, rng)
        is_eligible = (x >= 0) == (self.treated == "above")
        dose = np.where(units["kind"] == 0, is_eligible, units["kind"] == 1) * 1.0
        if self.is_kink:
            dose *= KINK * np.abs(x)
        y = self.outcome_of(units, x, dose)
        spread = rng.lognormal(0, 1.5, n) if self.weights == "very unequal" else 1.0
        return units.assign(
            x=units["mark"] + 10 * x if self.cutoffs == "several" else x,
            d=dose,
            y=np.where(units["observed"], y, np.nan),
            before=np.where(units["observed"], self.outcome_of(units, x, 0.0, "earlier"), np.nan),
            leaves=np.where(np.where(dose > 0, units["observed"], units["stays"]), y, np.nan),
            w=units["share"] * spread,
        )

    def formula(self, outcome: str = "y", *, adjusted: bool = True) -> str:
        terms = TERMS[self.covariates] if adjusted else ""
        return f"{outcome} ~ x | {'d' if self.is_fuzzy else ''} | {terms}".rstrip("| ")

    @property
    def model_options(self) -> dict:
        options = {}
        if self.cutoffs == "several":
            options["cutoff"] = "mark"
        if self.is_kink:
            options |= {"kink": True, "slope_change": KINK / (10 if "cutoff" in options else 1)}
        elif not self.is_fuzzy:
            options["treated"] = self.treated
        if self.weights != "none":
            options["weights"] = "w"
        if self.groups != "none":
            options["by"] = "group"
        return options

    @property
    def fit_options(self) -> dict:
        return {} if self.clusters == "none" else {"cluster": "cluster"}


class Distribution:
    """One potential outcome among some units, who have weights."""

    FINE = (np.arange(2000) + 0.5) / 2000

    def __init__(self, values: np.ndarray, weights: np.ndarray) -> None:
        order = values.argsort()
        self.values = values[order]
        shares = weights[order] / weights.sum()
        self.cumulative = np.append(0, shares.cumsum())
        self.mean = shares @ self.values
        self.sd = np.sqrt(shares @ (self.values - self.mean) ** 2)
        self._integral = np.append(0, (shares * self.values).cumsum())
        self.gini = shares * (2 * self.cumulative[1:] - shares - 1) @ self.values / (self.mean or 1)

    def quantile(self, levels) -> np.ndarray:
        return self.values[self.cumulative.searchsorted(np.asarray(levels)) - 1]

    def cdf(self, thresholds) -> np.ndarray:
        return self.cumulative[self.values.searchsorted(np.asarray(thresholds), "right")]

    def integral(self, levels) -> np.ndarray:
        """Integrate the quantile function from zero."""
        return np.interp(levels, self.cumulative, self._integral)

    def averages(self, edges) -> np.ndarray:
        return np.diff(self.integral(edges)) / np.diff(edges)

    @cached_property
    def fine(self) -> np.ndarray:
        """The quantile function's average around each level of FINE."""
        return self.averages(np.linspace(0, 1, len(self.FINE) + 1))


class Compliers:
    """Compliers at the cutoff, with both potential outcomes and their weights in the estimand.

    In an ``experiment``, each of them shows only one of the two.
    """

    def __init__(self, process: Process, units: pd.DataFrame, experiment: bool = False) -> None:
        self.process = process
        self.units = units[(units["kind"] == 0) & units["observed"]]
        self.experiment = experiment
        self.dose = 2 * DOSE_STEP if process.is_kink and not experiment else 1.0
        self._parts = {}

    def _part(self, key: tuple, units) -> "Compliers":
        if key not in self._parts:
            self._parts[key] = Compliers(self.process, units(), self.experiment)
        return self._parts[key]

    def where(self, condition: str) -> "Compliers":
        return self._part((condition,), lambda: self.units.query(condition))

    def near(self, value: float, width: float) -> "Compliers":
        def weighted():
            nearness = 1 - (self.units["v"] - value).abs() / width
            return self.units.assign(share=self.units["share"] * nearness)[nearness > 0]

        return self._part((value, width), weighted)

    @property
    def groups(self) -> list["Compliers"]:
        count = len(GROUP_SHARES[self.process.groups])
        return [self] if count == 1 else [self.where(f"group == {k}") for k in range(count)]

    @cached_property
    def arms(self) -> list[Distribution]:
        """The untreated and the treated outcome. At a kink, those a little to each side."""
        doses = (-self.dose / 2, self.dose / 2) if self.process.is_kink else (0.0, 1.0)
        arms = []
        for number, dose in enumerate(doses):
            units = self.units.iloc[number::2] if self.experiment else self.units
            values = self.process.outcome_of(units, 0.0, dose)
            arms.append(Distribution(values, units["share"].to_numpy()))
        return arms

    def effect_on(self, measure) -> np.ndarray:
        untreated, treated = (np.atleast_1d(measure(arm)) for arm in self.arms)
        return (treated - untreated) / self.dose

    @cached_property
    def mean_trait(self) -> float:
        return np.average(self.units["trait"], weights=self.units["share"])


@lru_cache(maxsize=1)
def population(process: Process) -> Compliers:
    """Draw enough units to leave a million compliers with an outcome."""
    kept = (1 - sum(NONCOMPLIERS[process.design])) * (0.86 if process.missing == "some" else 1)
    units = process.units(int(POPULATION / kept), np.random.default_rng([1, process.number]))
    return Compliers(process, units[TRUTH_COLUMNS])
