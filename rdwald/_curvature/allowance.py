"""What a result says of its allowance for bias, in its attributes, tables and figures."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from rdwald._base.aliases import Pair
from rdwald._base.numbers import format_short
from rdwald._base.public import Label
from rdwald._core.worst_bias import Bound
from rdwald._curvature.bounds import Curvature, CurvatureBounds
from rdwald._inputs.description import Description
from rdwald._inputs.design import Design

Shown: TypeAlias = float | Pair | None


@dataclass(frozen=True)
class Allowance:
    """A fit's bounds on curvature. Where it has none, most methods have nothing to say."""

    design: Design
    description: Description
    asked: Curvature | None
    used: Curvature | None  # with every bound settled
    rests_on_no_bend: bool  # whether some cell reaches across a wide gap without a bound

    @property
    def bounds(self) -> list[Bound | None]:
        """Each cell's bounds, or nothing where no cell has any."""
        if self.used is None:
            return []
        return [self.used.bound(cell, self.design) for cell in range(len(self.used.limits))]

    @property
    def is_fallback(self) -> bool:
        """Whether the fit turned to the rule of thumb by itself, beside a gap and a bend."""
        return self.used is not None and self.asked is None

    def by_label(self, labels: Sequence[Label]) -> Shown | dict[Label, Shown]:
        """Return the one bound, or each cell's where they differ. A fuzzy design's are pairs."""
        shown: list[Shown] = []
        for bound in self.bounds:
            shown.append(bound and (bound[:2] if self.design.fuzzy else bound.outcome))
        if len(set(shown)) > 1:
            return dict(zip(labels, shown, strict=True))
        return shown[0] if shown else None

    def on_trend(self, cell: int, *, of_treatment: bool) -> float:
        """Return the bound on the trend that an RD plot shows, or zero where there is none."""
        if self.used is None or (bound := self.bounds[cell]) is None:
            return 0.0
        if of_treatment:
            return bound.treatment
        return 0.0 if self.design.target.of_indicators else bound.outcome

    def _text(self, bound: Bound | None) -> str:
        if bound is None:
            return "none"
        of_treatment = f" (treatment {format_short(bound.treatment)})" if self.design.fuzzy else ""
        return format_short(bound.outcome) + of_treatment

    def in_footer(self) -> str:
        """Give each cell's bound, with the treatment's in brackets."""
        texts = list(map(self._text, self.bounds))
        return "; ".join(texts[:1] if len(set(texts)) == 1 else texts)

    def _origins(self) -> dict[str, bool]:
        """Say, for each variable that has a bound, whether that is the rule of thumb."""
        description = self.description
        variable = description.captions.variable
        asked = (
            [CurvatureBounds()] * description.cell_count
            if self.asked is None
            else self.asked.limits
        )
        origins = {}
        for cell, limits in enumerate(asked):
            outcome, treatment = limits or CurvatureBounds()
            origins[variable(description.outcome_names[description.outcome_of(cell)])] = (
                outcome is None
            )
            if self.design.fuzzy:
                name = variable(description.treatment)
                origins[name] = origins.get(name, False) or treatment is None
        return origins

    def notes(self) -> Iterator[str]:
        """Say what the limits rest on, for any reader."""
        if self.rests_on_no_bend:
            where = "The" if self.used is None else "Where there is no bound, the"
            yield (
                f"There is a wide gap at the cutoff. {where} observations outside it show no bend "
                "in the trend, and the limits rest on there being none inside it."
            )
        if self.used is None:
            return
        if self.is_fallback:
            where = "" if self.description.cell_count == 1 else " for some outcome or group"
            yield f"There is a gap at the cutoff, and the trend bends{where}."
        origins = self._origins()
        rule = "the rule of thumb from global quartics"
        which = f", which is {rule}" if all(origins.values()) else ""
        yield (
            "Limits and tests allow for the worst bias under the bound on the second "
            f"derivative{which}."
        )
        if any(origins.values()) and not which:
            estimated = " and ".join(name for name in origins if origins[name])
            yield f"For {estimated} the bound is {rule}, and otherwise it was chosen."
        if self.description.covariates or self.description.absorbed:
            yield "The bound is on the outcome net of the covariates."
        yield "The data cannot verify that bound."

    def advice(self) -> Iterator[str]:
        """Say what the analyst can do next."""
        if self.used is not None:
            undo = " curvature=False leaves the bias out." if self.is_fallback else ""
            yield f"curvature_sensitivity() shows how the band depends on it.{undo}"
        elif self.rests_on_no_bend:
            yield "curvature='auto' gives limits that allow for a bend."

    def works(self) -> Iterator[str]:
        """Name the works that a paper should cite."""
        if self.used is None:
            return
        years = "2018, 2020" if any(self._origins().values()) else "2018"
        works = [f"Armstrong and Kolesár ({years})"]
        if self.design.fuzzy:
            works.append("Noack and Rothe (2024)")
        yield f"The allowance for bias follows {' and '.join(works)}."
