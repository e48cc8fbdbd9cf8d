"""What a result says of its allowance for bias, in its attributes, tables and figures."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from rdwald._base.aliases import Pair
from rdwald._base.numbers import format_short
from rdwald._base.public import Label
from rdwald._core.worst_bias import Bound
from rdwald._curvature.bounds import Curvature
from rdwald._inputs.design import Design


@dataclass(frozen=True)
class Allowance:
    """A fit's bounds on curvature. Where it has none, each method has nothing to say."""

    design: Design
    asked: Curvature | None
    used: Curvature | None  # with every bound settled

    @property
    def bounds(self) -> list[Bound]:
        """Each cell's bounds."""
        if self.used is None:
            return []
        return [self.used.bound(cell, self.design) for cell in range(len(self.used.limits))]

    @property
    def is_unasked(self) -> bool:
        """Whether the fit turned to the rule of thumb by itself, beside a gap and a bend."""
        return self.used is not None and self.asked is None

    @property
    def is_given(self) -> bool:
        return self.asked is not None and self.asked.has_numbers

    def by_label(self, labels: Sequence[Label]) -> float | Pair | dict[Label, float | Pair] | None:
        """Return the one bound, or each cell's where they differ. A fuzzy design's are pairs."""
        shown = [(y, d) if self.design.fuzzy else y for y, d, _ in self.bounds]
        if len(set(shown)) > 1:
            return dict(zip(labels, shown, strict=True))
        return shown[0] if shown else None

    def on_trend(self, cell: int, *, of_treatment: bool) -> float:
        """Return the bound on the trend that an RD plot shows, or zero where there is none."""
        if self.used is None:
            return 0.0
        if of_treatment:
            return self.bounds[cell].treatment
        return 0.0 if self.design.target.of_indicators else self.bounds[cell].outcome

    def in_footer(self) -> str:
        """Give each cell's bound, with the treatment's in brackets."""
        texts = []
        for bound in self.bounds:
            text = format_short(bound.outcome)
            if self.design.fuzzy:
                text += f" (treatment {format_short(bound.treatment)})"
            texts.append(text)
        return "; ".join(texts[:1] if len(set(texts)) == 1 else texts)

    def notes(self) -> Iterator[str]:
        """Say what the limits rest on, for any reader."""
        if self.used is None:
            return
        if self.is_unasked:
            yield "There is a gap at the cutoff, and the trend bends."
        rule = "" if self.is_given else ", which is the rule of thumb from global quartics"
        yield (
            f"Limits and tests allow for the worst bias under the bound on the second "
            f"derivative{rule}. The data cannot verify that bound."
        )

    def advice(self) -> Iterator[str]:
        """Say what the analyst can do next."""
        if self.used is not None:
            undo = " curvature=False leaves the bias out." if self.is_unasked else ""
            yield f"curvature_sensitivity() shows how the band depends on it.{undo}"

    def works(self) -> Iterator[str]:
        """Name the works that a paper should cite."""
        if self.used is None:
            return
        works = [f"Armstrong and Kolesár ({'2018' if self.is_given else '2018, 2020'})"]
        if self.design.fuzzy:
            works.append("Noack and Rothe (2024)")
        yield f"The allowance for bias follows {' and '.join(works)}."
