"""Every default band, test and check, on every awkward process.

A cell records how often the answer is wrong, its power, how often a warning or a refusal comes, and
the silent misses: answers that are wrong with neither. The run takes two hours on two cores.
"""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from awkward import PROCESSES, Generator, Process
from hard_checks import CASES
from markdown_tables import markdown, publish
from runs import Cell, Record, Replicate, holds, main, rejects, smoothing_weights, width

from rdwald import RDError, RDModel, RDResults, RDWarning

MEAN = {"estimand": "mean"}
GROUPS = {"by": "group"}
COMPLIERS = 0.7
SMOOTHING = smoothing_weights((np.arange(2000) + 0.5) / 2000)


class Study:
    """One sample of a process, under any assignment of treatment."""

    def __init__(self, process: Process, rng: Generator) -> None:
        self.process = process
        self.rng = rng
        self.rows = process.rows(rng)
        self.above = self.rows["x"] >= 0

    def data(self, dose: pd.Series | float) -> pd.DataFrame:
        return self.rows.assign(d=dose, y=self.process.outcome(self.rows, dose))

    def sharp(self) -> pd.DataFrame:
        return self.data(1.0 * self.above)

    def fuzzy(self, selection: float = 1.0) -> pd.DataFrame:
        """Always-takers' outcomes are higher by ``selection``, and never-takers' lower."""
        others = (1 - COMPLIERS) / 2
        kind = self.rng.choice([-1, 0, 1], len(self.rows), p=[others, COMPLIERS, others])
        data = self.data(1.0 * np.where(kind == 0, self.above, kind == 1))
        return data.assign(kind=kind, y=data["y"] + selection * kind)

    def kinked(self) -> pd.DataFrame:
        return self.data(self.process.kink * self.rows["place"].clip(lower=0))

    def chance(self, share: float) -> np.ndarray:
        return self.rng.uniform(size=len(self.rows)) < share

    def fit(self, data: pd.DataFrame, model: dict = {}, treatment: str = "", **options):  # noqa: B006
        process = self.process
        formula = f"y ~ x | {treatment} | {process.covariates}".rstrip("| ")
        built = RDModel.from_formula(formula, data, missing="drop", **process.model, **model)
        return built.fit(seed=int(self.rng.integers(2**63)), **process.options, **options)


@dataclass(frozen=True)
class Band:
    """``ask`` returns a band under the process's effect, and the truth for each of its rows."""

    title: str
    ask: Callable[[Study], tuple[pd.DataFrame, np.ndarray | float]]
    part = "bands"

    def judge(self, study: Study) -> Record:
        band, truth = self.ask(study)
        covers = holds(band, truth).all()
        return {"wrong": not covers, "power": not holds(band, 0).all(), "median_width": width(band)}

    def power(self, study: Study) -> Record:
        return {}


@dataclass(frozen=True)
class Test:
    """``ask`` returns whether it rejects, under the null or else under one alternative."""

    part: str
    title: str
    ask: Callable[[Study, bool], bool]

    def judge(self, study: Study) -> Record:
        return {"wrong": self.ask(study, False)}

    def power(self, study: Study) -> Record:
        try:
            return {"power": self.ask(study, True)}
        except RDError:
            return {"power": False}


def truth(study: Study, of_arm: Callable[[np.ndarray], np.ndarray | float]) -> np.ndarray:
    untreated, treated = study.process.arms
    return np.asarray(of_arm(treated)) - of_arm(untreated)


def at(levels: pd.Series | np.ndarray | float) -> Callable[[np.ndarray], np.ndarray]:
    return lambda arm: arm[(np.asarray(levels) * len(arm)).astype(int)]


def mean_band(study: Study, results: RDResults):
    return results.conf_band(), truth(study, np.mean)


def quantile_band(study: Study, results: RDResults):
    band = results.conf_band()
    return band, truth(study, at(band["quantile"]))


def cdf_band(study: Study):
    band = study.fit(study.sharp(), {"estimand": "cdf"}).conf_band()
    return band, truth(study, lambda arm: arm.searchsorted(band["threshold"], "right") / len(arm))


def arm_means(study: Study):
    band = study.fit(study.sharp(), MEAN).potential_outcomes()
    return band, np.array([arm.mean() for arm in study.process.arms])


def arm_quantiles(study: Study):
    band = study.fit(study.sharp()).potential_outcomes()
    untreated, treated = map(at(band["quantile"]), study.process.arms)
    return band, np.where(band["arm"] == "treated", treated, untreated)


def ranges(study: Study):
    band = study.fit(study.sharp()).ranges().conf_band()
    edges = [[float(edge) for edge in label[1:].split("-")] for label in band.index]

    def averages(arm: np.ndarray) -> list[float]:
        return [arm[round(low * len(arm)) : round(high * len(arm))].mean() for low, high in edges]

    return band, truth(study, averages)


def smoothed(study: Study):
    return study.fit(study.sharp()).smoothed().conf_band(), truth(study, smoothed_quantiles)


def smoothed_quantiles(arm: np.ndarray) -> np.ndarray:
    return SMOOTHING @ arm.reshape(len(SMOOTHING.T), -1).mean(axis=1)


def inequality(study: Study):
    band = study.fit(study.sharp()).inequality().conf_band()

    def measures(arm: np.ndarray) -> list[float]:
        levels = (np.arange(len(arm)) + 0.5) / len(arm)
        found = {
            "gini": (2 * levels - 1) @ arm / arm.sum(),
            "sd": arm.std(),
            "q0.90-q0.10": at(0.9)(arm) - at(0.1)(arm),
        }
        return [found[name] for name in band.index]

    return band, truth(study, measures)


def lorenz(study: Study):
    band = study.fit(study.sharp()).lorenz().conf_band()
    return band, truth(study, lambda arm: at(band["share"])(arm.cumsum() / arm.sum()))


def arm_cdfs(study: Study):
    band = study.fit(study.sharp(), {"estimand": "cdf"}).potential_outcomes(kind="cdf")
    shares = [arm.searchsorted(band["threshold"], "right") / len(arm) for arm in study.process.arms]
    return band, np.where(band["arm"] == "treated", shares[1], shares[0])


def difference(study: Study):
    data = study.data(1.0 * (study.above & (study.rows["group"] == "a")))
    return quantile_band(study, study.fit(data, GROUPS).difference("a", "b"))


def kink_band(study: Study, model: dict):
    """The outcome is linear in the dose, so each effect of a unit of it is that on the mean."""
    kink = {"kink": True, "slope_change": study.process.kink / study.process.reach}
    return mean_band(study, study.fit(study.kinked(), model | kink))


def no_effect(study: Study, is_false: bool) -> bool:
    return rejects(study.fit(study.data(1.0 * (study.above & is_false))).test_nullity())


def homogeneity(study: Study, is_false: bool) -> bool:
    data = study.data(study.process.constant_dose * study.above)
    if is_false:
        data.loc[study.above, "y"] = study.process.stretched(data["y"][study.above])
    return rejects(study.fit(data).test_homogeneity())


def equal_groups(study: Study, is_false: bool) -> bool:
    doses = 2.0 * (study.rows["group"] == "a") if is_false else 1.0
    results = study.fit(study.data(doses * study.above), GROUPS)
    return rejects(results.test_homogeneity(across="groups"))


def step_down(study: Study, is_false: bool) -> bool:
    """One group has the effect. The size is that of any rejection in the other."""
    results = study.fit(study.data(1.0 * (study.above & (study.rows["group"] == "a"))), GROUPS)
    has_effect = results.conf_band()["group"] == "a"
    return (results.adjusted_pvalues()[has_effect == is_false] <= 0.05).any()


def sign(study: Study, is_false: bool) -> bool:
    """The null is at its hardest: one group has a large effect, and the other has none."""
    doses = np.where(study.rows["group"] == "a", 4.0, 1.0 * is_false)
    results = study.fit(study.data(doses * study.above), MEAN | GROUPS)
    return rejects(results.test_sign("positive" if truth(study, np.mean) > 0 else "negative"))


def sorting(study: Study, is_false: bool) -> bool:
    """30% of the units below the cutoff are not seen."""
    data = study.sharp()
    lost = 0.3 * (~study.above & is_false)
    if "count" in data:
        data["count"] = study.rng.binomial(data["count"], 1 - lost)
    else:
        data = data[~study.chance(lost)]
    return rejects(study.fit(data, MEAN).test_sorting())


def attrition(study: Study, is_false: bool) -> bool:
    """15% of the outcomes are missing, on both sides or only above the cutoff."""
    data = study.sharp()
    data.loc[study.chance(0.15) & (study.above | (not is_false)), "y"] = np.nan
    return rejects(study.fit(data, MEAN).test_attrition())


def balance(study: Study, is_false: bool, distribution: bool) -> bool:
    """One of two covariates shifts by half a standard deviation, or spreads by half."""
    data = study.sharp()
    own = data["z"] - study.process.tracking * data["place"]
    data["z"] += 0.5 * (study.above & is_false) * (own if distribution else 1)
    return rejects(study.fit(data).covariate_balance("z + v", distribution=distribution).test)


def placebos(study: Study, is_false: bool, model: dict) -> bool:
    """The size is that of the joint test. The power is at one place, with the fit's own effect."""
    if not is_false:
        results = study.fit(study.sharp(), model)
        return rejects(results.placebo_cutoffs("near", same_bandwidth=True).test)
    place = -round(study.process.reach * 0.4, 1)
    results = study.fit(study.data(1.0 * (study.rows["x"] >= place)), model)
    return rejects(results.placebo_cutoffs([place], same_bandwidth=True).test)


def validity(study: Study, is_false: bool) -> bool:
    """The noncompliers' outcomes lie apart, as is hardest for the size. Always-takers may defy."""
    data = study.fuzzy(selection=np.ceil(4 * study.process.arms[0].std()))
    defies = (data["kind"] == 1) & study.chance(0.8) & is_false
    data.loc[defies & study.above, "d"] = 0.0
    return rejects(study.fit(data, treatment="d").test_validity())


QUESTIONS: list[Band | Test] = [
    Band("Mean", lambda study: mean_band(study, study.fit(study.sharp(), MEAN))),
    Band("Quantiles", lambda study: quantile_band(study, study.fit(study.sharp()))),
    Band("CDF", cdf_band),
    Band("Fuzzy mean", lambda study: mean_band(study, study.fit(study.fuzzy(), MEAN, "d"))),
    Band("Fuzzy quantiles", lambda study: quantile_band(study, study.fit(study.fuzzy(), {}, "d"))),
    Band("Mean kink", partial(kink_band, model=MEAN)),
    Band("Quantile kink", partial(kink_band, model={})),
    Band("Arms' means", arm_means),
    Band("Arms' quantiles", arm_quantiles),
    Band("Arms' CDFs", arm_cdfs),
    Band("Difference", difference),
    Band("Smoothed", smoothed),
    Band("Ranges", ranges),
    Band("Inequality", inequality),
    Band("Lorenz", lorenz),
    Test("tests", "No effect", no_effect),
    Test("tests", "Homogeneity", homogeneity),
    Test("tests", "Equal groups", equal_groups),
    Test("tests", "Step-down", step_down),
    Test("tests", "Sign", sign),
    Test("checks", "Sorting", sorting),
    Test("checks", "Attrition", attrition),
    Test("checks", "Balance of means", partial(balance, distribution=False)),
    Test("checks", "Balance of distributions", partial(balance, distribution=True)),
    Test("checks", "Placebos, mean", partial(placebos, model=MEAN)),
    Test("checks", "Placebos, quantiles", partial(placebos, model={})),
    Test("checks", "Validity", validity),
]


def replicator(process: Process, question: Band | Test) -> Replicate:
    def replicate(rng: Generator) -> Record:
        study = Study(process, rng)
        with warnings.catch_warnings(record=True, action="always", category=RDWarning) as caught:
            try:
                record = question.judge(study)
            except RDError:
                return {"refused": True, "silent": False}
        silent = record["wrong"] and not caught
        return (
            record
            | question.power(study)
            | {"refused": False, "warned": bool(caught), "silent": silent}
        )

    return replicate


def of_case(name: str) -> Replicate:
    is_true, ask = CASES[name]
    return lambda rng: {"wrong" if is_true else "power": ask(rng)}


def all_cells() -> Iterator[Cell]:
    for name in CASES:
        yield Cell("cases", name, 0, "case", partial(of_case, name))
    for question in QUESTIONS:
        for process in PROCESSES:
            prepare = partial(replicator, process, question)
            yield Cell(question.part, process.name, process.n, question.title, prepare)


def _entry(cell: pd.Series, measures: dict[str, int]) -> str:
    if cell["refused"] > 0.5:
        return "refused"
    text = " / ".join(f"{cell[name]:.{digits}f}" for name, digits in measures.items())
    return text + " w" * bool(cell["warned"] > 0.5)


def _table(cells: pd.DataFrame, **measures: int) -> str:
    entries = cells.assign(entry=cells.apply(_entry, axis=1, measures=measures))
    wide = entries.pivot(index="name", columns="kind", values="entry")
    wide = wide.loc[cells["name"].unique(), cells["kind"].unique()]
    return markdown(wide.rename_axis("Process").reset_index())


def _overview(table: pd.DataFrame) -> str:
    rows = []
    for process in PROCESSES:
        cells = table[table["name"] == process.name]
        worst = cells.loc[cells["silent"].idxmax()]
        warned = cells["warned"]
        rows.append(
            {
                "Process": process.name + " *" * process.well_behaved,
                "Most silent misses": f"{worst['silent']:.3f} ({worst['kind']})",
                "Warned, median and most": f"{warned.median():.3f} / {warned.max():.3f}",
            }
        )
    return markdown(pd.DataFrame(rows))


def report(table: pd.DataFrame) -> None:
    table = table.assign(covers=1 - table["wrong"])
    parts = dict(list(table.groupby("part")))
    cases = parts["cases"].rename(columns={"name": "Case", "wrong": "Size", "power": "Power"})
    publish("calibration.md", "cases", markdown(cases[["Case", "Size", "Power"]]))
    publish("calibration.md", "overview", _overview(table))
    publish("calibration.md", "bands", _table(parts["bands"], covers=3, power=2))
    publish("calibration.md", "tests", _table(parts["tests"], wrong=3, power=2))
    publish("calibration.md", "checks", _table(parts["checks"], wrong=3, power=2))


if __name__ == "__main__":
    main("calibration", all_cells(), report)
