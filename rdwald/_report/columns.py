"""One column of ``compare()``: estimates, with standard errors or intervals, and stars."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rdwald._account.account import Account
from rdwald._base.aliases import Array
from rdwald._fitting.fit import Fit
from rdwald._fitting.hypotheses import standard_tests
from rdwald._inference.base import Inference, Intervals
from rdwald._inference.exponential import ExponentiatedWald
from rdwald._inference.hypothesis import HypothesisTest
from rdwald._inference.index import GROUP, MEASURE, OUTCOME, Index
from rdwald._inference.wald import Wald
from rdwald._methods.analysis import Analysis
from rdwald._methods.base import BandMethod
from rdwald._methods.delta import STUDENTIZED
from rdwald._refitting import refits
from rdwald._report import footer, names, specification
from rdwald._report.contents import formats_by_unit
from rdwald._report.specification import ESTIMATES_ROW, OUTCOME_ROW, Facts

MEAN = "Mean"


@dataclass(frozen=True)
class Style:
    """The options of ``compare()``."""

    alpha: float
    limits: str
    conventional: bool
    stars: Sequence[float]  # significance levels, falling
    digits: int | None


class Place(NamedTuple):
    """An estimate's outcome, group and point. Estimates with equal places share a row."""

    outcome: str
    group: tuple[str, ...]  # the name of ``by`` and the label, if there are groups
    kind: str  # of point, such as "Quantile"
    point: Any


class Entry(NamedTuple):
    place: Place
    captions: tuple[str, str, str]  # of the outcome, the group and the point
    estimate: str  # with its stars
    beneath: str  # its standard error or its confidence interval


@dataclass(frozen=True)
class _Estimates:
    index: Index
    method: BandMethod
    inference: Inference
    intervals: Intervals
    delta: Wald | ExponentiatedWald

    @classmethod
    def of(cls, analysis: Analysis) -> "_Estimates":
        method = analysis.automatic
        inference = analysis.inference(method)
        intervals = analysis.intervals(method)
        return cls(analysis.joint.index, method, inference, intervals, analysis.delta)

    def shows_errors(self, style: Style) -> bool:
        """Say whether to show standard errors, which needs intervals made of them alone."""
        is_plain = self.method.uses_standard_errors and self.delta.bias is None
        is_plain &= isinstance(self.delta, Wald)
        return is_plain and style.limits == "auto" and not style.conventional

    def formats(self, style: Style) -> list[Callable[[float], str]]:
        if style.digits is not None:
            return [f"{{:z.{style.digits}f}}".format] * self.index.size
        return formats_by_unit(self.index, self.delta, digits=2)

    def texts(self, shown: Array, style: Style) -> Iterator[tuple[str, str]]:
        """Yield each estimate, starred where its interval excludes 0, and the text beneath."""
        limits = self.inference.band if style.limits == "uniform" else self.intervals.pointwise
        stars = np.zeros(self.index.size, dtype=int)
        for lower, upper in map(limits, style.stars):
            stars += (lower > 0) | (upper < 0)
        lower, upper = limits(style.alpha)
        for row, text in enumerate(self.formats(style)):
            beneath = f"[{text(lower[row])}, {text(upper[row])}]"
            if self.shows_errors(style):
                beneath = f"({text(self.delta.se[row])})"
            yield text(shown[row]) + "*" * stars[row], beneath


@dataclass(frozen=True)
class Column:
    """The column of a fit's effects."""

    fit: Fit
    style: Style

    @cached_property
    def account(self) -> Account:
        return Account.of(self.fit)

    @cached_property
    def parts(self) -> list[_Estimates]:
        """The fit's effects, and then any mean effects that go beside them."""
        analyses = [self.fit.analysis, self.fit.mean_effects]
        return [_Estimates.of(each) for each in analyses if each is not None]

    def _conventional(self) -> list[Array]:
        """Return the estimates of each part without bias correction."""
        if (means := self.fit.conventional_means) is not None:
            return [means.delta.values]
        plain = Column(refits.conventional(self.fit), self.style)
        return [part.delta.values for part in plain.parts]

    @property
    def is_conventional(self) -> bool:
        """Whether conventional estimates stand above bias-corrected intervals."""
        return self.style.conventional and self.account.bias_bandwidth is not None

    def _places(self, index: Index) -> Iterator[tuple[Place, tuple[str, str, str]]]:
        description = self.fit.description
        points = self.fit.estimand.points
        labels = {}
        if points is not None and points.axis in index.axes:
            levels = index.levels(points.axis)
            labels = dict(zip(levels, points.plain_labels(levels), strict=True))
        for row in range(index.size):
            at = {name: axis.levels[axis.codes[row]] for name, axis in index.axes.items()}
            outcome = at.get(OUTCOME, description.outcome)
            caption = description.captions.variable(outcome)
            if OUTCOME in self.fit.summed_axes and OUTCOME not in at:
                caption = "The outcomes combined"
            group = (str(description.by), str(at[GROUP])) if GROUP in at else ()
            of_cell = caption, description.group_caption(at.get(GROUP), ": ")
            if points is None or not labels:
                yield Place(outcome, group, MEAN, None), (*of_cell, MEAN)
                continue
            point = at[points.axis]
            heading = "" if points.axis == MEASURE else points.heading
            label = f"{heading} {labels[point]}".lstrip()
            yield Place(outcome, group, points.axis, point), (*of_cell, label)

    def entries(self) -> Iterator[Entry]:
        values = [part.delta.values for part in self.parts]
        shown = self._conventional() if self.is_conventional else values
        for part, own in zip(self.parts, shown, strict=True):
            pairs = zip(self._places(part.index), part.texts(own, self.style), strict=True)
            yield from (Entry(*place, *texts) for place, texts in pairs)

    @property
    def title(self) -> str:
        return names.title(self.fit)

    @property
    def facts(self) -> Facts:
        question = specification.of_question(self.fit, self.account)
        return question | specification.of_method(self.account)

    @cached_property
    def tests(self) -> dict[str, HypothesisTest]:
        """The joint tests. A single effect has none, since its interval is its test."""
        return standard_tests(self.fit, None) if self.fit.effect.index.size > 1 else {}

    @property
    def on_treatment(self) -> dict[str, str]:
        return footer.on_treatment(self.fit)


class FirstStageColumn(Column):
    """The column of a fit's first stage."""

    @cached_property
    def parts(self) -> list[_Estimates]:
        joint = self.fit.fitted
        stages = slice(joint.index.size, None)
        bias = None if joint.bias is None else joint.bias[stages]
        index = self.fit.description.cell_index
        draws = self.fit.degrees.of(index)
        wald = Wald(joint.first_stage, joint.cov[stages, stages], draws, bias=bias)
        return [_Estimates(index, STUDENTIZED, wald, wald, wald)]

    def _conventional(self) -> list[Array]:
        if (means := self.fit.conventional_means) is not None:
            return [means.joint.first_stage]
        return [refits.conventional(self.fit).fitted.first_stage]

    @property
    def title(self) -> str:
        return f"{self.fit.design.title}: first stage"

    @property
    def facts(self) -> Facts:
        facts = super().facts
        own = {OUTCOME_ROW: facts["Treatment"], ESTIMATES_ROW: "First stage"}
        return facts | dict.fromkeys(["Smoothing width", "Combined as", "Detrended"]) | own

    @cached_property
    def tests(self) -> dict[str, HypothesisTest]:
        return {}

    @property
    def on_treatment(self) -> dict[str, str]:
        rows = super().on_treatment
        return dict.fromkeys(rows, "") | {footer.FVALUE_ROW: rows[footer.FVALUE_ROW]}
