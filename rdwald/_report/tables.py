"""Plain tables as text, LaTeX, HTML and CSV. Users' text stays text in each."""

import csv
import html
import io
import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass

WIDTH = 80
_NUMBER = re.compile(r"<?-?(\d+(\.\d+)?(e[+-]\d+)?|inf)")
_LATEX = str.maketrans(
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


@dataclass(frozen=True)
class Table:
    """Rows of text. With a header, the columns after the first hold numbers.

    A row of one cell is then a heading for those below it.
    """

    rows: list[list[str]]
    header: list[str] | None = None
    spans: tuple[str, ...] = ()  # headings, each over a pair of the last columns
    footer: Sequence[list[str]] = ()  # a label, and one text across the other columns

    @property
    def unspanned(self) -> int:
        return len(self.header or ()) - 2 * len(self.spans)


def printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


def wrap(text: str, indent: str = "", hanging: str = "") -> list[str]:
    return textwrap.wrap(printable(text), WIDTH, initial_indent=indent, subsequent_indent=hanging)


def _pairs_text(rows: list[list[str]]) -> list[str]:
    """Two pairs to a line where they fit."""
    lines: list[str] = []
    pad, half = max(len(key) for key, _ in rows) + 2, WIDTH // 2
    open_line = False
    for key, value in rows:
        entry = wrap(value, f"{key}:".ljust(pad), " " * pad) or [f"{key}:"]
        short = len(entry) == 1 and len(entry[0]) < half
        if short and open_line:
            lines[-1] = lines[-1].ljust(half + 1) + entry[0]
        else:
            lines += entry
        open_line = short and not open_line
    return lines


def as_text(table: Table) -> list[str]:
    if table.header is None:
        return _pairs_text(table.rows)
    rows = [[printable(cell) for cell in row] for row in (table.header, *table.rows)]
    full = [row for row in rows if len(row) > 1]
    first, *widths = (max(map(len, column)) for column in zip(*full, strict=True))
    first = min(first, WIDTH - sum(widths) - len(widths))
    spare = (WIDTH - first - sum(widths)) // len(widths)
    widths = [width + spare for width in widths]
    first, lines = WIDTH - sum(widths), []
    if table.spans:
        start = table.unspanned - 1
        pairs = [sum(widths[i : i + 2]) for i in range(start, len(widths), 2)]
        lines.append("".join(map(str.rjust, table.spans, pairs)).rjust(WIDTH))
    for index, (label, *cells) in enumerate(rows):
        if len(label) > first or not cells:
            lines += wrap(label)
            label = ""
        if cells:
            lines.append((label.ljust(first) + "".join(map(str.rjust, cells, widths))).rstrip())
        if index == 0:
            lines.append("-" * WIDTH)
    if table.footer:
        lines.append("-" * WIDTH)
    for label, text in table.footer:
        fits = len(label) + len(text) < WIDTH
        lines += (
            [label + text.rjust(WIDTH - len(label))] if fits else wrap(f"{label}: {text}", "", "  ")
        )
    return lines


def latex_text(text: str) -> str:
    return printable(text).translate(_LATEX).replace("--", "-{}-")


def _latex_number(text: str) -> str:
    interval = text.startswith("[") and text.endswith("]")
    if not all(map(_NUMBER.fullmatch, text[1:-1].split(", ") if interval else [text])):
        return latex_text(text)
    text = re.sub(r"e\+?(-?)0*(\d+)", r"\\times 10^{\1\2}", text).replace("inf", r"\infty")
    return f"${text}$".replace(", ", r",\ ")


def _pairs_latex(rows: list[list[str]]) -> list[str]:
    """Two pairs to a line, across the width of the text."""
    cells = [latex_text(cell) for row in rows for cell in row]
    lines = [" & ".join(cells[i : i + 4]) + r" \\" for i in range(0, len(cells), 4)]
    pair = r"p{0.21\linewidth}@{}p{0.29\linewidth}@{}"
    return [rf"\begin{{tabular}}{{@{{}}{pair * 2}}}", r"\toprule", *lines, r"\end{tabular}"]


def as_latex(table: Table) -> list[str]:
    if table.header is None:
        return _pairs_latex(table.rows)
    count = len(table.header)
    columns = r"@{\extracolsep{\fill}}l" + "r" * (count - 1) + "@{}"
    lines = [rf"\begin{{tabular*}}{{\linewidth}}{{{columns}}}", r"\toprule"]
    if table.spans:
        cells = [rf"\multicolumn{{2}}{{c}}{{{latex_text(span)}}}" for span in table.spans]
        starts = range(table.unspanned + 1, count, 2)
        lines.append(" & ".join([""] * table.unspanned + cells) + r" \\")
        lines.append(" ".join(rf"\cmidrule{{{i}-{i + 1}}}" for i in starts))
    lines += [" & ".join(map(latex_text, table.header)) + r" \\", r"\midrule"]
    for label, *numbers in table.rows:
        if numbers:
            lines.append(" & ".join([latex_text(label), *map(_latex_number, numbers)]) + r" \\")
        else:
            heading = rf"\multicolumn{{{count}}}{{@{{}}l}}{{\emph{{{latex_text(label)}}}}} \\"
            lines += [r"\addlinespace", heading]
    lines += [r"\midrule"] if table.footer else []
    for label, text in table.footer:
        # A box of no width does not widen any column, and a long text wraps inside it.
        both = rf"\parbox[t]{{\linewidth}}{{{latex_text(label)}\hfill {_latex_number(text)}\strut}}"
        lines.append(rf"\multicolumn{{{count}}}{{@{{}}l}}{{\makebox[0pt][l]{{{both}}}}} \\")
    return [*lines, r"\bottomrule", r"\end{tabular*}"]


def as_html(table: Table) -> list[str]:
    count = len(table.header or table.rows[0])

    def row(cells: list[str], tag: str) -> str:
        side = "left" if table.header is None else "right"
        rest = "".join(
            f'<{tag} style="text-align:{side}">{html.escape(c)}</{tag}>' for c in cells[1:]
        )
        span = f' colspan="{count}"' if len(cells) == 1 else ""
        if table.header is not None and len(cells) == 2 and count > 2:
            rest = rest.replace(f"<{tag} ", f'<{tag} colspan="{count - 1}" ', 1)
        return f'<tr><th{span} style="text-align:left">{html.escape(cells[0])}</th>{rest}</tr>'

    head = [] if table.header is None else [row(table.header, "th")]
    if table.spans:
        spans = "".join(f'<th colspan="2">{html.escape(span)}</th>' for span in table.spans)
        head.insert(0, f'<tr><th colspan="{table.unspanned}"></th>{spans}</tr>')
    head = ["<thead>", *head, "</thead>"] if head else []
    return [
        "<table>",
        *head,
        "<tbody>",
        *(row(r, "td") for r in (*table.rows, *table.footer)),
        "</tbody>",
        "</table>",
    ]


def _csv_cell(text: str) -> str:
    """A leading apostrophe stops a spreadsheet from running text as a formula."""
    text = printable(text)
    is_number = _NUMBER.fullmatch(text) and "inf" not in text
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) and not is_number else text


def as_csv(table: Table) -> str:
    rows = table.rows
    if table.header is not None:
        above = [""] * table.unspanned + [f"{span} " for span in table.spans for _ in range(2)]
        rows = [
            [span + name for span, name in zip(above, table.header, strict=True)],
            *rows,
            *table.footer,
        ]
    stream = io.StringIO()
    writer = csv.writer(stream, quoting=csv.QUOTE_ALL, lineterminator="\n")
    writer.writerows([_csv_cell(cell) for cell in row] for row in rows)
    return stream.getvalue()
