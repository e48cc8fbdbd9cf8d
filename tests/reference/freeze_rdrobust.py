"""Freeze rdrobust 2.1.1's output on simulated data, for tests/test_peers.py.

pip install rdrobust==2.1.1, then run this file. It writes rdrobust.json and simulated.csv.
"""

import json
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from rdrobust import rdrobust

HERE = Path(__file__).parent


def simulate(n=1200):
    rng = np.random.RandomState(7)
    x, z1, z2 = rng.uniform(-1, 1, n), rng.standard_normal(n), rng.binomial(1, 0.4, n)
    d = (rng.uniform(size=n) < 0.15 + 0.7 * (x >= 0)).astype(int)
    dose = 2 * np.maximum(x, 0) + 0.2 * rng.standard_normal(n)
    y = np.sin(2 * x) + d + dose + 0.5 * z1 - z2 + (1 + x / 2) * rng.standard_normal(n)
    columns = {"y": y, "x": x, "d": d, "dose": dose, "z1": z1, "z2": z2, "w": rng.uniform(1, 3, n)}
    return pd.DataFrame(columns).round(6)


def cases():
    base = {"kernel": "triangular", "vce": "hc0", "deriv": 0, "p": 1, "h": 0.5, "b": 0.8}
    for kernel, vce in product(
        ("triangular", "epanechnikov", "uniform"), ("hc0", "hc1", "hc2", "hc3")
    ):
        yield base | {"kernel": kernel, "vce": vce}
    for (deriv, p), vce in product(((0, 0), (0, 2), (1, 1), (1, 2)), ("hc0", "hc2", "hc3")):
        yield base | {"deriv": deriv, "p": p, "vce": vce}
    for deriv, vce in product((0, 1), ("hc0", "hc2", "hc3")):
        yield base | {"deriv": deriv, "vce": vce, "covs": True}
        yield base | {"deriv": deriv, "vce": vce, "weights": True}
    yield base | {"h": [0.4, 0.6], "b": [0.7, 0.9]}
    yield base | {"h": 0.8, "b": 0.5}
    yield base | {"b": 0.5, "covs": True, "weights": True}
    for (deriv, fuzzy), vce in product(((0, "d"), (1, "dose")), ("hc0", "hc2", "hc3")):
        yield base | {"deriv": deriv, "fuzzy": fuzzy, "vce": vce, "p": 2}
    yield base | {"fuzzy": "d", "covs": True}


def run(data, case):
    arrays = {
        "covs": data[["z1", "z2"]],
        "weights": data["w"],
        "fuzzy": data.get(case.get("fuzzy")),
    }
    options = {key: arrays.get(key, value) for key, value in case.items()}
    fit = rdrobust(data["y"], data["x"], c=0, **options)
    coef, se = fit.coef.to_numpy().ravel(), fit.se.to_numpy().ravel()
    return {"case": case, "conventional": [coef[0], se[0]], "robust": [coef[2], se[2]]}


if __name__ == "__main__":
    simulate().to_csv(HERE / "simulated.csv", index=False)
    data = pd.read_csv(HERE / "simulated.csv")
    lines = ",\n".join(json.dumps(run(data, case)) for case in cases())
    (HERE / "rdrobust.json").write_text(f"[\n{lines}\n]\n")
