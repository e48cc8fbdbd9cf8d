"""A fit: its settings, what it found, and the estimates from which all inference follows."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import TypeAlias

import numpy as np

from rdwald._base.aliases import Array
from rdwald._base.arguments import sound_arithmetic
from rdwald._core.variance import NearestNeighbours, Variance
from rdwald._core.weights import LocalWald, Smoother
from rdwald._estimands.arms import Arms, Windows
from rdwald._estimands.base import Estimand
from rdwald._estimands.means import Means, means
from rdwald._estimands.registry import names_where
from rdwald._estimands.window import Window
from rdwald._exceptions import RDError
from rdwald._fitting.findings import Findings
from rdwald._inference.analysis import Analysis, ratio_methods
from rdwald._inference.draws import Draws
from rdwald._inference.index import OUTCOME, cell_index, over_groups
from rdwald._inference.joint import Joint
from rdwald._inputs.bandwidths import Pairs
from rdwald._inputs.dataset import Dataset
from rdwald._inputs.design import Design


@dataclass(frozen=True)
class Settings:
    """The options, with nothing left to decide."""

    smoother: Smoother
    variance: Variance
    rule: str | None
    h: Pairs
    b: Pairs
    apart: tuple[str, ...]  # the axes along which the bandwidths may differ
    detrend: tuple[bool, ...]  # for each cell
    n_boot: int
    seed: int

    def conventional(self) -> "Settings":
        """Without bias correction. Nearest neighbours still come from the wider window."""
        smoother = replace(self.smoother, bias_correction=False)
        b = self.b if isinstance(self.variance, NearestNeighbours) else self.h
        detrend = tuple(flat and smoother.order > 0 for flat in self.detrend)
        return replace(self, smoother=smoother, b=b, detrend=detrend)

    def take(self, cells: Array, without: Collection[str]) -> "Settings":
        return replace(
            self,
            h=tuple(self.h[cell] for cell in cells),
            b=tuple(self.b[cell] for cell in cells),
            apart=tuple(axis for axis in self.apart if axis not in without),
            detrend=tuple(self.detrend[cell] for cell in cells),
        )


@dataclass(frozen=True)
class Combination:
    """A weighted sum over the groups."""

    name: str
    weights: Array  # for each cell


@sound_arithmetic()
def _windows(design: Design, dataset: Dataset, settings: Settings) -> list[Window]:
    windows = []
    # Nothing else is missing from a result without its rows.
    samples = dataset.require_rows("Woodruff's band, for a result of rdwald 0.1.0,")
    for sample, h, b, flat in zip(samples, settings.h, settings.b, settings.detrend, strict=True):
        local = LocalWald(sample, settings.smoother, h, b)
        window = Window(local, settings.variance, design.known_change)
        windows.append(window.detrended() if flat else window)
    return windows


def window_builder(design: Design, dataset: Dataset, settings: Settings) -> Windows:
    return partial(_windows, design, dataset, settings)


LazyMeans: TypeAlias = Callable[[], Means | None]


def known_means(found: Means | None) -> LazyMeans:
    return lambda: found


def means_builder(design: Design, dataset: Dataset, settings: Settings) -> LazyMeans:
    """They are computed when first asked for, and kept."""

    @cache
    @sound_arithmetic()
    def build() -> Means | None:
        if not (design.target.has_means and dataset.samples):
            return None
        index = cell_index(dataset.about.outcomes, dataset.about.groups)
        windows = plain = _windows(design, dataset, settings)
        if settings.smoother.bias_correction:
            plain = _windows(design, dataset, settings.conventional())
        return means(index, windows, plain)

    return build


@dataclass(frozen=True)
class Fit:
    design: Design
    dataset: Dataset
    settings: Settings
    findings: Findings
    fitted: Joint  # each cell's effects
    arms: Arms | None  # None unless the compliers' two distributions are identified
    means: LazyMeans  # None for other estimands, and for a bare result of release 0.1.0
    automatic: Mapping[str, str]  # what "auto" is for the "effect", "quantile" and "cdf"
    combination: Combination | None = None  # reported in place of the fitted effects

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
        return self.combined(analysis)

    def combined(self, analysis: Analysis) -> Analysis:
        """Of the cells' estimates, what this fit reports."""
        if self.combination is None:
            return analysis
        return analysis.mapped(over_groups(analysis.joint.index, self.combination.weights))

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

    @cached_property
    def arm_means(self) -> Analysis:
        self._require_uncombined()
        joint = self.require_means("kind='mean'").arms
        if joint is None:
            raise RDError(
                "The two potential means need a jump (not a kink) and a binary treatment."
            )
        return Analysis(joint, self.draws, ratio_methods(joint, self.draws), self.automatic["cdf"])

    @cached_property
    def conventional_means(self) -> Analysis | None:
        if (found := self.means()) is None:
            return None
        joint, draws = found.conventional, replace(self.draws, df=float(found.df.min()))
        return self.combined(Analysis(joint, draws, ratio_methods(joint, draws), "studentized"))

    def require_means(self, what: str) -> Means:
        if not self.estimand.has_means:
            raise RDError(f"{what} is for estimand={names_where(lambda each: each.has_means)}.")
        if (found := self.means()) is None:
            raise RDError(f"{what} needs the rows, for a result of rdwald 0.1.0. Fit again.")
        return found

    def _require_uncombined(self) -> None:
        if self.combination is not None:
            raise RDError(
                "A combination of effects has no potential outcomes of its own. The result of "
                "fit() has each group's."
            )

    def _require_arms(self) -> Arms:
        self._require_uncombined()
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
        if grid is not None:
            points = others.pop(grid.axis)
            for _, rows in index.split(OUTCOME):
                used, codes = np.unique(points.codes[rows], return_inverse=True)
                names = grid.labels([points.levels[code] for code in used])
                for row, code in zip(rows, codes, strict=True):
                    stems[row] = names[code]
        if not others:
            return tuple(stems)
        columns = [[str(axis.levels[code]) for code in axis.codes] for axis in others.values()]
        return tuple(
            f"{stem}[{', '.join(rest)}]" for stem, *rest in zip(stems, *columns, strict=True)
        )

    def without_rows(self) -> "Fit":
        dataset, arms = replace(self.dataset, samples=()), self.arms
        if arms is not None and self.dataset.samples:
            arms = arms.detached(window_builder(self.design, dataset, self.settings))
        return replace(self, dataset=dataset, arms=arms, means=known_means(self.means()))
