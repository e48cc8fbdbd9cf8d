"""In a large sample, does each band hold its truth, and is it no wider than it need be?"""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from mixed import KINK, NONCOMPLIERS, TRUTH_COLUMNS, Compliers, Process, population
from mixed_estimates import Estimate, Study, estimates_of
from runs import Record, Replicate, holds

from rdwald import RDError

N = 200_000
ALPHA = 0.002
DRAWS = 4999
MOST_WIDTH = 4.0  # times the width that is needed
CRITICAL_VALUE = 3.5  # about that of a band at ALPHA
EXPERIMENTS = 12
LEAST_EXPERIMENT = 3000  # the noise of a smaller one is scaled up from this
WITHIN_FIRMS = 0.3  # the share of the information that is left, where most firms have few rows
REACH = 0.5  # of the bandwidth at which the needed width is judged


class Verdict(NamedTuple):
    fault: str | None
    width: float  # as a multiple of the one that is needed
    warnings: set[str]

    @property
    def is_failure(self) -> bool:
        """Fixed effects can change the truth, and a weak first stage can leave it unbounded."""
        if self.fault and "the truth is" in self.fault:
            return "FixedEffectsWarning" not in self.warnings
        if np.isinf(self.width):
            return "WeakFirstStageWarning" not in self.warnings
        return bool(self.fault)


def _experiment_size(process: Process) -> int:
    """Return the size of a randomized experiment that is as precise as the design.

    A local quadratic on m observations has the variance 9 / m at its boundary, and its slope has
    192 / (m h^2).
    """
    size = N * REACH / 9
    if process.is_kink:
        size = N * REACH**3 * KINK**2 / 192
    size *= 1 - sum(NONCOMPLIERS[process.design])  # and the experiment keeps only its compliers
    if process.weights == "very unequal":
        size /= np.exp(1.5**2)
    if process.covariates == "fixed effects":
        size *= WITHIN_FIRMS
    return int(size)


@lru_cache(maxsize=1)
def _experiments(process: Process) -> list[Compliers]:
    rng = np.random.default_rng([2, process.number])
    size = max(_experiment_size(process), LEAST_EXPERIMENT)
    samples = (process.units(size, rng) for _ in range(EXPERIMENTS))
    return [Compliers(process, units[TRUTH_COLUMNS], experiment=True) for units in samples]


def _relative_width(process: Process, estimate: Estimate, band: pd.DataFrame) -> float:
    """Compare a band with the noise of the same estimate in those experiments."""
    noise = np.std([estimate.truth(each, band) for each in _experiments(process)], axis=0, ddof=1)
    noise *= np.sqrt(max(LEAST_EXPERIMENT / _experiment_size(process), 1))
    needed = 2 * CRITICAL_VALUE * noise
    if estimate.of_quantiles and process.moves_in_steps:
        needed += 0.5
    if "lower_bound" in band:
        needed += band["upper_bound"] - band["lower_bound"]
    return float((band["upper"] - band["lower"]).mean() / needed.mean())


def verdict(study: Study, estimate: Estimate) -> Verdict:
    try:
        band, warnings = estimate.ask(study, ALPHA)
    except RDError as error:
        return Verdict(f"is refused: {error}", np.nan, set())
    truth = estimate.truth(population(study.process), band)
    width = _relative_width(study.process, estimate, band)
    if estimate.name == "Mean in percent" and band.attrs["method"] == "inversion":
        width = np.nan  # a ratio to a noisy divisor has no such bound; the mean's own is judged
    fault = None
    if not (held := holds(band, truth).to_numpy()).all():
        lower, upper = band[["lower", "upper"]].iloc[held.argmin()]
        fault = f"has [{lower:.4g}, {upper:.4g}] where the truth is {truth[held.argmin()]:.4g}"
    elif width > MOST_WIDTH:
        fault = f"is {width:.3g} times as wide as it need be"
    return Verdict(fault, width, warnings)


@lru_cache(maxsize=1)
def verdicts(process: Process, seed: int = 0) -> dict[str, Verdict]:
    """Judge every estimate of a process. A fault counts only if a second sample repeats it."""
    found = {}
    pending = estimates_of(process)
    for attempt in range(2):
        if pending:
            study = Study(process, N, np.random.default_rng([seed, process.number, attempt]), DRAWS)
            found |= {each.name: verdict(study, each) for each in pending}
            pending = [each for each in pending if found[each.name].fault]
    return found


def prepare(process: Process, estimate: Estimate) -> Replicate:
    @cache
    def judged() -> Record:
        verdict = verdicts(process)[estimate.name]
        if verdict.is_failure:
            print(f"Process {process.number} ({process}): {estimate.name} {verdict.fault}")
        return {
            "failure": verdict.is_failure,
            "warned": bool(verdict.fault) and not verdict.is_failure,
            "median width": verdict.width,
        }

    return lambda rng: judged()
