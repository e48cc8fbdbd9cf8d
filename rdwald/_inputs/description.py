"""What the data are called, and which rows were left out. It holds no row.

A *cell* is one outcome in one group. Cells are numbered by outcome, and then by group.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import product
from typing import Any

from rdwald._base.arguments import suggestion
from rdwald._exceptions import RDError
from rdwald._inputs.columns import crossed_label, simple_label

_LISTED = 6


@dataclass(frozen=True)
class Absorbed:
    """Fixed effects that are not held as dummies."""

    name: str
    levels: int
    dummies: list[str]  # their names, if they are few enough to be made for a balance check
    position: int  # how many of the other covariates would come before those


@dataclass(frozen=True)
class Description:
    formula: str | None
    outcome: str  # several are joined by commas
    running: str
    treatment: str | None
    covariates: list[str]
    weights: str | None
    by: str | None
    groups: list[Any]
    nobs: int
    dropped: dict[str, int]
    missing: str
    notes: list[str]
    cluster: str | None = None
    cautions: tuple[tuple[str, str], ...] = ()  # a role, and how its column was read
    reduced: bool = False  # the effects are those of crossing the cutoff
    outcomes: tuple[str, ...] = ()  # empty for one
    absorbed: tuple[Absorbed, ...] = ()
    sizes: tuple[int, ...] = ()  # each group's rows, with any outcome
    ways: int = 1  # of clustering
    selected: str | None = None  # the one group that was kept, in words

    @property
    def outcome_names(self) -> tuple[str, ...]:
        return self.outcomes or (self.outcome,)

    @property
    def group_count(self) -> int:
        return len(self.groups) or 1

    @property
    def cells(self) -> list[tuple[Any, ...]]:
        """Each cell's outcome and group, where there are such."""
        return list(product(*(axis for axis in (self.outcomes, self.groups) if axis)))

    @property
    def cell_labels(self) -> list[str]:
        return [crossed_label(cell) for cell in self.cells]

    def cells_of(self, outcome: int) -> slice:
        return slice(outcome * self.group_count, (outcome + 1) * self.group_count)

    def in_cell(self, index: int, *, outcome: bool = True) -> str:
        """The start of a message about one cell."""
        number, group = divmod(index, self.group_count)
        places = [f"for {self.outcomes[number]!r}"] if self.outcomes and outcome else []
        if self.by is not None:
            places.append(f"in the group {self.by} = {self.groups[group]!r}")
        text = " ".join(places)
        return f"{text[0].upper()}{text[1:]}: " if text else ""

    @contextmanager
    def naming_cell(self, index: int) -> Iterator[None]:
        try:
            yield
        except RDError as error:
            raise RDError(f"{self.in_cell(index)}{error}") from None

    def find_group(self, label: Any) -> int:
        if not self.groups:
            raise RDError(f"There is no group {label!r}: the model was built without by=.")
        return find_label(label, self.groups, "group")

    def find_outcome(self, name: Any) -> int:
        return find_label(name, self.outcome_names, "outcome")


def label_position(label: Any, known: Sequence[Any]) -> int | None:
    """A label may be given as it prints, and a crossed one as a tuple."""
    if isinstance(label, tuple):
        label = crossed_label([simple_label(part) for part in label])
    label, texts = simple_label(label), [str(each) for each in known]
    if label in known:
        return list(known).index(label)
    return texts.index(str(label)) if str(label) in texts else None


def find_label(label: Any, known: Sequence[Any], kind: str) -> int:
    position = label_position(label, known)
    if position is None:
        listed = ", ".join(map(repr, known[:_LISTED])) + (", ..." if len(known) > _LISTED else "")
        raise RDError(
            f"{label!r} is not one of the fit's {kind}s, which are {listed}."
            f"{suggestion(label, known)}"
        )
    return position
