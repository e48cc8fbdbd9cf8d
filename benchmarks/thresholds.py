"""The simulations behind the defaults: when to invert, the HC type, and the degree for a kink.

Usage: python benchmarks/thresholds.py [--reps 300]. It rewrites its tables in the manual.
Its seeds are not those of run_coverage.py, which reports on the defaults chosen here.
"""

import argparse
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from markdown_tables import markdown, publish
from scipy import special

from rdwald import RDModel, RDWarning, simulate

SEED = 11


def covers(band: pd.DataFrame, truth: np.ndarray | float) -> bool:
    return bool(((band["lower"] <= truth) & (truth <= band["upper"])).all())


def endogenous(jump: float, estimand: str, number: int) -> tuple[float, bool, bool]:
    """No effect, and an error whose correlation with the taste for treatment is 0.95."""
    rng = np.random.default_rng([SEED, number])
    x, taste = rng.uniform(-1, 1, 4000), rng.uniform(size=4000)
    d = taste < 0.5 + jump * ((x >= 0) - 0.5)
    y = x + 0.95 * special.ndtri(taste) + 0.31 * rng.standard_normal(4000)
    with warnings.catch_warnings(action="ignore", category=RDWarning):
        res = RDModel(y, x, d, estimand=estimand).fit(seed=rng)
    bands = (res.conf_band(method=method) for method in ("studentized", "inversion"))
    return res.first_stage.fvalue, *(covers(band, 0.0) for band in bands)


def first_stage_table(reps: int) -> pd.DataFrame:
    rows = []
    for estimand in ("mean", "quantile"):
        for jump in (0.05, 0.15, 0.25, 0.35, 0.5):
            found = Parallel(-1)(delayed(endogenous)(jump, estimand, i) for i in range(reps))
            f, wald, inverted = np.array(found).T
            row = {"Estimand": estimand, "Jump": f"{jump}", "Median F": f"{np.median(f):.0f}"}
            row["Never invert"] = wald.mean()
            rows.append(
                row | {f"F < {k}": np.where(f < k, inverted, wald).mean() for k in (10, 30)}
            )
    return pd.DataFrame(rows)


def measures(process: simulate.Process, n: int, reps: int, **options: object) -> pd.Series:
    table = simulate.monte_carlo(process, n, reps, seed=SEED, n_jobs=-1, progress=False, **options)
    return table.set_index("measure")["value"]


def atom_table(reps: int) -> pd.DataFrame:
    def rounded(steps: int) -> simulate.Process:
        def draw(n: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
            x = rng.uniform(-1, 1, n)
            return {"x": x, "y": np.round(steps * (x / 4 + 0.6 * (x >= 0) + rng.normal(size=n)))}

        def effect(levels: np.ndarray) -> np.ndarray:
            return np.round(steps * (0.6 + special.ndtri(levels))) - np.round(
                steps * special.ndtri(levels)
            )

        return simulate.Process(draw, "y ~ x", effect)

    rows = []
    for steps in (2, 4, 8, 16, 32):
        default = measures(rounded(steps), 5000, reps)
        forced = measures(
            rounded(steps), 5000, reps, method="studentized", fit_options={"detrend": True}
        )
        row = {"Steps per s.d.": f"{steps}", "Never invert": forced["coverage"]}
        rows.append(row | {"Default": default["coverage"], "Share inverted": default["inverted"]})
    return pd.DataFrame(rows)


def option_table(reps: int) -> pd.DataFrame:
    curved = replace(simulate.lee(), effect=-0.43, model_options={"estimand": "mean", "kink": True})
    cases = [
        (name, process, n, "cov_type", kind)
        for name, process, n in (
            ("Ludwig-Miller mean", simulate.ludwig_miller(), 500),
            ("Fuzzy quantile RD", simulate.fuzzy_quantile_rd(), 500),
        )
        for kind in ("HC0", "HC2", "HC3")
    ] + [
        (name, process, 2000, *option)
        for name, process in (
            ("Sharp mean kink", simulate.paper_design("mean", kink=True)),
            ("Kink in Lee's curve", curved),
        )
        for option in (("degree", 1), ("degree", 2))
    ]
    rows = []
    for name, process, n, option, value in cases:
        found = measures(process, n, reps, fit_options={option: value})
        row = {"Process": name, "n": f"{n:,}", "Option": f"`{option}={value!r}`"}
        rows.append(row | {"Coverage": found["coverage"], "Width": found["width"]})
    return pd.DataFrame(rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--reps", type=int, default=300)
    reps = parser.parse_args().reps
    sections = {
        "Coverage by the first-stage F below which the band is inverted": first_stage_table(reps),
        "Coverage for a rounded outcome (sharp, n = 5,000)": atom_table(reps),
        "Covariance type and kink degree": option_table(reps),
    }
    text = "".join(f"**{title}**\n\n{markdown(table)}\n" for title, table in sections.items())
    text += f"Each figure is from {reps:,} replications.\n"
    print(text)
    publish("coverage.md", "defaults", text)
