"""Hold every public estimate to its known truth, in processes that mix their features at random.

Consistency is judged on one large sample of each of 200 processes, which takes a quarter of an hour
on two cores. Coverage is judged on small samples of the first 30, in about an hour.
"""

from collections.abc import Iterator
from functools import partial

import consistency
import mixed_coverage
import pandas as pd
from markdown_tables import markdown, publish
from mixed import Process
from mixed_estimates import estimates_of
from runs import LEAST_COVERAGE, Cell, main

CONSISTENCY_PROCESSES = 200
COVERAGE_PROCESSES = 30


def cells() -> Iterator[Cell]:
    for part, count, prepare in (
        ("consistency", CONSISTENCY_PROCESSES, consistency.prepare),
        ("coverage", COVERAGE_PROCESSES, mixed_coverage.prepare),
    ):
        for process in map(Process.drawn, range(count)):
            n = consistency.N if part == "consistency" else process.n
            name = f"{process.number}, {process}"
            for estimate in estimates_of(process):
                prepared = partial(prepare, process, estimate)
                yield Cell(part, name, n, estimate.name, prepared, family=f"{part} {name}")


def report(table: pd.DataFrame) -> None:
    large, small = (
        table[table["part"] == part].groupby("kind", sort=False)
        for part in ("consistency", "coverage")
    )
    columns = {
        "Large samples": large.size(),
        "Failures": large["failure"].sum().astype(int),
        "Small samples": small.size(),
        "Median coverage": small["coverage"].median(),
        "Least coverage": small["coverage"].min(),
        "Most silent misses": small["silent miss"].max(),
    }
    summary = pd.concat(columns, axis=1).rename_axis("Estimate").reset_index()
    publish("coverage.md", "known truths", markdown(summary))
    titles = {"name": "Process", "n": "Observations", "kind": "Estimate", "coverage": "Coverage"}
    short = table[table["silent miss"] > 1 - LEAST_COVERAGE]
    publish("limits.md", "mixed shortfalls", markdown(short[list(titles)].rename(columns=titles)))
    titles = {"name": "Process", "kind": "Estimate", "median width": "Times the needed width"}
    wide = table[(table["failure"] == 1) & (table["median width"] > consistency.MOST_WIDTH)]
    wide = wide.assign(**{"median width": wide["median width"].map("{:.1f}".format)})
    publish("limits.md", "too wide", markdown(wide[list(titles)].rename(columns=titles)))


if __name__ == "__main__":
    main("known_truths", cells(), report, reps=500)
