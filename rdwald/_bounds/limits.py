"""Draws of the bounds, and confidence intervals and bands for the effects between them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from rdwald._base.aliases import Array
from rdwald._base.arguments import check_entries, sound_arithmetic
from rdwald._base.limits import MAX_EFFECTS
from rdwald._base.progress import with_progress
from rdwald._bounds.causes import Cause
from rdwald._bounds.trimming import ARMS, Trimmed, TrimmedAverages, TrimmedMeans, TrimmedQuantiles
from rdwald._core.sharing import consecutive_slices
from rdwald._derived.averages import Averages
from rdwald._exceptions import RDError
from rdwald._fitting.fit import Fit
from rdwald._inference.draws import Draws, correlation_root, standard_errors, student
from rdwald._inference.inversion import last_accepted
from rdwald._inference.percentile import PercentileBands
from rdwald._methods.pushing import PUSHED_DRAWS

_SIDES = 2
_OF_FULL_SAMPLE = 3  # contrasts: the observed share on each side, and the first stage


@dataclass(frozen=True)
class Limits:
    """The estimated bounds with their draws: all the lower bounds, and then all the upper ones."""

    bounds: Array
    sample: Array  # draws by bounds
    shares: Array  # trimmed, as outcomes and groups by potential outcomes
    unbounded: Array  # the effects whose first stage is too weak for a finite interval
    draws: Draws

    @cached_property
    def _bands(self) -> PercentileBands:
        """Percentile bands with the upper bounds negated, so that only lower ends are needed."""
        signs = np.repeat([1.0, -1.0], len(self.unbounded))
        unbounded = np.tile(self.unbounded, 2)
        return PercentileBands(signs * self.bounds, signs * self.sample, unbounded, self.draws)

    def _at(self, critical: Array | float) -> tuple[Array, Array]:
        lower, negated = np.split(self._bands.limits(critical)[0], 2)
        return lower, 0.0 - negated

    def pointwise(self, alpha: float) -> tuple[Array, Array]:
        """Return Imbens and Manski's (2004) intervals, from percentiles of the draws.

        The critical value solves Phi(c + (upper - lower) / se) - Phi(-c) = 1 - alpha.
        """
        lower, upper = np.split(self.bounds, 2)
        below, above = self._at(1.0)
        errors = np.maximum(lower - below, above - upper)
        widths = np.divide(upper - lower, errors, out=np.zeros(len(lower)), where=errors > 0)
        one_sided, two_sided = (np.full(len(lower), -ndtri(p)) for p in (alpha, alpha / 2))
        critical = last_accepted(
            lambda c: ndtr(c + widths) - ndtr(-c) < 1 - alpha, one_sided, two_sided
        )
        critical = np.tile([student(c, self.draws.df) for c in critical], 2)
        return self._at(self.draws.to_own(critical))

    def band(self, alpha: float) -> tuple[Array, Array]:
        """Return a band that covers all the bounds, since a curve can touch either at any point."""
        if len(self.unbounded) == 1:
            return self.pointwise(alpha)
        return self._at(self.draws.to_own(self._bands.reference(1).critical_value(alpha)))


def _trimmed(fit: Fit, cause: Cause, cell: int) -> Trimmed:
    shares = cause.estimated_shares(cell)
    if shares.max() >= 1:
        raise RDError(
            f"{fit.description.in_cell(cell)}So many outcomes are missing that perhaps nobody "
            "would be observed both with and without treatment. The effect then has no bounds."
        )
    if isinstance(fit.derivation, Averages):
        return TrimmedAverages(cause.distributions[cell], shares, fit.derivation)
    if fit.estimand.distributional:
        return TrimmedQuantiles(cause.distributions[cell], shares, fit.levels)
    return TrimmedMeans(cause.distributions[cell], shares)


def _covariance(fit: Fit, cause: Cause, cells: Sequence[Trimmed]) -> Array:
    """Return the covariance of the bounds' terms, with the error of the observed shares."""
    from scipy import sparse
    from scipy.linalg import block_diag

    influences = []
    loadings = []
    for cell, own in enumerate(cells):
        size = own.influence.size
        influences.append(own.influence)
        loading = np.eye(size + 1, size + _OF_FULL_SAMPLE)
        loading[:size, size : size + _SIDES] = own.by_side.T
        loading[size] = np.eye(size + _OF_FULL_SAMPLE)[-1]
        if (of_full_sample := cause.influence(cell)) is None:
            loading = loading[:, :size]
        else:
            influences.append(of_full_sample)
        loadings.append(loading)
    matrix = sparse.block_diag(list(map(sparse.csr_array, loadings)), format="csr")
    cov = matrix @ (matrix @ fit.settings.variance.covariance(influences, pointwise=True)).T
    for own, block in zip(cells, consecutive_slices(list(map(len, loadings))), strict=True):
        of_bounds = slice(block.start + ARMS, block.stop - 1)
        cov[of_bounds, of_bounds] += own.guarded(cov[of_bounds, of_bounds])
    return np.asarray(block_diag(cov, cause.density_cov) if len(cause.density_cov) else cov)


def _in_order(by_cell: Sequence[Array]) -> Array:
    """Put the lower bounds of all outcomes and groups before their upper bounds."""
    halves = [np.split(own, 2) for own in by_cell]
    return np.vstack([half[end] for end in (0, 1) for half in halves])


@sound_arithmetic()
def estimate_limits(fit: Fit, cause: Cause) -> Limits:
    """Estimate the bounds, and draw them under normal errors in the shares and the contrasts."""
    index = fit.fitted.index
    check_entries(2 * index.size * fit.draws.count, PUSHED_DRAWS)
    numbers = with_progress(range(fit.description.cell_count), "Trimming")
    cells = [_trimmed(fit, cause, cell) for cell in numbers]
    if (size := sum(own.influence.size for own in cells)) > MAX_EFFECTS:
        raise RDError(
            f"These are too many groups, outcomes and points for bounds(), which can take about "
            f"{len(cells) * MAX_EFFECTS // size} such groups at once. Use select()."
        )
    cov = _covariance(fit, cause, cells)
    blocks = consecutive_slices([own.influence.size + 1 for own in cells])

    def bounds(errors: Array) -> Array:
        by_cell = []
        for cell, (own, block) in enumerate(zip(cells, blocks, strict=True)):
            of_cell = errors[block]
            shares = cause.shares(cell, of_cell[:ARMS], of_cell[-1], errors[blocks[-1].stop :])
            by_cell.append(own.bounds(shares, of_cell[ARMS:-1]))
        return _in_order(by_cell)

    root = standard_errors(cov)[:, None] * correlation_root(cov)
    draws = replace(fit.draws, df=float(cause.df.min()))
    if not fit.settings.variance.common_df:
        draws = draws.with_own_df(np.tile(cause.df[index.cells], 2))
    return Limits(
        bounds=bounds(np.zeros((len(cov), 1)))[:, 0],
        sample=np.hstack([bounds(errors) for errors in fit.draws.errors(root)]).T,
        shares=np.array([own.shares for own in cells]),
        unbounded=fit.fitted.fvalues[index.cells] < fit.rules.very_weak_f,
        draws=draws,
    )
