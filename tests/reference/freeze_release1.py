"""How release1/ was made, with rdwald 0.1.0 installed and tests/ on the path. Never rewrite it."""

import gzip
import json
import pickle

import numpy as np
import pandas as pd
import released
from released import FOLDER

import rdwald


def write(name, content):
    with (FOLDER / name).open("xb") as file:
        file.write(gzip.compress(content, mtime=0))


def simulated(n=4000):
    rng = np.random.default_rng(1)
    x, z, taste = rng.uniform(-1, 1, n), rng.standard_normal(n), rng.uniform(size=n)
    school = rng.integers(0, 120, n)
    error = 0.6 * z + 0.2 * rng.standard_normal(120)[school] + 0.75 * rng.standard_normal(n)
    d, dose = taste < 0.07 + 0.86 * (x >= 0), 2 * np.maximum(x, 0) + 0.05 * rng.standard_normal(n)
    columns = {
        "y": x / 2 + x**2 / 4 + d + error,
        "bent": x / 2 + dose + error / 2,
        "count": rng.poisson(np.exp(0.5 + x / 3 + 0.4 * d)),
        "x": x,
        "day": pd.Timestamp("2001-09-01") + pd.to_timedelta(np.floor(200 * x), "D"),
        "d": d.astype(int),
        "weak": (taste < 0.4 + 0.2 * (x >= 0)).astype(int),
        "dose": dose,
        "z": z,
        "g": rng.choice(["F", "M"], n),
        "region": rng.choice(["east", "north", "west"], n),
        "school": school,
        "w": rng.integers(1, 4, n),
    }
    return pd.DataFrame(columns).to_csv(index=False, float_format="%.6f")


def freeze_files():
    found = {}
    for name, call in released.SAVED.items():
        results = released.run(*call, released.SAVED_ROWS)
        found[name] = {"numbers": released.numbers(results), "refits": released.refits(results)}
        results.save(FOLDER / f"{name}.rdw")
        results.save(FOLDER / f"{name}_bare.rdw", remove_data=True)
        write(f"{name}.pickle.gz", pickle.dumps(results))
        results.remove_data()
        write(f"{name}_bare.pickle.gz", pickle.dumps(results))
    return found


def freeze_other_objects():
    """Without pandas objects, whose pickles depend on its version."""
    columns = {name: released.data()[name].to_numpy()[:900] for name in ("y", "x", "d", "school")}
    model = rdwald.RDModel.from_formula("y ~ x | d", columns)
    results = model.fit(cluster="school", bandwidth=1, detrend=True, **released.THREE)
    objects = {
        "model": model,
        "params": results.params.tolist(),
        "test": results.test_nullity(0.9, method="studentized"),
        "first_stage": results.first_stage,
        "summary": results.summary(),
        "text": str(results.summary()),
        "classes": [getattr(rdwald, name) for name in rdwald.__all__ if name[0].isupper()],
    }
    write("objects.pickle.gz", pickle.dumps(objects))


def encoded(value):
    """Twelve digits are more than any comparison uses."""
    rounded = json.loads(json.dumps(value), parse_float=lambda text: float(f"{float(text):.12g}"))
    return json.dumps(rounded).encode()


if __name__ == "__main__":
    assert rdwald.__version__ == "0.1.0"
    write("simulated.csv.gz", simulated().encode())
    calls = {}
    for name, call in released.CALLS.items():
        results = released.run(*call)
        calls[name] = {"numbers": released.numbers(results), "refits": released.refits(results)}
    write("calls.json.gz", encoded(calls))
    write("saved.json.gz", encoded(freeze_files()))
    freeze_other_objects()
