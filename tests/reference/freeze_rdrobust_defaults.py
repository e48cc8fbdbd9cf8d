"""Freeze rdrobust 2.1.1's default output, for tests/test_means.py and tests/test_cutoffs.py.

pip install rdrobust==2.1.1, then run this file with RDWALD_REFERENCE_DATA set. It reads
simulated.csv and the scholarship data, and writes rdrobust_defaults.json.
"""

import json
import os
from itertools import product
from pathlib import Path

import pandas as pd
from rdrobust import rdrobust

HERE = Path(__file__).parent


def output(y, x, **options):
    fit = rdrobust(y, x, **options)
    coef, se, limits = fit.coef.to_numpy().ravel(), fit.se.to_numpy().ravel(), fit.ci.to_numpy()
    return {
        "bws": fit.bws.to_numpy().tolist(),
        "rows": [int(count) for count in fit.N_h],
        "conventional": [coef[0], se[0], *limits[0]],
        "robust": [coef[2], se[2], *limits[2]],
    }


def simulated():
    """With ``digits``, the running variable is rounded, so that rows and distances tie."""
    data = pd.read_csv(HERE / "simulated.csv")
    extras = [[], ["covs"], ["weights"], ["covs", "weights"]]
    arrays = {"covs": data[["z1", "z2"]], "weights": data["w"]}
    for digits, kink, fuzzy, extra in product((6, 3, 2), (0, 1), (False, True), extras):
        options = {name: arrays[name] for name in extra} | {"deriv": kink, "p": 1 + kink}
        if fuzzy:
            options["fuzzy"] = data["dose" if kink else "d"]
        case = {"digits": digits, "kink": bool(kink), "fuzzy": fuzzy, "extra": extra}
        yield {"case": case} | output(data["y"], data["x"].round(digits), **options)


def scholarship():
    data = pd.read_csv(Path(os.environ["RDWALD_REFERENCE_DATA"]) / "scholarship_cutoffs.csv.gz")
    for cutoff, rows in data.groupby("cutoff"):
        yield {"cutoff": cutoff} | output(rows["spadies_any"], rows["sisben_score"], c=cutoff)


if __name__ == "__main__":
    parts = [
        f'"{part.__name__}": [\n' + ",\n".join(map(json.dumps, part())) + "\n]"
        for part in (simulated, scholarship)
    ]
    (HERE / "rdrobust_defaults.json").write_text("{" + ",\n".join(parts) + "}\n")
