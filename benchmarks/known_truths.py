"""Hold every public estimate to its known truth, in processes that mix their features at random.

Consistency is judged on one large sample of each of 200 processes, which takes a quarter of an hour
on two cores. Coverage is judged on small samples of the first 30, in about an hour and a half.
"""

from collections.abc import Iterator
from functools import cache, lru_cache, partial

import consistency
import numpy as np
import pandas as pd
from markdown_tables import markdown, publish
from mixed import Process, population
from mixed_estimates import Estimate, Study, estimates_of
from runs import Cell, Record, Replicate, holds, main, width

from rdwald import RDError

CONSISTENCY_PROCESSES = 200
COVERAGE_PROCESSES = 30
DRAWS = 499
LEAST_COVERAGE = 0.91
# The warnings that name a cause of low coverage. Others, as on a discrete outcome, excuse nothing.
CAUSES = {"FewClustersWarning", "FixedEffectsWarning", "StandardErrorWarning", "TailWarning"}


@lru_cache(maxsize=1)
def _study(process: Process, seed: int) -> Study:
    return Study(process, process.n, np.random.default_rng(seed), DRAWS)


def _coverage(process: Process, estimate: Estimate) -> Replicate:
    truths = {}

    def replicate(rng: np.random.Generator) -> Record:
        try:
            band, warnings = estimate.ask(_study(process, int(rng.integers(2**63))), 0.05)
        except RDError:
            return {"refused": 1, "silent miss": 0}
        points = tuple(band.get("threshold", band.index))
        if points not in truths:
            truths[points] = estimate.truth(population(process), band)
        covers = holds(band, truths[points]).all()
        is_warned = bool(warnings & CAUSES)
        return {
            "refused": 0,
            "silent miss": not (covers or is_warned),
            "coverage": covers,
            "warned": is_warned,
            "unbounded": np.isinf(width(band)),
            "median width": width(band),
        }

    return replicate


@lru_cache(maxsize=1)
def _verdicts(process: Process) -> dict[str, consistency.Verdict]:
    return consistency.verdicts(process)


def _consistency(process: Process, estimate: Estimate) -> Replicate:
    @cache
    def judged() -> Record:
        verdict = _verdicts(process)[estimate.name]
        if verdict.is_failure:
            print(f"Process {process.number} ({process}): {estimate.name} {verdict.fault}")
        return {
            "failure": verdict.is_failure,
            "warned": bool(verdict.fault) and not verdict.is_failure,
            "median width": verdict.width,
        }

    return lambda rng: judged()


def cells() -> Iterator[Cell]:
    for part, count, prepare in (
        ("consistency", CONSISTENCY_PROCESSES, _consistency),
        ("coverage", COVERAGE_PROCESSES, _coverage),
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
    print(table[table["silent miss"] > 1 - LEAST_COVERAGE].to_string(index=False))


if __name__ == "__main__":
    main("known_truths", cells(), report, reps=500)
