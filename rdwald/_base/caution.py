"""A warning, as a result keeps it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TypeAlias

from rdwald._exceptions import RDWarning


@dataclass(frozen=True)
class Caution:
    """A warning that has been found, and may or may not have been given."""

    category: type[RDWarning]
    danger: str  # what may be wrong with the result, in full sentences
    advice: str = ""  # what the user can do about it

    def about(self, place: str) -> "Caution":
        """Start the danger with the outcome or group that it concerns."""
        return replace(self, danger=place + self.danger)


Cautions: TypeAlias = Iterator[Caution]
