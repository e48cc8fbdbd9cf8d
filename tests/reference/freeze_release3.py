"""How release3/ was made, with rdwald 0.3.0 installed and tests/ on the path. Never rewrite it."""

import gzip
import pickle

import numpy as np
import pandas as pd
import released2
import released3
from freeze_release1 import encoded
from released3 import FOLDER
from scipy.signal import lfilter

import rdwald


def write(name, content):
    with (FOLDER / name).open("xb") as file:
        file.write(gzip.compress(content, mtime=0))


def simulated():
    rng = np.random.default_rng(3)
    old = released2.data()
    n = len(old)
    days, _ = pd.factorize(old["day"], sort=True)
    shock = lfilter([1], [1, -0.6], rng.standard_normal(days.max() + 1))
    columns = {
        "curved": old["y"] + 40 * old["x"] ** 3,
        "years": np.floor(15 * old["x"]),
        "serial": old["y"] + shock[days],
        "family": rng.integers(0, 250, n),
        "pay": np.exp(2 + 0.3 * old["d"] + (0.3 + 0.15 * old["d"]) * rng.standard_normal(n)),
        "halting": (rng.uniform(size=n) < 0.2 + 0.6 * (old["x"] >= 0)).astype(int),
    }
    return pd.DataFrame(columns).to_csv(index=False, float_format="%.6f")


def without_rows(results):
    return {"numbers": released3.numbers(results), "parts": released3.parts(results)}


def freeze_calls():
    found = {}
    for name, call in released3.CALLS.items():
        results = released3.run(*call)
        found[name] = without_rows(results) | {"refits": released3.refits(results)}
        if name in released3.CHECKED:
            found[name]["checks"] = released3.checks(results)
    return found


def freeze_files():
    found = {}
    for name in released3.SAVED:
        results = released3.run_saved(name)
        results.save(FOLDER / f"{name}.rdw")
        results.save(FOLDER / f"{name}_bare.rdw", remove_data=True)
        write(f"{name}.pickle.gz", pickle.dumps(results))
        loaded = rdwald.RDResults.load(FOLDER / f"{name}.rdw")
        found[name] = without_rows(results) | {"refits": released3.refits(loaded)}
        if name.startswith(("gap", "rule")):
            found[name]["donuts"] = released3.checks(loaded)["donuts"]
        results.remove_data()
        found[f"{name}_bare"] = without_rows(results)
        write(f"{name}_bare.pickle.gz", pickle.dumps(results))
    for name in released3.SAVED_AGAIN:
        rdwald.RDResults.load(released2.FOLDER / f"{name}.rdw").save(FOLDER / f"again_{name}.rdw")
        found[f"again_{name}"] = without_rows(rdwald.RDResults.load(FOLDER / f"again_{name}.rdw"))
    return found


def freeze_other_objects():
    """Without pandas objects, whose pickles depend on its version."""
    names = ("y", "patchy", "count", "x", "d", "school")
    columns = {name: released3.data()[name].to_numpy()[:1500] for name in names}
    labels = {"y": "Pay"}
    model = rdwald.RDModel.from_formula("y + patchy ~ x | d", columns, donut=0.03, labels=labels)
    results = model.fit(cluster="school", bandwidth=1, **released3.THREE)
    tests = [results.test_nullity(method="ranks"), results.test_sorting(), results.test_validity()]
    biased = rdwald.RDModel.from_formula("y ~ x", columns, estimand="mean").fit(curvature=2)
    tests.append(biased.test_nullity())
    objects = {
        "model": model,
        "params": results.params.tolist(),
        "first_stage": rdwald.RDModel.from_formula("y ~ x | d", columns).fit().first_stage,
        "tests": tests,
        "texts": [repr(test) for test in tests],
        "critical_values": [test.critical_value() for test in tests],
        "classes": [getattr(rdwald, name) for name in rdwald.__all__ if name[0].isupper()],
    }
    write("objects.pickle.gz", pickle.dumps(objects))


def freeze_checks():
    """These hold frames, and so open only where pandas can read its own older pickles."""
    formula = "y ~ x | d | z + C(school)"
    fits = {
        "groups": released3.run(formula, released3.GROUPS, released3.TWO, rows=1500),
        "bounds": released3.run_saved("rule_of_thumb"),
        "ranges": released3.run_saved("ranges").select("F"),
        "lorenz": released3.run_saved("lorenz"),
        "kink": released3.run_saved("kink_ranges"),
        "difference": released3.run_saved("weak").difference("F", "M"),
        "serial": released3.run_saved("serial"),
        "loaded": rdwald.RDResults.load(FOLDER / "again_again_grouped.rdw"),
    }
    objects = {}
    for name, results in fits.items():
        results.summary()
        checks = results.checks(progress=False)
        objects[name] = {"checks": checks, "text": str(checks), "axes": len(checks.plot().axes)}
    objects["sorted placebos"] = fits["groups"].placebo_cutoffs().sort_values("pvalue")
    write("checks.pickle.gz", pickle.dumps(objects))


if __name__ == "__main__":
    assert rdwald.__version__ == "0.3.0"
    FOLDER.mkdir()
    write("simulated.csv.gz", simulated().encode())
    write("calls.json.gz", encoded(freeze_calls()))
    write("saved.json.gz", encoded(freeze_files()))
    freeze_other_objects()
    freeze_checks()
