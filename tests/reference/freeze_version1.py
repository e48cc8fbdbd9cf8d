"""How the version-1 fixtures were made, from simulated data. They must never be rewritten."""

import json
import pickle
from pathlib import Path

import pandas as pd

from rdwald import RDModel

HERE = Path(__file__).parent

if __name__ == "__main__":
    data = pd.read_csv(HERE / "simulated.csv")
    model = RDModel.from_formula("y ~ x | d | z1", data, by="z2", weights="w")
    results = model.fit(cluster=data.index % 90, quantiles=[0.4, 0.5, 0.6], bandwidth=1.0)
    frozen = {
        "bands": {
            method: results.conf_band(method=method).iloc[:, :3].to_numpy().tolist()
            for method in ("studentized", "constant", "inversion")
        },
        "nullity": results.test_nullity().pvalue,
        "homogeneity": results.test_homogeneity().pvalue,
    }
    with (HERE / "version1.json").open("x") as file:
        json.dump(frozen, file)
    results.save(HERE / "version1.npz")
    results.remove_data()
    (HERE / "version1.pickle").write_bytes(pickle.dumps(results))
