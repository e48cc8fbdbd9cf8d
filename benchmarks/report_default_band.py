"""From default_band.csv to the manual's tables."""

from pathlib import Path

import pandas as pd
from markdown_tables import markdown, publish

HERE = Path(__file__).parent


def columns(table: pd.DataFrame, wanted: dict[str, tuple[str, str, int]], first: str) -> str:
    """Each title's measure from the cells of its kind. Slashes part a name's several cells."""
    found = {}
    for title, (kind, measure, digits) in wanted.items():
        rows = table[table["kind"] == kind].groupby("name", sort=False)[measure]
        found[title] = rows.agg(lambda v, d=digits: " / ".join(f"{each:.{d}f}" for each in v))
    return markdown(pd.DataFrame(found).rename_axis(first).reset_index())


def overview(table: pd.DataFrame) -> str:
    parts = {"hard": "Hard cases", "selection": "Weak jumps with strong selection"}
    data = (
        table["part"].map(parts).mask(table["part"].str.endswith("twin"), "Twins of real studies")
    )
    kinds = table["kind"].map({"quantile": "Quantiles", "cdf": "CDF", "mean": "Mean"})
    groups = table["coverage"].groupby([data.rename("Data"), kinds.rename("Band")], sort=False)
    found = groups.agg(Cells="size", Least="min", Average="mean", Most="max")
    return markdown(found.reset_index().sort_values("Data", kind="stable"))


def hard_cases(table: pd.DataFrame) -> str:
    wanted = {
        "Quantiles": ("quantile", "coverage", 3),
        "CDF": ("cdf", "coverage", 3),
        "Mean": ("mean", "coverage", 3),
        "Woodruff": ("quantile", "woodruff", 2),
        "Unbounded": ("quantile", "unbounded", 2),
        "Width": ("quantile", "median_over_studentized", 2),
        "Homogeneity": ("constant", "homogeneity", 3),
    }
    return columns(table[table["part"] == "hard"], wanted, "Case")


def selection(table: pd.DataFrame) -> str:
    wanted = {
        "Median F": ("quantile", "median_f", 0),
        "Quantiles": ("quantile", "coverage", 3),
        "CDF": ("cdf", "coverage", 3),
        "Mean": ("mean", "coverage", 3),
        "Unbounded": ("quantile", "unbounded", 2),
        "Width": ("quantile", "median_over_studentized", 2),
        "Homogeneity": ("constant", "homogeneity", 3),
    }
    return columns(table[table["part"] == "selection"], wanted, "Jump")


def twins(table: pd.DataFrame) -> str:
    rows = table[table["part"].str.endswith("twin")]
    wanted = {
        "Coverage": ("quantile", "coverage", 3),
        "Woodruff": ("quantile", "woodruff", 2),
        "Unbounded": ("quantile", "unbounded", 2),
        "Width": ("quantile", "median_over_studentized", 2),
        "Homogeneity": ("constant", "homogeneity", 3),
    }
    return columns(rows, wanted, "Study and outcome")


def beside_the_release(table: pd.DataFrame) -> str:
    wanted = {
        "Average width": ("quantile", "median_over_released", 2),
        "Median width": ("quantile", "median_typical_over_released", 2),
    }
    widths = columns(table[table["median_over_released"].notna()], wanted, "Case")
    rows = table[table["part"] == "paper"]
    design = rows["name"].str.split(",").str[0].rename("The paper's design")
    lost = {test: rows[f"{test}_released"] - rows[test] for test in ("nullity", "homogeneity")}
    power = {
        "Cells": rows.groupby(design, sort=False).size(),
        "Least share unchanged": rows["kept"].groupby(design).min(),
        "Most power lost, no effect": lost["nullity"].groupby(design).max(),
        "Most power lost, homogeneity": lost["homogeneity"].groupby(design).max(),
    }
    return f"{widths}\n{markdown(pd.DataFrame(power).reset_index())}"


def report() -> None:
    table = pd.read_csv(HERE / "default_band.csv", dtype={"name": str})
    for part in (overview, hard_cases, selection, twins, beside_the_release):
        publish("coverage.md", part.__name__.replace("_", " "), part(table))


if __name__ == "__main__":
    report()
