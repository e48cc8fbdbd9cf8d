"""Time rdwald beside its peers in one run, and rewrite the manual's tables.

It needs the benchmark extra, a quiet machine and about five minutes. The largest sample needs 8 GB;
--quick leaves it out, repeats less, and only prints.
"""

import argparse
import os
import platform
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import rdrobust
import rdrobust_rust
from markdown_tables import markdown, publish

from rdwald import RDModel, simulate


def sample(n: int) -> pd.DataFrame:
    return simulate.fuzzy_quantile_rd(0.1).sample(n)


def band(data, estimand="quantile", method="auto", formula="y ~ x | d", **options):
    model = RDModel.from_formula(formula, data, estimand=estimand)
    return model.fit(**options).conf_band(method=method)


def medians(repeats: int, **tasks: Callable[[], object]) -> dict[str, float]:
    """The tasks take turns, so that a slow spell of the machine touches them all."""
    times = {name: [] for name in tasks}
    for _ in range(repeats + 1):
        for name, task in tasks.items():
            start = time.perf_counter()
            task()
            times[name].append(time.perf_counter() - start)
    return {name: float(np.median(found[1:])) for name, found in times.items()}


def peak(task: Callable[[], object]) -> int:
    tracemalloc.start()
    task()
    used = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return used


def seconds(value: float) -> str:
    return f"{value * 1000:.3g} ms" if value < 0.9995 else f"{value:.2f} s"


def row(task: str, ours: float, against: str, theirs: float) -> dict[str, str]:
    return {
        "Task": task,
        "Time": seconds(ours),
        "Against": against,
        "Its time": seconds(theirs),
        "Ratio": f"{ours / theirs:.2f}",
    }


def peer(module, data: pd.DataFrame) -> Callable[[], object]:
    y, x, d = (data[name].to_numpy().copy() for name in "yxd")
    return partial(module.rdrobust, y, x, c=0.0, fuzzy=d)


def small(repeats: int):
    data = sample(2000)
    t = medians(
        10 * repeats,
        ours=partial(band, data),
        woodruff=partial(band, data, method="woodruff"),
        theirs=peer(rdrobust, data),
    )
    yield row("Quantile band, n = 2,000", t["ours"], "rdrobust's mean", t["theirs"])
    yield row("Woodruff's band, n = 2,000", t["woodruff"], "the plain band", t["ours"])


def large(repeats: int):
    data, rng = sample(10**6), np.random.default_rng(1)
    data = data.assign(few=rng.integers(0, 1000, 10**6), many=rng.integers(0, 300_000, 10**6))
    t = medians(
        repeats,
        plain=partial(band, data),
        mean=partial(band, data, "mean"),
        rust=peer(rdrobust_rust, data),
        few=partial(band, data, cluster="few"),
        many=partial(band, data, cluster="many"),
        woodruff=partial(band, data, method="woodruff"),
        inversion=partial(band, data, method="inversion"),
        tenfold=partial(band, sample(10**7)),
    )
    yield row("Quantile band, n = 1 million", t["plain"], "rdrobust-rust's mean", t["rust"])
    yield row("Mean, n = 1 million", t["mean"], "rdrobust-rust's mean", t["rust"])
    for task, name in (
        ("Quantile band, n = 10 million", "tenfold"),
        ("1,000 clusters, n = 1 million", "few"),
        ("300,000 clusters, n = 1 million", "many"),
        ("Inverted band, n = 1 million", "inversion"),
        ("Woodruff's band, n = 1 million", "woodruff"),
    ):
        yield row(task, t[name], "the plain band at 1 million", t["plain"])


def dummies(repeats: int):
    data = sample(100_000).assign(g=np.random.default_rng(1).integers(0, 201, 100_000))
    columns = pd.get_dummies(data["g"], drop_first=True, dtype=float)
    design = np.column_stack([np.ones(len(data)), data[["x", "d"]], columns])
    t = medians(
        repeats,
        ours=partial(band, data, formula="y ~ x | d | C(g)"),
        theirs=partial(np.linalg.lstsq, design, data["y"].to_numpy(), rcond=None),
    )
    yield row("200 dummies, n = 100,000", t["ours"], "`numpy.linalg.lstsq`", t["theirs"])


def imports(repeats: int):
    def importing(names: str) -> Callable[[], object]:
        return partial(subprocess.run, [sys.executable, "-c", f"import {names}"], check=True)

    t = medians(
        2 * repeats, ours=importing("rdwald"), theirs=importing("pandas, patsy, scipy.special")
    )
    yield row("`import rdwald`", t["ours"], "pandas, patsy and scipy.special", t["theirs"])


def memory(quick: bool):
    cases = [
        (10**6, "defaults", {}),
        (10**6, "99 quantiles", {"quantiles": np.arange(1, 100) / 100}),
        (10**6, "`n_boot=250_000`", {"n_boot": 250_000}),
        (10**6, "a bandwidth that holds every row", {"bandwidth": 10.0}),
        (10**7, "defaults", {}),
    ]
    if not quick:
        cases.append((5 * 10**7, "defaults", {}))
    for n, label, options in cases:
        task = partial(band, sample(n), **options)
        used = peak(task)
        yield {
            "Rows": f"{n:,}",
            "Options": label,
            "Time": seconds(medians(3, task=task)["task"]),
            "Peak extra memory": f"{used / 1e6:,.0f} MB",
            "Times the three columns": f"{used / (24 * n):.1f}",
        }


def machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    name = next((s.split(": ")[1] for s in lines if s.startswith("model name")), platform.machine())
    return (
        f"Measured on {os.cpu_count()} cores ({name}), with Python {platform.python_version()}, "
        f"NumPy {np.__version__} and pandas {pd.__version__}."
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    quick = parser.parse_args().quick
    rows = [each for part in (small, large, dummies, imports) for each in part(3 if quick else 11)]
    text = f"{markdown(pd.DataFrame(rows))}\n{markdown(pd.DataFrame(memory(quick)))}\n{machine()}\n"
    print(text)
    if not quick:
        publish("speed.md", "timings", text)
