"""A fit: its settings, what it found, and the estimates from which all inference follows."""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from rdwald._base.aliases import Pair
from rdwald._base.arguments import sound_arithmetic
from rdwald._core.variance import Variance
from rdwald._core.weights import LocalWald, Smoother
from rdwald._estimands.arms import Arms, Windows
from rdwald._estimands.base import Estimand
from rdwald._estimands.registry import names_where
from rdwald._estimands.window import Window
from rdwald._exceptions import RDError
from rdwald._inference.analysis import Analysis, ratio_methods
from rdwald._inference.draws import Draws
from rdwald._inference.index import LinearMap
from rdwald._inference.joint import Joint
from rdwald._inputs.dataset import Dataset
from rdwald._inputs.design import Design


@dataclass(frozen=True)
class Settings:
    """The options, with nothing left to decide."""

    smoother: Smoother
    variance: Variance
    rule: str | None
    h: Pair
    b: Pair
    detrend: bool
    n_boot: int
    seed: int


@dataclass(frozen=True)
class Findings:
    """Facts about the rows inside the main bandwidth."""

    rows: tuple[int, int]
    clusters: int | None
    df: float | None  # None for normal critical values
    indicator_df: float  # for contrasts of indicators, whose variance is poorly estimated
    atom: float  # the largest atom's mass, or zero where none matters
    smeared: bool = False  # detrending would have done harm, and was left out
    reason: str | None = None  # why "auto" is not the studentized band, where that was recorded
    warnings: tuple[tuple[str, str], ...] = ()  # class name and message


@sound_arithmetic()
def _windows(design: Design, dataset: Dataset, settings: Settings) -> list[Window]:
    windows = []
    # Nothing else is missing from a result without its rows.
    for sample in dataset.require_rows("Woodruff's band, for a result of rdwald 0.1.0,"):
        local = LocalWald(sample, settings.smoother, settings.h, settings.b)
        window = Window(local, settings.variance, design.known_change)
        windows.append(window.detrended() if settings.detrend else window)
    return windows


def window_builder(design: Design, dataset: Dataset, settings: Settings) -> Windows:
    return partial(_windows, design, dataset, settings)


@dataclass(frozen=True)
class Fit:
    design: Design
    dataset: Dataset
    settings: Settings
    findings: Findings
    fitted: Joint  # each group's effects
    arms: Arms | None  # None unless the compliers' two distributions are identified
    automatic: Mapping[str, str]  # what "auto" is for the "effect", "quantile" and "cdf"
    combination: LinearMap | None = None  # of the fitted effects, where those are not reported

    @property
    def estimand(self) -> Estimand:
        return self.design.target

    @property
    def has_arms(self) -> bool:
        return self.arms is not None and self.combination is None

    @property
    def draws(self) -> Draws:
        return Draws(self.settings.n_boot, self.settings.seed, self.findings.df or np.inf)

    @property
    def _indicator_draws(self) -> Draws:
        return replace(self.draws, df=self.findings.indicator_df)

    @cached_property
    def analysis(self) -> Analysis:
        """Of the effects that are reported."""
        methods = self.estimand.methods(self.fitted, self.arms, self.draws, self._indicator_draws)
        analysis = Analysis(self.fitted, self.draws, methods, self.automatic["effect"])
        return analysis if self.combination is None else analysis.mapped(self.combination)

    @property
    def effect(self) -> Joint:
        return self.analysis.joint

    @cached_property
    def arm_quantiles(self) -> Analysis:
        arms = self._require_arms()
        methods = arms.quantile_methods(arms.quantiles, self.draws, self._indicator_draws)
        return Analysis(arms.quantiles, self.draws, methods, self.automatic["quantile"])

    @cached_property
    def arm_cdfs(self) -> Analysis:
        joint, draws = self._require_arms().cdfs, self._indicator_draws
        return Analysis(joint, draws, ratio_methods(joint, draws), self.automatic["cdf"])

    def _require_arms(self) -> Arms:
        if self.combination is not None:
            raise RDError("A combination of effects has no potential outcomes of its own.")
        if self.arms is None:
            raise RDError(
                "The two potential-outcome distributions need a jump (not a kink), a binary "
                f"treatment, and estimand={names_where(lambda each: each.has_arms)}."
            )
        return self.arms

    @cached_property
    def labels(self) -> tuple[str, ...]:
        """Each effect's point, then its other levels in brackets."""
        index, grid = self.effect.index, self.estimand.grid
        others, stems = dict(index.axes), ["effect"] * index.size
        if grid is not None and grid.axis in others:
            points = others.pop(grid.axis)
            names = grid.labels(points.levels)
            stems = [names[code] for code in points.codes]
        if not others:
            return tuple(stems)
        columns = [[str(axis.levels[code]) for code in axis.codes] for axis in others.values()]
        return tuple(
            f"{stem}[{', '.join(rest)}]" for stem, *rest in zip(stems, *columns, strict=True)
        )

    def mapped(self, by: LinearMap) -> "Fit":
        """The fit that reports linear combinations of this one's effects."""
        combination = by if self.combination is None else self.combination.then(by)
        return replace(self, combination=combination)

    def without_rows(self) -> "Fit":
        dataset, arms = replace(self.dataset, samples=()), self.arms
        if arms is not None and self.dataset.samples:
            arms.complete()
            arms = copy(arms)
            arms.windows = window_builder(self.design, dataset, self.settings)
        return replace(self, dataset=dataset, arms=arms)
