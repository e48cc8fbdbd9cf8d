"""Run the steps of a fit in order: bandwidths, weights, estimates, diagnostics."""

from collections.abc import Sequence

import numpy as np

from rdwald._core.atoms import ATOM_LIMIT, atom_size
from rdwald._core.bandwidth import group_bandwidths, pool_bandwidths
from rdwald._core.bins import Columns
from rdwald._core.pilots import Pilots
from rdwald._core.weights import LocalWald
from rdwald._estimands.cdf import default_thresholds
from rdwald._estimands.window import Window
from rdwald._exceptions import RDError
from rdwald._fitting.diagnostics import diagnose
from rdwald._fitting.fit import ESTIMANDS, Findings, Fit, Settings, joint_estimates, naming_group
from rdwald._inputs.arguments import sound_arithmetic
from rdwald._inputs.dataset import Dataset
from rdwald._inputs.design import Design
from rdwald._inputs.options import DEFAULT_QUANTILES, Options
from rdwald._typing import Pair


def _bandwidths(design: Design, dataset: Dataset, options: Options) -> tuple[Pair, Pair]:
    if options.h is not None:
        return options.h, options.b or options.h
    assert options.rule is not None

    def target(pilots: Pilots) -> list[Columns]:
        return pilots.mean() if design.estimand == "mean" else pilots.distribution(options.detrend)

    found = []
    for index, sample in enumerate(dataset.samples):
        with naming_group(dataset.about, index):
            found.append(group_bandwidths(sample, options.smoother, options.rule, target))
    h, b = pool_bandwidths(found, options.smoother.degree, options.rule)
    return (h, h), options.b or ((b, b) if options.smoother.bias_correction else (h, h))


def _largest_atom(design: Design, local: LocalWald, grid: list[float] | None) -> float:
    """The mass of the largest atom that matters among the fitted quantiles, or zero."""
    sample, span = local.sample, (0.0, 1.0)
    if design.estimand == "quantile" and grid is not None:
        # The compliers' quantiles can lie further out in the distribution of all the rows.
        share = 1.0 if design.kink or sample.d is None else min(abs(local.contrast(sample.d)), 1.0)
        span = grid[0] * share, 1 - (1 - grid[-1]) * share
    sizes = [atom_size(sample.x[s], sample.y[s], local.kernel[s], span) for s in sample.sides]
    # Kinks and clustered rows have larger standard errors, beside which an atom matters less.
    limit = ATOM_LIMIT * (2 if design.kink else 1 if sample.clusters is None else 1.5)
    return max(mass if size > limit else 0.0 for mass, size in sizes)


def _findings(design: Design, fits: Sequence[LocalWald], atom: float) -> Findings:
    left, right = (
        sum(int(np.count_nonzero(local.kernel[local.sample.sides[side]])) for local in fits)
        for side in (0, 1)
    )
    codes = [f.sample.clusters[f.kernel > 0] for f in fits if f.sample.clusters is not None]
    clusters = int(np.count_nonzero(np.bincount(np.concatenate(codes)))) if codes else None
    df = min(local.df for local in fits)
    indicator_df = min(df, *(local.effective_rows() for local in fits))
    df = indicator_df if design.estimand == "cdf" else df
    binary = fits[0].sample.d is None or fits[0].sample.binary_treatment is not None
    return Findings(
        (left, right), clusters, None if np.isinf(df) else df, indicator_df, atom, binary, []
    )


def _check_outcome(design: Design, about_outcome: str, local: LocalWald, atom: float) -> None:
    if np.ptp(local.sample.y) == 0:
        raise RDError(
            f"The outcome {about_outcome!r} is constant within the bandwidth. Use a wider one."
        )
    if atom and design.kink and design.estimand == "quantile":
        raise RDError(
            f"The outcome {about_outcome!r} is discrete: one value holds {atom:.0%} of the rows "
            "on a side. Its quantiles are steps with no slope, so no valid method exists for a "
            "quantile kink. Use estimand='cdf' or 'mean', or quantiles away from the atom."
        )


def estimate(design: Design, dataset: Dataset, options: Options) -> Fit:
    dataset.require_rows("Fitting")
    with sound_arithmetic():
        h, b = _bandwidths(design, dataset, options)
        fits, atom = [], 0.0
        for index, sample in enumerate(dataset.samples):
            with naming_group(dataset.about, index):
                fits.append(LocalWald(sample, options.smoother, h, b))
                if design.estimand != "mean":
                    atom = max(atom, _largest_atom(design, fits[-1], options.grid))
                _check_outcome(design, dataset.about.outcome, fits[-1], atom)
        detrend = not atom if options.detrend is None else options.detrend
        windows = []
        for index, local in enumerate(fits):
            with naming_group(dataset.about, index):
                windows.append(Window(local, detrend, design.known_change))
        grid = np.array(options.grid or default_thresholds(windows, np.array(DEFAULT_QUANTILES)))
        effect = joint_estimates(ESTIMANDS[design.estimand, design.kink], windows, grid)
        settings = Settings(
            options.smoother, options.rule, h, b, detrend, options.n_boot, options.seed
        )
        fit = Fit(design, dataset, settings, _findings(design, fits, atom), {"effect": effect})
        fit.findings.warnings.extend(diagnose(fit, windows))
        if fit.method("auto") == "inversion" and not effect.ratio:
            fit.compute("sets", "reduced", windows=windows)
        if not np.isfinite(effect.effect_cov).all():
            raise FloatingPointError("the covariance is not finite")
    return fit
