"""A fit: its settings, what it found, and the arrays from which all inference follows."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np

from rdwald._core.weights import LocalWald, Smoother
from rdwald._estimands import cdf, mean, quantile, quantile_kink
from rdwald._estimands.joint import Joint
from rdwald._estimands.quantile_sets import QuantileSets
from rdwald._estimands.window import Estimate, Window
from rdwald._exceptions import RDError
from rdwald._inference.anderson_rubin import WEAK_F, AndersonRubin
from rdwald._inference.draws import Draws
from rdwald._inference.inversion import Inversion
from rdwald._inference.quantile_inversion import ArmInversion, EffectInversion
from rdwald._inference.wald import Wald
from rdwald._inputs.arguments import check_choice, sound_arithmetic
from rdwald._inputs.dataset import Dataset, Description
from rdwald._inputs.design import Design
from rdwald._inputs.options import DEFAULT_QUANTILES
from rdwald._typing import Array, Pair

METHODS = ("auto", "studentized", "constant", "inversion")
Estimand: TypeAlias = Callable[[Window, Array], Estimate]
Part: TypeAlias = Joint | QuantileSets

# By estimand, and by whether the design is a kink.
ESTIMANDS: dict[tuple[str, bool], Estimand] = {
    ("mean", False): mean.mean_effect,
    ("mean", True): mean.mean_effect,
    ("cdf", False): cdf.cdf_effect,
    ("cdf", True): cdf.cdf_effect,
    ("quantile", False): quantile.quantile_effect,
    ("quantile", True): quantile_kink.quantile_kink,
}


@dataclass(frozen=True)
class Settings:
    """The options, with nothing left to decide."""

    smoother: Smoother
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
    binary: bool  # the design is sharp, or its treatment is 0 or 1
    warnings: list[tuple[str, str]]  # class name and message


@contextmanager
def naming_group(about: Description, index: int) -> Iterator[None]:
    try:
        yield
    except RDError as error:
        raise RDError(f"{about.in_group(index)}{error}") from None


def joint_estimates(estimand: Estimand, windows: list[Window], grid: Array) -> Joint:
    return Joint.combine(grid, [estimand(window, grid) for window in windows])


@dataclass
class Fit:
    """``parts`` holds the effect from the start; the others are computed when first needed."""

    design: Design
    dataset: Dataset
    settings: Settings
    findings: Findings
    parts: dict[str, Part]
    _inferences: dict[tuple[str, str], Wald | Inversion] = field(default_factory=dict, init=False)

    @property
    def effect(self) -> Joint:
        return self.joint("effect")

    @property
    def draws(self) -> Draws:
        return Draws(self.settings.n_boot, self.settings.seed, self.findings.df or np.inf)

    @property
    def has_arms(self) -> bool:
        """Whether the compliers' two distributions are identified and estimated."""
        return self.findings.binary and not self.design.kink and self.design.estimand != "mean"

    @property
    def is_weak(self) -> bool:
        return bool(self.effect.fvalues.min() < WEAK_F)

    def compute(self, *names: str, windows: list[Window] | None = None) -> None:
        """Add the parts that are not there yet."""
        if not (needed := [name for name in names if name not in self.parts]):
            return
        settings = self.settings
        with sound_arithmetic():
            windows = windows or [
                Window(
                    LocalWald(sample, settings.smoother, settings.h, settings.b),
                    settings.detrend,
                    self.design.known_change,
                )
                for sample in self.dataset.require_rows("This result")
            ]
            self.parts.update({name: self._part(name, windows) for name in needed})

    def compute_all(self) -> None:
        if self.has_arms:
            self.compute("sets", "reduced", "quantile", "cdf")

    def _part(self, name: str, windows: list[Window]) -> Part:
        of_quantiles = self.design.estimand == "quantile"
        levels = self.effect.grid if of_quantiles else np.array(DEFAULT_QUANTILES)
        if name == "sets":
            return QuantileSets.build(windows, levels)
        if name == "cdf":
            grid = cdf.default_thresholds(windows, levels) if of_quantiles else self.effect.grid
            return joint_estimates(cdf.arm_cdfs, windows, grid)
        estimand = {"reduced": cdf.cdf_effect_at_quantiles, "quantile": quantile.arm_quantiles}
        return joint_estimates(estimand[name], windows, levels)

    def joint(self, name: str) -> Joint:
        self.compute(name)
        part = self.parts[name]
        assert isinstance(part, Joint)
        return part

    def method(self, method: object, target: str = "effect") -> str:
        """The method asked for, or the one that is valid for ``target`` on these data."""
        if (chosen := check_choice("method", method, METHODS)) != "auto":
            return chosen
        needs_density = self.findings.atom > 0 and not self.joint(target).ratio
        return "inversion" if self.is_weak or needs_density else "studentized"

    def inference(self, method: str, target: str = "effect") -> Wald | Inversion:
        if (target, method) not in self._inferences:
            self._inferences[target, method] = self._inference(method, self.joint(target), target)
        return self._inferences[target, method]

    def _inference(self, method: str, joint: Joint, target: str) -> Wald | Inversion:
        of_indicators = replace(self.draws, df=self.findings.indicator_df)
        draws = of_indicators if target == "cdf" else self.draws
        if method != "inversion":
            values = joint.effects.reshape(joint.values.shape)
            return Wald(values, joint.effect_cov, draws, constant=method == "constant")
        if joint.ratio:
            return AndersonRubin(joint, draws)
        self.compute("sets")
        sets = self.parts["sets"]
        assert isinstance(sets, QuantileSets)
        kind = EffectInversion if target == "effect" else ArmInversion
        return kind(sets, joint, lambda: AndersonRubin(self.joint("reduced"), of_indicators), draws)
