"""DataFrames as Markdown tables, and their places in the manual."""

from pathlib import Path

import pandas as pd

DOCS = Path(__file__).parents[1] / "docs"


def publish(page: str, name: str, text: str) -> None:
    """Replace what stands between a page's two markers of this name."""
    marker = f"<!-- {name} -->"
    before, _, after = (DOCS / page).read_text(encoding="utf-8").split(marker)
    (DOCS / page).write_text(f"{before}{marker}\n\n{text}\n{marker}{after}", encoding="utf-8")


def markdown(table: pd.DataFrame) -> str:
    def cell(value: object) -> str:
        if isinstance(value, float):
            return "" if pd.isna(value) else f"{value:.3f}"
        return str(value)

    rows = [list(table.columns), ["---"] * table.shape[1], *table.to_numpy(dtype=object).tolist()]
    return "".join("| " + " | ".join(map(cell, row)) + " |\n" for row in rows)
