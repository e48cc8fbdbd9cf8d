"""The argument ``curvature``: bounds on second derivatives, some of which the data may set."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rdwald._base.aliases import Array
from rdwald._base.arguments import check_choice, check_number
from rdwald._core.weights import Smoother
from rdwald._core.worst_bias import Bound
from rdwald._estimands.registry import names_where
from rdwald._exceptions import RDError
from rdwald._inputs.description import Description
from rdwald._inputs.design import Design


class Limits(NamedTuple):
    """One cell's bounds. None stands for the rule of thumb."""

    outcome: float | None = None
    treatment: float | None = None


@dataclass(frozen=True)
class Curvature:
    limits: tuple[Limits, ...]  # for each cell

    @classmethod
    def by_rule_of_thumb(cls, cells: int) -> "Curvature":
        return cls((Limits(),) * cells)

    @property
    def has_numbers(self) -> bool:
        """Whether any bound is a number, and so not left to the rule of thumb."""
        return any(own != Limits() for own in self.limits)

    def bound(self, cell: int, design: Design) -> Bound:
        outcome, treatment = self.limits[cell]
        assert outcome is not None
        return Bound(outcome, (treatment or 0.0) if design.fuzzy else 0.0, design.step)

    def with_outcomes(self, bounds: Iterable[float | None]) -> "Curvature":
        """Return other bounds on each cell's outcome, beside the same ones on the treatment."""
        pairs = zip(bounds, self.limits, strict=True)
        return Curvature(tuple(Limits(outcome, own.treatment) for outcome, own in pairs))

    def take(self, cells: Array) -> "Curvature":
        return Curvature(tuple(self.limits[cell] for cell in cells))


def check_bound(name: str, value: Any) -> float | None:
    if isinstance(value, str):
        check_choice(f"{name} (or a number)", value, ("auto",))
        return None
    bound = check_number(name, value)
    if bound < 0:
        raise RDError(f"{name} bounds the size of a second derivative, and cannot be negative.")
    return bound


def _limits(value: Any, design: Design) -> Limits:
    if not isinstance(value, list | tuple) and not np.ndim(value):
        return Limits(check_bound("curvature", value))
    if len(value) != 2 or not design.fuzzy:
        raise RDError(
            "curvature is one bound for both sides. In a fuzzy design it may be a pair, for the "
            f"outcome and the treatment. It cannot be {value!r} here."
        )
    outcome, treatment = value
    return Limits(check_bound("curvature", outcome), check_bound("curvature", treatment))


def _by_outcome(value: Any, description: Description) -> list[Any]:
    names = description.outcome_names
    if not isinstance(value, Mapping):
        return [value] * len(names)
    given = {description.find_outcome(name): own for name, own in value.items()}
    for number, name in enumerate(names):
        if number not in given:
            raise RDError(f"curvature has no bound for the outcome {name!r}. Give one, or 'auto'.")
    return [given[number] for number in range(len(names))]


def check_curvature(value: Any, design: Design, description: Description) -> Curvature | None:
    if value is None or value is False:
        return None
    if not design.target.allows_for_bias:
        raise RDError(f"curvature is for estimand={names_where(lambda e: e.allows_for_bias)}.")
    limits = [_limits(own, design) for own in _by_outcome(value, description)]
    cells = tuple(limits[description.outcome_of(cell)] for cell in range(description.cell_count))
    return Curvature(cells)


def check_fit_under_bound(smoother: Smoother, rule: str | None) -> None:
    """Refuse the options that a bound does not go with."""
    if not smoother.order:
        raise RDError("curvature bounds the second derivative, so the fit needs degree=1 or more.")
    if rule not in (None, "mse"):
        raise RDError(
            f"With curvature, the bandwidth minimises the worst mean squared error, so "
            f"bandwidth={rule!r} does not apply. Leave it out, or give a number."
        )
