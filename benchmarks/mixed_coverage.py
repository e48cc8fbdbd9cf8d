"""In small samples, how often does a 95% band hold its truth, or a warning say why not?"""

from functools import lru_cache

import numpy as np
from mixed import Process, population
from mixed_estimates import Estimate, Study
from runs import CAUSES, Record, Replicate, holds, width

from rdwald import RDError

DRAWS = 499


@lru_cache(maxsize=1)
def _study(process: Process, seed: int) -> Study:
    return Study(process, process.n, np.random.default_rng(seed), DRAWS)


def prepare(process: Process, estimate: Estimate) -> Replicate:
    truths = {}

    def replicate(rng: np.random.Generator) -> Record:
        try:
            band, warnings = estimate.ask(_study(process, int(rng.integers(2**63))), 0.05)
        except RDError:
            return {"refused": 1, "silent miss": 0}
        points = tuple(band.get("threshold", band.index))
        if points not in truths:
            truths[points] = estimate.truth(population(process), band)
        covers = holds(band, truths[points]).all()
        is_warned = bool(warnings & CAUSES)
        return {
            "refused": 0,
            "silent miss": not (covers or is_warned),
            "coverage": covers,
            "warned": is_warned,
            "unbounded": np.isinf(width(band)),
            "median width": width(band),
        }

    return replicate
