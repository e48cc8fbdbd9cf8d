"""A table as LaTeX, for the ``booktabs`` package."""

import re
from collections.abc import Iterator, Sequence

from rdwald._tables.table import NUMBER, STARRED, Row, Table, entry_lines, printable

_WIDTH = 105  # letters, in small type between margins of an inch
_ESCAPES = str.maketrans(
    {character: rf"\{character}" for character in "&%$#_{}"}
    | {character: f"{{{character}}}" for character in "[]*"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "`": r"\textasciigrave{}",
        '"': "''",
    }
)


def latex_text(text: str) -> str:
    return printable(text).translate(_ESCAPES).replace("--", "-{}-")


def _number(text: str) -> str:
    """Set a number, a standard error or an interval as mathematics, and anything else as text."""
    is_enclosed = text[:1] + text[-1:] in ("[]", "()")
    numbers = text[1:-1].split(", ") if is_enclosed else [text]
    if not all(map(NUMBER.fullmatch, numbers)):
        return latex_text(text)
    text = re.sub(r"e\+?(-?)0*(\d+)", r"\\times 10^{\1\2}", text).replace("inf", r"\infty")
    return f"${text}$".replace(", ", r",\ ")


def _facts(rows: Sequence[Row]) -> list[str]:
    """Set two facts to a line, across the width of the text."""
    entries = [latex_text(entry) for row in rows for entry in row]
    lines = [" & ".join(entries[i : i + 4]) + r" \\" for i in range(0, len(entries), 4)]
    pair = r"p{0.21\linewidth}@{}p{0.29\linewidth}@{}"
    return [rf"\begin{{tabular}}{{@{{}}{pair * 2}}}", r"\toprule", *lines, r"\end{tabular}"]


def _wrapped(entry: str, width: int, alignment: str) -> str:
    """Set an entry of a centred table, with any stars beside its number."""
    if match := STARRED.fullmatch(entry):
        return rf"{_number(match[1])}\rlap{{$^{{{match[2]}}}$}}"
    lines = entry_lines(entry, width)
    if len(lines) == 1:
        return _number(entry) if alignment == "c" else latex_text(entry)
    stacked = r" \\ ".join(map(latex_text, lines))
    return rf"\begin{{tabular}}[t]{{@{{}}{alignment}@{{}}}}{stacked}\end{{tabular}}"


def _across(content: str, count: int) -> str:
    return rf"\multicolumn{{{count}}}{{@{{}}l}}{{{content}}}"


def _entries(table: Table, section: Sequence[Row], alignments: str) -> Iterator[list[str]]:
    """Yield the entries of each row in a section."""
    widths = table.centred_widths if table.centred else []
    for label, *entries in section:
        if not entries:
            heading = _across(rf"\emph{{{latex_text(label)}}}", len(alignments))
            yield [f"\\addlinespace\n{heading}"]
        elif table.centred:
            yield list(map(_wrapped, [label, *entries], widths, alignments))
        elif section is table.footer:
            # A box of no width does not widen any column, and a long text wraps inside it.
            both = rf"{latex_text(label)}\hfill {_number(*entries)}\strut"
            box = rf"\makebox[0pt][l]{{\parbox[t]{{\linewidth}}{{{both}}}}}"
            yield [_across(box, len(alignments))]
        else:
            entry = latex_text if section is table.header else _number
            yield [latex_text(label), *map(entry, entries)]


def _spans(table: Table) -> Iterator[str]:
    entries = [rf"\multicolumn{{2}}{{c}}{{{latex_text(span)}}}" for span in table.spans]
    yield " & ".join([""] * table.unspanned + entries) + r" \\"
    starts = range(table.unspanned + 1, table.column_count, 2)
    yield " ".join(rf"\cmidrule{{{start}-{start + 1}}}" for start in starts)


def _page(table: Table) -> Iterator[str]:
    alignments = "l" + ("c" if table.centred else "r") * (table.column_count - 1)
    margin = r"\quad" * table.centred  # for the last column's stars
    if table.centred:
        yield r"{\setlength{\tabcolsep}{3pt}%"
    columns = rf"@{{\extracolsep{{\fill}}}}{alignments}@{{{margin}}}"
    yield from (rf"\begin{{tabular*}}{{\linewidth}}{{{columns}}}", r"\toprule")
    if table.spans:
        yield from _spans(table)
    for number, section in enumerate(table.sections):
        if number:
            yield r"\midrule"
        yield from (" & ".join(row) + r" \\" for row in _entries(table, section, alignments))
    yield from (r"\bottomrule", r"\end{tabular*}" + "}" * table.centred)


def lines(table: Table) -> list[str]:
    """Return one ``tabular``, or several where a table is too wide or too tall for a page."""
    if not table.header:
        return _facts(table.rows)
    pages = [page for block in table.blocks(_WIDTH) for page in block.pages()]
    return [line for page in pages for line in (r"\par\medskip", *_page(page))][1:]
