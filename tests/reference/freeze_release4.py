"""How release4/ was made, with rdwald 0.4.0 installed and tests/ on the path. Never rewrite it."""

import gzip
import pickle
import warnings

import numpy as np
import pandas as pd
import released3
import released4
from freeze_release1 import encoded
from released4 import FOLDER

import rdwald


def write(name, content):
    with (FOLDER / name).open("xb") as file:
        file.write(gzip.compress(content, mtime=0))


def simulated():
    rng = np.random.default_rng(4)
    old = released3.data()
    n, above = len(old), old["x"] >= 0
    jump = np.where(old["region"] == "east", 0.3, 0.85)
    columns = {
        "leaves": old["y"].where(rng.uniform(size=n) < np.where(above, 0.95, 0.8)),
        "rare": (rng.uniform(size=n) < 0.01 + 0.02 * above).astype(int),
        "population": rng.lognormal(0, 1.5, n),
        "uneven": (rng.uniform(size=n) < 0.05 + jump * above).astype(int),
    }
    return pd.DataFrame(columns).to_csv(index=False, float_format="%.6f")


def without_rows(results):
    return {"numbers": released4.numbers(results), "parts": released4.parts(results)}


def freeze_calls():
    found = {}
    for name, call in released4.CALLS.items():
        results = released4.run(*call)
        found[name] = without_rows(results) | {"refits": released4.refits(results)}
        if name in released4.CHECKED:
            found[name]["checks"] = released4.checks(results)
        if name in released4.BOUNDED:
            found[name]["bounds"] = released4.bounds(results)
    return found


def freeze_files():
    found = {}
    for name in released4.SAVED:
        results = released4.run_saved(name)
        results.save(FOLDER / f"{name}.rdw")
        results.save(FOLDER / f"{name}_bare.rdw", remove_data=True)
        write(f"{name}.pickle.gz", pickle.dumps(results))
        loaded = rdwald.RDResults.load(FOLDER / f"{name}.rdw")
        found[name] = without_rows(results) | {"refits": released4.refits(loaded)}
        results.remove_data()
        found[f"{name}_bare"] = without_rows(results)
        write(f"{name}_bare.pickle.gz", pickle.dumps(results))
    for name in released4.SAVED_AGAIN:
        rdwald.RDResults.load(released3.FOLDER / f"{name}.rdw").save(FOLDER / f"again_{name}.rdw")
        found[f"again_{name}"] = without_rows(rdwald.RDResults.load(FOLDER / f"again_{name}.rdw"))
    return found


def texts(table):
    return [table.as_text(), table.as_latex(), table.as_html(), table.as_csv()]


def freeze_other_objects():
    """Without pandas objects, whose pickles depend on its version."""
    names = ("y", "leaves", "count", "x", "d", "z", "school", "g")
    columns = {name: released4.data()[name].to_numpy()[:1000] for name in names}
    columns["g"] = columns["g"].astype(str)
    along = released4.ALONG["by"]
    model = rdwald.RDModel.from_formula("y + leaves ~ x | d", columns, estimand="mean", by=along)
    results = model.fit(cluster="school", bandwidth=1)
    curve = rdwald.RDModel.from_formula("leaves ~ x | | count", columns, by="g")
    curve = curve.fit(bandwidth=1, **released4.TWO, **released4.FEW_DRAWS)
    plain = rdwald.RDModel.from_formula("leaves ~ x | d", columns)
    plain = plain.fit(**released4.TWO, **released4.FEW_DRAWS)
    tests = [results.test_attrition(), results.test_sign("positive"), results.test_sorting()]
    tests += [results.slope().test_nullity(), plain.test_sorting(method="counts")]
    bounds = [plain.bounds(cause, **options) for cause, options in released4.BOUNDS.values()]
    tables = [curve.summary(), curve.summary(slim=True), rdwald.compare([plain, plain.mean()])]
    tables += [bounds[0].summary(), plain.compliers("z").summary()]
    tables.append(curve.covariate_balance().summary())
    objects = {
        "model": model,
        "params": results.params.tolist(),
        "along": along,
        "first_stage": plain.first_stage,
        "tests": tests,
        "pvalues": [test.pvalue for test in tests],
        "critical_values": [test.critical_value() for test in tests],
        "bounds": bounds,
        "of_bounds": [released4.of_bounds(each) for each in bounds],
        "breakdown": bounds[-1].breakdown(),
        "tables": tables,
        "texts": [texts(table) for table in tables],
        "classes": [getattr(rdwald, name) for name in rdwald.__all__ if name[0].isupper()],
    }
    write("objects.pickle.gz", pickle.dumps(objects))


def freeze_checks():
    """These hold frames, and so open only where pandas can read its own older pickles."""
    formula = "leaves ~ x | d | z + region"
    fits = {
        "groups": released4.run(formula, released4.GROUPS, released4.TWO, rows=1500),
        "along": released4.run_saved("slope"),
        "counts": released4.run("y ~ years", released4.MEAN, {"curvature": 0.01}, rows=1500),
        "cutoffs": released4.run_saved("cutoffs"),
    }
    objects = {}
    for name, results in fits.items():
        checks = results.checks(progress=False)
        objects[name] = {"checks": checks, "text": str(checks), "axes": len(checks.plot().axes)}
    groups = fits["groups"]
    frames = [groups.compliers(), groups.covariate_balance().sort_values("pvalue")]
    frames.append(groups.covariate_balance(distribution=True))
    objects["frames"] = [{"frame": each, "text": str(each.summary())} for each in frames]
    objects["model"] = rdwald.RDModel.from_formula(
        formula, released4.data().iloc[:600, :16].join(released4.data()["leaves"]), estimand="mean"
    )
    objects["params"] = objects["model"].fit(bandwidth=1).params.tolist()
    write("checks.pickle.gz", pickle.dumps(objects))


if __name__ == "__main__":
    assert rdwald.__version__ == "0.4.0"
    warnings.simplefilter("ignore", rdwald.RDWarning)
    FOLDER.mkdir()
    write("simulated.csv.gz", simulated().encode())
    write("calls.json.gz", encoded(freeze_calls()))
    write("saved.json.gz", encoded(freeze_files()))
    freeze_other_objects()
    freeze_checks()
