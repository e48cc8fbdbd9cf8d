"""From coverage.csv to the manual's tables and its plot of power.

paper_tables.csv holds the acceptance rates that Chiang, Hsu and Sasaki print.
"""

from collections.abc import Iterator
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from markdown_tables import DOCS, markdown, publish

from rdwald.simulate._hard import DISCRETE_CASES, ERROR_CASES, SAMPLING_CASES

HERE = Path(__file__).parent
KEY = ["design", "n", "parameter", "setting"]
MAIN = "fuzzy quantile RD"
OTHERS = [
    *(f"{kind} mean {design}" for design in ("RD", "kink") for kind in ("fuzzy", "sharp")),
    "sharp quantile RD",
    "fuzzy quantile kink",
    "sharp quantile kink",
    "group mean RD",
]
CURVES = [
    f"{name} {estimand}" for estimand in ("mean", "quantile") for name in ("Lee", "Ludwig-Miller")
]
SYMBOLS = {"beta": "β", "gamma": "\N{GREEK SMALL LETTER GAMMA}", "variance": "Σ₃₃"}


def load(path: Path) -> pd.DataFrame:
    """Our measures, with a `test` that the paper also reports and its figure for the cell."""
    ours = pd.read_csv(path)
    tests = {"size": "nullity", "power": "nullity", "coverage": "coverage"}
    ours["test"] = ours["measure"].map(
        tests | {f"homogeneity_{k}": "homogeneity" for k in ("size", "power")}
    )
    paper = pd.read_csv(HERE / "paper_tables.csv", dtype={"setting": float})
    paper["paper"] = paper["acceptance"].where(paper["test"] == "coverage", 1 - paper["acceptance"])
    return ours.merge(paper.drop(columns="acceptance"), on=[*KEY, "test"], how="left")


def select(table, designs, measures, variants=("default",)) -> pd.DataFrame:
    wanted = {"design": designs, "measure": measures, "variant": variants}
    return table[table[list(wanted)].isin(wanted).all(axis=1)]


def _judged(name: str, values: pd.Series, errors: pd.Series, low: float, high=np.inf) -> dict:
    beyond = np.maximum(low - values, values - high)
    return {
        "Case": name,
        "Target": f"{low:g} to {high:g}" if high < np.inf else f"at least {low:g}",
        "Measured": " to ".join(dict.fromkeys(f"{v:.3f}" for v in (values.min(), values.max()))),
        "Cells": len(values),
        "Outside": int((beyond > 1e-9).sum()),
        "Missed": int((beyond > 2 * errors + 1e-9).sum()),
    }


def targets(table: pd.DataFrame) -> Iterator[dict]:
    def level(name, rows, *bounds):
        values = rows["value"].where(~rows["measure"].str.endswith("size"), 1 - rows["value"])
        return _judged(name, values, rows["mc_error"], *bounds)

    def gain(name, rows, low):
        return _judged(name, rows["value"] - rows["paper"], rows["mc_error"], low)

    powers, both = ["power", "homogeneity_power"], ("default", "narrow grid")
    power = select(table, [MAIN], powers)
    yield level("Fuzzy quantile RD: coverage", select(table, [MAIN], ["coverage"]), 0.935, 0.975)
    yield level(
        "… true homogeneity accepted", select(table, [MAIN], ["homogeneity_size"]), 0.935, 0.985
    )
    yield gain("… power less the paper's", power, 0)
    yield level("… power, n = 1,000, β = 0.1", power.query("n == 1000 and setting == 0.1"), 0.8)
    strongest = power.query("n == 2000 and setting == 1 and test == 'homogeneity'")
    yield level(f"… homogeneity power, n = 2,000, {SYMBOLS['gamma']} = 1", strongest, 0.85)
    yield level("Eight other designs: coverage", select(table, OTHERS, ["coverage"]), 0.93, 0.975)
    yield level(
        "… true nulls accepted", select(table, OTHERS, ["size", "homogeneity_size"]), 0.93, 0.975
    )
    for design in OTHERS:
        yield gain(f"… power less the paper's, {design}", select(table, [design], powers), -0.03)
    yield level("Lee, Ludwig-Miller: mean", select(table, CURVES[:2], ["coverage"]), 0.925)
    yield level("… quantile band", select(table, CURVES[2:], ["coverage"]), 0.92)
    yield level(
        "Other errors and noncompliers", select(table, ERROR_CASES, ["coverage"], both), 0.93, 0.985
    )
    yield level("30 and 100 clusters", select(table, SAMPLING_CASES[:2], ["coverage"]), 0.93)
    yield level(
        "40 running values, one-sided, covariates, weights",
        select(table, SAMPLING_CASES[2:], ["coverage"]),
        0.93,
    )
    yield level("Discrete outcomes", select(table, DISCRETE_CASES, ["coverage"]), 0.935)
    yield level(
        "Weak jumps and no jump: coverage", select(table, ["weak jump"], ["coverage"]), 0.935
    )
    shares = select(table, ["weak jump"], ["inverted"], ["default", "inversion"])
    always = shares.loc[shares["value"] >= 0.99, [*KEY, "variant"]]
    inverted = table[table["measure"] == "size"].merge(always)
    yield level("… inversion test accepts a true null", inverted, 0.935, 0.965)
    widths = select(table, [MAIN, "sharp quantile RD"], ["width"], ["default", "inversion"])
    widths = widths.pivot(index=KEY, columns="variant", values="value").dropna()
    ratio = widths["inversion"] / widths["default"]
    yield _judged("Inverted over studentized width, strong jump", ratio, 0 * ratio, 1, 1.7)


def beside_the_paper(table: pd.DataFrame, designs: list[str]) -> pd.DataFrame:
    rows = table[table["design"].isin(designs) & table["test"].notna()]
    sources = {
        v: rows[rows["variant"] == v].set_index([*KEY, "test"]) for v in ("default", "recipe")
    }
    figures = pd.DataFrame(
        {v: part["value"] for v, part in sources.items()} | {"paper": sources["default"]["paper"]}
    )
    text = (
        figures.map(lambda v: "-" if pd.isna(v) else f"{v:.3f}").agg(" / ".join, axis=1).unstack()
    )
    names = {
        "coverage": "Coverage",
        "nullity": "No effect rejected",
        "homogeneity": "Homogeneity rejected",
    }
    text = text[[name for name in names if name in text]].rename(columns=names).reset_index()
    cell = text["parameter"].map(SYMBOLS) + " = " + text["setting"].map("{:g}".format)
    text.insert(
        0,
        "Process" if len(designs) > 1 else "Setting",
        text["design"] if len(designs) > 1 else cell,
    )
    return text.drop(columns=["design", "parameter", "setting"]).fillna("")


def hard_cases(table: pd.DataFrame) -> pd.DataFrame:
    columns = {}
    for title, measure, variant in (
        ("Coverage", "coverage", "default"),
        ("Coverage, 0.2 to 0.8", "coverage", "narrow grid"),
        ("Inverted", "inverted", "default"),
        ("Unbounded", "unbounded", "default"),
    ):
        rows = select(table, [*ERROR_CASES, *SAMPLING_CASES, *DISCRETE_CASES], [measure], [variant])
        columns[title] = rows.groupby("design", sort=False)["value"].agg(
            lambda v: " / ".join(map("{:.3f}".format, v))
        )
    return (
        pd.DataFrame(columns)
        .loc[columns["Coverage"].index]
        .fillna("")
        .rename_axis("Case")
        .reset_index()
    )


def plot_power(table: pd.DataFrame, path: Path) -> None:
    figure, axes = plt.subplots(1, 2, figsize=(9, 3.6), sharey=True, layout="constrained")
    for ax, test, parameter, n in zip(
        axes, ("nullity", "homogeneity"), ("beta", "gamma"), (1000, 2000), strict=True
    ):
        rows = table[(table["design"] == MAIN) & (table["test"] == test) & (table["n"] == n)]
        rows = rows[(rows["parameter"] == parameter) | (rows["setting"] == 0)]
        for label, variant, column, look in (
            ("rdwald's defaults", "default", "value", "o-"),
            ("The paper's recipe in rdwald", "recipe", "value", "s--"),
            ("The paper's tables", "default", "paper", "^:"),
        ):
            own = rows[rows["variant"] == variant]
            ax.plot(own["setting"], own[column], look, label=label)
        ax.set_xticks(rows["setting"].unique())
        ax.axhline(0.05, color="grey", linewidth=0.8)
        name = "no effect" if test == "nullity" else test
        ax.set(xlabel=SYMBOLS[parameter], title=f"Test of {name}, n = {n:,}", ylim=(0, 1))
    axes[0].set_ylabel("Share rejected at 5% (simulated)")
    axes[1].legend()
    figure.savefig(path, dpi=110)


def report(path: Path, *, to_manual: bool) -> None:
    table = load(path)
    reps, failed = table.drop_duplicates([*KEY, "variant"])[["reps", "failed"]].sum()
    counts = f"The study has {reps:,} replications, of which {failed:,} failed."
    summary = f"{markdown(pd.DataFrame(targets(table)))}\n{counts}\n"
    print(summary)
    if not to_manual:
        return
    parts = {name[0].upper() + name[1:]: [name] for name in (MAIN, "weak jump", *OTHERS)}
    parts["Lee and Ludwig-Miller"] = CURVES
    sections = [
        f"### {name}\n\n{markdown(beside_the_paper(table, d))}" for name, d in parts.items()
    ]
    publish("coverage.md", "targets", summary)
    publish("coverage.md", "hard cases", markdown(hard_cases(table)))
    publish("coverage.md", "paper", "\n".join(sections))
    plot_power(table, DOCS / "figures" / "power.png")


if __name__ == "__main__":
    report(HERE / "coverage.csv", to_manual=True)
