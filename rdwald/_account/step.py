"""The record of one step that can move a number."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

from rdwald._base.works import Basis, Work, cited

ChosenBy: TypeAlias = Literal["user", "default", "data"]


@dataclass(frozen=True)
class Step:
    """One choice in a fit: what was chosen, by whom, why, and on which published work."""

    name: str  # the label of its row in a table
    choice: str  # the entry in that row
    chosen_by: ChosenBy
    words: str = ""  # a phrase for a note, without its source
    reason: str = ""  # what made the data choose so, as a clause
    basis: Basis = "published"
    source: tuple[Work, ...] = ()  # a textbook step has none
    detail: str = ""  # a fuller entry for the analyst's summary, where there is one
    by_cell: tuple[str, ...] = ()  # the entry of each outcome and group, where those can differ
    notes: tuple[str, ...] = ()  # full sentences for a note

    @property
    def cited(self) -> str:
        """The words, with the source in brackets."""
        return cited(self.words, self.source, self.basis)


def user_if(differs_from_default: object) -> ChosenBy:
    """Return who chose an option. Its default value counts as the default, even if typed."""
    return "user" if differs_from_default else "default"


def yes_or_no(holds: object) -> str:
    return "Yes" if holds else "No"
