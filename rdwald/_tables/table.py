"""A printed table: its rows of text, and how they are divided to fit a page."""

import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

WIDTH = 80  # letters on a line of plain text
NUMBER = re.compile(r"<?-?(\d+(\.\d+)?(e[+-]\d+)?|inf)")
STARRED = re.compile(r"(-?\d[\d.e+-]*)(\*+)")
_LABEL_LETTERS = 28  # on a line of a centred table; longer texts wrap
_ENTRY_LETTERS = 14
_GAP = 2
_PAGE_ROWS = 36  # of estimates and standard errors, which leaves room for a header and a footer

Row: TypeAlias = list[str]


@dataclass(frozen=True)
class Table:
    """Rows of text. Each has a label and an entry for every column, or is a heading alone.

    A table without a header is a list of facts, each with one entry. Otherwise the entries stand
    to the right, and a row of the footer has one entry across all the columns. A ``centred`` table
    sets fits side by side, as a journal does, and its footer has an entry for each.
    """

    header: Sequence[Row]
    rows: Sequence[Row]
    footer: Sequence[Row] = ()
    spans: tuple[str, ...] = ()  # headings above the header, each over a pair of the last columns
    centred: bool = False

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Read a pickle. Until 0.4.0, centred tables had a class without spans."""
        vars(self).update({"centred": "spans" not in state} | state)
        if "spans" in state and "centred" not in state:
            vars(self).update(header=[state["header"]] if state["header"] else [])

    @property
    def sections(self) -> list[Sequence[Row]]:
        return [section for section in (self.header, self.rows, self.footer) if section]

    @property
    def column_count(self) -> int:
        return len(self.sections[0][0])

    @property
    def unspanned(self) -> int:
        """The number of columns before the first span."""
        return self.column_count - 2 * len(self.spans)

    @property
    def centred_widths(self) -> list[int]:
        """The widths in letters of the labels and of each column. Numbers never wrap."""
        full = [row for section in self.sections for row in section if len(row) > 1]
        labels, *columns = zip(*full, strict=True)
        label_width = _longest_line(labels, _LABEL_LETTERS)
        numbers = [row[1:] for row in self.rows if len(row) > 1] or [[""] * len(columns)]
        least = [max(map(len, map(balanced, own))) for own in zip(*numbers, strict=True)]
        room = (WIDTH - label_width) // len(columns) - _GAP
        letters = room if room >= max(_ENTRY_LETTERS, *least) else _ENTRY_LETTERS
        widths = [label_width]
        for column, own in zip(columns, least, strict=True):
            widths.append(max(own, _longest_line(column, max(own, letters))))
        return widths

    def _take(self, columns: Sequence[int]) -> "Table":
        def cut(rows: Sequence[Row]) -> list[Row]:
            kept = [[row[0], *(row[c] for c in columns if len(row) > 1)] for row in rows]
            return [row for row in kept if len(row) == 1 or any(row[1:])]

        return replace(self, header=cut(self.header), rows=cut(self.rows), footer=cut(self.footer))

    def blocks(self, width: int) -> list["Table"]:
        """Divide a centred table's columns evenly into the fewest tables that fit a width."""
        if not self.centred:
            return [self]
        widths = np.array(self.centred_widths)
        columns = np.arange(1, len(widths))
        for count in columns:
            parts = np.array_split(columns, count)
            if all(widths[0] + (widths[part] + _GAP).sum() <= width for part in parts):
                break
        return [self._take(part.tolist()) for part in parts]

    def pages(self) -> list["Table"]:
        """Divide a centred table's rows among pages. An estimate stays with its standard error."""
        if not self.centred:
            return [self]
        pages: list[list[Row]] = [[]]
        for row in self.rows:
            if len(pages[-1]) >= _PAGE_ROWS and row[0] and len(pages[-1][-1]) > 1:
                pages.append([])
            pages[-1].append(row)
        *first, last = pages
        return [*(replace(self, rows=rows, footer=()) for rows in first), replace(self, rows=last)]


def printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


def entry_lines(text: str, width: int) -> list[str]:
    """Wrap an entry. A word is broken only where it is longer than a label may be."""
    longest_word = max(map(len, printable(text).split()), default=1)
    return textwrap.wrap(printable(text), max(width, min(longest_word, _LABEL_LETTERS))) or [""]


def _longest_line(texts: Sequence[str], width: int) -> int:
    return max(len(line) for text in texts for line in entry_lines(text, width))


def balanced(entry: str) -> str:
    """Pad an entry on the left to offset its stars, so that the number itself is centred."""
    match = STARRED.fullmatch(entry)
    return " " * len(match[2]) + entry if match else entry
