"""Replicate a process, and tabulate how the bands and tests behave."""

import warnings
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any, get_args

import numpy as np
import pandas as pd

from rdwald._api.model import RDModel
from rdwald._api.results import RDResults
from rdwald._base.aliases import Array
from rdwald._base.arguments import (
    check_alpha,
    check_choice,
    check_flag,
    check_integer,
    check_keywords,
    known_keywords,
)
from rdwald._base.choices import Method
from rdwald._exceptions import RDError, RDWarning
from rdwald._fitting.diagnostics import quietly
from rdwald._fitting.hypotheses import dimensions, tests_distribution
from rdwald._inputs.options import check_seed
from rdwald.simulate._process import Process

_BATCH = 10  # replications in one task
_UNSETTLED = "size or power"
_LARGER, _LARGEST = 100, 2_000_000  # the sample that settles which, as a multiple of n and in rows
_SAME_TRUTH = 1e-9  # true effects that differ by this share of the largest are equal


def _fit(process: Process, n: int, rng: np.random.Generator, options: Any) -> RDResults:
    model = RDModel.from_formula(process.formula, process.draw(n, rng), **process.model_options)
    return model.fit(**{"seed": rng, **process.fit_options, **options})


def _distribution_changes(process: Process, n: int, seed: int, options: Any) -> bool:
    """A process states its effects at the fitted quantiles alone, so a large sample must tell."""
    size = max(min(_LARGER * n, _LARGEST), n)
    try:
        with quietly():
            results = _fit(process, size, np.random.default_rng([seed, n]), options)
        test = results.test_nullity(method="inversion")
    except Exception:  # the user's own process may not make so many rows
        return False
    return test.statistic > 2 * test.critical_value()


def _replicate(
    process: Process, n: int, rng: np.random.Generator, alpha: float, method: Method, options: Any
) -> dict[str, Any]:
    results = _fit(process, n, rng, options)
    band = results.conf_band(alpha, method)
    truth = process.truth(band)
    estimate, lower, upper = (band[name].to_numpy() for name in ("estimate", "lower", "upper"))
    rejection = "power" if truth.any() else "size"
    if rejection == "size" and tests_distribution(results._fit, band.attrs["method"]):
        rejection = _UNSETTLED
    record = {
        "coverage": np.all((lower <= truth) & (truth <= upper)),
        rejection: results.test_nullity(method=method).pvalue <= alpha,
        "unbounded": np.isinf(upper - lower).any(),
        "inverted": band.attrs["method"] == "inversion",
        "width": np.mean(upper - lower),
        "bias": estimate - truth,
    }
    if axes := list(dimensions(results._fit).values()):
        parts = results._fit.effect.index.along(axes[:1])
        spread = parts.reduce(np.maximum, truth) - parts.reduce(np.minimum, truth)
        varies = spread.max() > _SAME_TRUTH * abs(truth).max()
        name = "homogeneity_power" if varies else "homogeneity_size"
        record[name] = results.test_homogeneity(method=method).pvalue <= alpha
    return record


def _batch(process: Process, n: int, seed: int, rest: Any, numbers: range) -> list[Any]:
    """Each replication's record, or the text of its error."""
    records: list[Any] = []
    with quietly():
        for number in numbers:
            try:
                records.append(
                    _replicate(process, n, np.random.default_rng([seed, n, number]), *rest)
                )
            except Exception as error:  # the user's own process can raise anything
                records.append(f"{type(error).__name__}: {error}")
    return records


def _settled(record: Any, name: str) -> Any:
    if isinstance(record, str):
        return record
    return {name if key == _UNSETTLED else key: value for key, value in record.items()}


def _median(values: Array) -> tuple[float, float]:
    """With a Monte Carlo error from the order statistics one standard error to each side."""
    step = min(0.5 / np.sqrt(len(values)), 0.5)
    low, middle, high = np.quantile(values, [0.5 - step, 0.5, 0.5 + step], method="higher")
    return float(middle), float((high - low) / 2) if np.isfinite(high) else np.inf


def _largest_bias(errors: list[Array]) -> tuple[float, float]:
    size = Counter(map(len, errors)).most_common(1)[0][0]  # default thresholds vary in number
    table = np.array([each for each in errors if len(each) == size])
    worst = table[:, np.abs(table.mean(axis=0)).argmax()]
    return float(worst.mean()), float(worst.std() / np.sqrt(max(len(worst) - 1, 1)))


def _measures(good: list[dict[str, Any]], total: int) -> Iterator[tuple[str, float, float]]:
    for name in dict.fromkeys(name for record in good for name in record):
        values = [record[name] for record in good if name in record]
        if name == "width":
            yield name, *_median(np.array(values))
        elif name == "bias":
            yield name, *_largest_bias(values)
        else:  # a failure counts against the method: no coverage, no power, a false rejection
            failed = total - len(good)
            count = len(values) + failed
            share = (sum(values) + (failed if name.endswith("size") else 0)) / count
            yield name, share, np.sqrt(share * (1 - share) / count)


def _tabulate(process: Process, n: int, records: list[Any]) -> pd.DataFrame:
    good = [record for record in records if not isinstance(record, str)]
    errors = Counter(record for record in records if isinstance(record, str))
    commonest = errors.most_common(1)[0][0] if errors else ""
    if errors:
        message = (
            f"{errors.total()} of {len(records)} replications of {process.name} failed at n={n}."
        )
        warnings.warn(f"{message} {commonest}", RDWarning, stacklevel=4)
    rows = list(_measures(good, len(records))) or [("coverage", 0.0, 0.0)]
    frame = pd.DataFrame(rows, columns=["measure", "value", "mc_error"])
    frame.insert(0, "n", n)
    frame.insert(0, "process", process.name)
    return frame.assign(reps=len(records), failed=errors.total(), error=commonest)


@known_keywords
def monte_carlo(
    process: Process | Sequence[Process],
    n: int | Sequence[int],
    reps: int = 1000,
    *,
    fit_options: Mapping[str, Any] | None = None,
    method: Method = "auto",
    alpha: float = 0.05,
    seed: int | np.random.Generator = 0,
    n_jobs: int | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Simulate, fit and test many times over. It needs the ``simulate`` extra.

    Parameters
    ----------
    process : Process or list of them
        What to simulate.
    n : int or list of them
        Sample sizes.
    reps : int
        Replications of each process at each size.
    fit_options : dict, optional
        Keywords for ``fit``, over the process's own.
    method : str
        Of the bands and tests; :class:`~rdwald.RDResults` lists the choices.
    alpha : float
        One minus the confidence level: 0.05 gives 95%.
    seed : int or numpy.random.Generator
        Each replication has its own stream, so results do not depend on the workers.
    n_jobs : int, optional
        joblib's workers; -1 for all cores. ``joblib.parallel_config`` can choose Dask or Ray.
    progress : bool
        Show a progress bar.

    Returns
    -------
    DataFrame
        A row for each ``process``, ``n`` and ``measure``, with its ``value`` and ``mc_error``.
        The measures are the band's ``coverage``; the rejection rate of no effect, as ``size``
        where that is true and otherwise as ``power``; ``homogeneity_size`` or
        ``homogeneity_power`` likewise; the shares of ``unbounded`` and ``inverted`` bands; the
        median of the band's average ``width``; and the ``bias`` where it is largest. ``failed``
        counts replications that raised, and ``error`` is the commonest reason. A failure counts
        as a miss in coverage and power, and as a rejection in size. The inversion test of zero
        quantile effects is scored against its own null, that the distribution does not change;
        one sample 100 times as large decides whether that is true.

    Examples
    --------
    >>> from rdwald.simulate import lee
    >>> table = monte_carlo(lee(), 500, reps=20, progress=False)
    >>> table["measure"].tolist()
    ['coverage', 'power', 'unbounded', 'inverted', 'width', 'bias']
    """
    try:
        from joblib import Parallel, delayed, wrap_non_picklable_objects
        from tqdm.auto import tqdm
    except ImportError as error:
        raise ImportError("monte_carlo needs two more packages: pip install joblib tqdm") from error
    processes = list(process) if isinstance(process, Sequence) else [process]
    sizes = [check_integer("n", size, 1, 10**9) for size in np.atleast_1d(n).tolist()]
    if not (processes and sizes and all(isinstance(each, Process) for each in processes)):
        raise RDError("monte_carlo needs at least one Process, and one sample size.")
    for each in processes:
        check_keywords(RDModel.from_formula, each.model_options)
        check_keywords(RDModel.fit, {**each.fit_options, **(fit_options or {})})
    reps, seed = check_integer("reps", reps, 1, 10**7), check_seed(seed)
    rest = (
        check_alpha(alpha),
        check_choice("method", method, get_args(Method)),
        dict(fit_options or {}),
    )
    cells = [(each, size) for each in processes for size in sizes]
    batches = [range(start, min(start + _BATCH, reps)) for start in range(0, reps, _BATCH)]
    # Some back ends use plain pickle, which cannot carry a process's closures.
    runs = [wrap_non_picklable_objects(partial(_batch, *cell, seed, rest)) for cell in cells]
    tasks = [delayed(run)(numbers) for run in runs for numbers in batches]
    try:
        results = Parallel(n_jobs, return_as="generator")(tasks)
    except ValueError:  # some back ends return everything at the end
        results = Parallel(n_jobs)(tasks)
    records: list[Any] = []
    with tqdm(total=reps * len(cells), disable=not check_flag("progress", progress)) as bar:
        for found in results:
            records += found
            bar.update(len(found))
    frames = []
    for index, cell in enumerate(cells):
        own = records[index * reps : (index + 1) * reps]
        if any(isinstance(record, dict) and _UNSETTLED in record for record in own):
            name = "power" if _distribution_changes(*cell, seed, rest[-1]) else "size"
            own = [_settled(record, name) for record in own]
        frames.append(_tabulate(*cell, own))
    return pd.concat(frames, ignore_index=True)
