"""The research design, checked for consistency."""

from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any, get_args

import numpy as np
import pandas as pd

from rdwald._base.arguments import check_choice, check_flag, check_number
from rdwald._base.choices import Side
from rdwald._estimands.base import Estimand
from rdwald._estimands.registry import find_estimand
from rdwald._exceptions import RDError

DAY = pd.Timedelta(days=1)


@dataclass(frozen=True)
class Design:
    cutoff: float | str  # a date is kept in ISO form
    estimand: str
    fuzzy: bool
    kink: bool
    slope_change: float | None
    treated: str
    at_cutoff: str
    donut: float

    @property
    def target(self) -> Estimand:
        return find_estimand(self.estimand, self.kink)

    @property
    def dated(self) -> bool:
        return isinstance(self.cutoff, str)

    @property
    def known_change(self) -> float:
        """What stands for the first stage in a sharp design."""
        return self.slope_change or (1.0 if self.treated == "above" else -1.0)

    def is_below(self, distance: Any) -> Any:
        """Whether a signed distance, or each of an array of them, counts as below the cutoff."""
        return distance < 0 if self.at_cutoff == "above" else distance <= 0

    def position(self, distance: Any) -> Any:
        """The running variable's value at a distance, or at an array of them, from the cutoff."""
        if isinstance(self.cutoff, str):
            return pd.Timestamp(self.cutoff) + pd.to_timedelta(distance, unit="D").round("s")
        return self.cutoff + distance

    @property
    def title(self) -> str:
        kind = "kink" if self.kink else "discontinuity"
        return f"{'Fuzzy' if self.fuzzy else 'Sharp'} regression {kind}"


def check_cutoff(value: Any, name: str = "cutoff") -> float | str:
    if isinstance(value, str | date | np.datetime64):
        try:
            stamp = pd.to_datetime(value, format="ISO8601") if isinstance(value, str) else value
            stamp = pd.Timestamp(stamp)
        except ValueError:
            stamp = pd.NaT
        if stamp is pd.NaT or (isinstance(value, str) and value.count("-") < 2):
            raise RDError(f"{name} must be a number, a date or 'YYYY-MM-DD', not {value!r}.")
        return str(stamp.isoformat().removesuffix("T00:00:00"))
    return check_number(name, float(str(value)) if isinstance(value, np.float32) else value)


def check_distance(name: str, value: Any, dated: bool) -> float:
    """A distance along the running variable: in days where that is a date."""
    if isinstance(value, timedelta | np.timedelta64):
        if not dated:
            raise RDError(f"{name} is a time span, but the running variable is not a date.")
        value = pd.Timedelta(value) / DAY
    distance = check_number(name, value)
    if distance < 0:
        raise RDError(f"{name} is a distance from the cutoff and cannot be negative: {value!r}.")
    return distance


def in_zone(stamp: pd.Timestamp, zone: Any, otherwise: str) -> pd.Timestamp:
    """A time without a zone is read in ``zone``. One that has a zone needs one to compare with."""
    if stamp.tz is None:
        return stamp.tz_localize(zone)
    if zone is None:
        raise RDError(otherwise)
    return stamp


def check_design(
    *,
    fuzzy: bool,
    cutoff: object,
    estimand: object,
    kink: object,
    slope_change: object,
    treated: object,
    at_cutoff: object,
    donut: object,
) -> Design:
    cutoff, kink = check_cutoff(cutoff), check_flag("kink", kink)
    design = Design(
        cutoff,
        find_estimand(estimand, kink).name,
        fuzzy,
        kink,
        None if slope_change is None else check_number("slope_change", slope_change),
        check_choice("treated", treated, get_args(Side)),
        check_choice("at_cutoff", at_cutoff, get_args(Side)),
        check_distance("donut", donut, isinstance(cutoff, str)),
    )
    if slope_change is not None and (fuzzy or not design.kink):
        raise RDError(
            "slope_change is the policy's known change in slope in a sharp kink. It needs "
            "kink=True and no treatment variable."
        )
    if design.slope_change == 0:
        raise RDError("slope_change cannot be zero: the effect is divided by it.")
    if design.treated == "below" and (fuzzy or design.kink):
        raise RDError(
            "treated='below' applies to a sharp jump alone. With a treatment variable the data "
            "show who is treated, and in a sharp kink the sign of slope_change gives the direction."
        )
    return design
