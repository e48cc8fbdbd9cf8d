"""The one list of estimands."""

from collections.abc import Callable
from typing import Literal, TypeAlias

from rdwald._base.arguments import check_choice
from rdwald._estimands import cdf, mean, quantile, quantile_kink
from rdwald._estimands.base import Estimand
from rdwald._exceptions import RDError

ESTIMANDS: list[Estimand] = [
    quantile.QuantileJump(),
    quantile_kink.QuantileKink(),
    mean.Mean(),
    cdf.CDFJump(),
    cdf.CDFKink(),
]
EstimandName: TypeAlias = Literal["quantile", "mean", "cdf"]  # for editors; no check reads it


def find_estimand(name: object, kink: bool) -> Estimand:
    name = check_choice("estimand", name, list(dict.fromkeys(each.name for each in ESTIMANDS)))
    for each in ESTIMANDS:
        if each.name == name and (each.at_kink if kink else each.at_jump):
            return each
    raise RDError(f"estimand={name!r} is not defined at a {'kink' if kink else 'jump'}.")


def names_where(supports: Callable[[Estimand], object]) -> str:
    """The estimands that have some feature, for a message."""
    return " or ".join(dict.fromkeys(repr(each.name) for each in ESTIMANDS if supports(each)))
