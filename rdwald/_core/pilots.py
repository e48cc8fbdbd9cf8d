"""The outcomes whose squared bias and variance a selected bandwidth balances."""

from collections.abc import Sequence

import numpy as np

from rdwald._base import tuning
from rdwald._base.aliases import Array
from rdwald._core.atoms import largest_atom
from rdwald._core.bins import BinnedOutcomes, Bins
from rdwald._core.blocks import blocks
from rdwald._core.covariates import adjustment_for
from rdwald._core.distribution import weighted_quantiles, winsorize
from rdwald._core.kernels import kernel_weights, reach
from rdwald._core.polynomial import LocalPolynomial
from rdwald._core.sample import SIGNS, Sample
from rdwald._core.weights import Smoother
from rdwald._exceptions import RDError

_LEVELS = np.array(tuning.PILOT_LEVELS)
_LEVELS_AND_NEIGHBOURS = _LEVELS + tuning.PILOT_STEP * np.array([[-1.0], [0.0], [1.0]])


class Pilots:
    """Builds one group's binned outcomes for each side, from fits within a pilot bandwidth."""

    def __init__(
        self, sample: Sample, bins: Sequence[Bins], smoother: Smoother, bandwidth: float
    ) -> None:
        self.sample = sample
        self.bins = bins
        self.smoother = smoother
        limit = reach(smoother.kernel, bandwidth)
        self.near_rows = np.flatnonzero((sample.x >= -limit) & (sample.x <= limit))
        self.near = sample.take(self.near_rows, keep_rows=False)
        self.kernel = kernel_weights(smoother.kernel, self.near.x, bandwidth, self.near.weights)

    def mean(self) -> list[BinnedOutcomes]:
        """Bin the outcome, net of the covariates and of the treatment's effect."""
        y = self.sample.y - self.near.y.mean()
        d = self.sample.d
        if self.sample.has_covariates:
            y, d = self._net_of_covariates(y, d)
        self._remove_effect(y, d)
        binned = []
        for bins, side in zip(self.bins, self.sample.sides, strict=True):
            trend, residuals = bins.split_trend(y[side])
            about_trend = bins.binned(residuals)
            binned.append(BinnedOutcomes(about_trend.means + trend, about_trend.within))
        return binned

    def distribution(self, detrend: bool | None) -> list[BinnedOutcomes]:
        """Bin five conditional quantiles, or five indicators where the trend stays in."""
        if detrend is None:
            detrend = not self._has_atoms()
        if detrend:
            return self._linearised_quantiles()
        return self._indicators()

    def _has_atoms(self) -> bool:
        span = _LEVELS[0], _LEVELS[-1]
        x, y, kernel, limit = self.near.x, self.near.y, self.kernel, tuning.ATOM_LIMIT
        return any(largest_atom(x[s], y[s], kernel[s], span, limit) for s in self.near.sides)

    def _indicators(self) -> list[BinnedOutcomes]:
        binned = []
        for bins, side, near in zip(self.bins, self.sample.sides, self.near.sides, strict=True):
            thresholds = weighted_quantiles(self.near.y[near], _LEVELS)
            binned.append(bins.indicators(self.sample.y[side], thresholds))
        return binned

    def _linearised_quantiles(self) -> list[BinnedOutcomes]:
        """Bin trend - sparsity * 1{residual <= its quantile}, whose mean follows that quantile."""
        y = np.concatenate([winsorize(self.sample.y[side]) for side in self.sample.sides])
        y -= y.mean()
        self._remove_effect(y, self.sample.d)
        binned = []
        for bins, side, near in zip(self.bins, self.sample.sides, self.near.sides, strict=True):
            trend, residuals = bins.split_trend(y[side])
            near_residuals = residuals[self.near_rows[near] - side.start]
            low, middle, high = weighted_quantiles(near_residuals, _LEVELS_AND_NEIGHBOURS)
            sparsity = ((high - low) / (2 * tuning.PILOT_STEP))[:, None]
            shares = bins.indicators(residuals, middle)
            means = trend - sparsity * shares.means
            binned.append(BinnedOutcomes(means, sparsity**2 * shares.within))
        return binned

    def _net_of_covariates(self, y: Array, d: Array | None) -> tuple[Array, Array | None]:
        kernel = np.zeros(len(y))
        kernel[self.near_rows] = self.kernel
        try:
            adjustment = adjustment_for(
                self.sample,
                kernel,
                self.smoother.degree,
                self.smoother.derivative,
                wider=self.sample.weights_or_ones(),
                most=len(self.near) / tuning.ROWS_PER_COVARIATE,
            )
        except RDError:  # too many for the pilot's observations; the main fit may have more
            return y, d
        if adjustment.absorbing:
            return y, d
        if d is not None:
            d = adjustment.net(d)
        return adjustment.net(y), d

    def _remove_effect(self, y: Array, d: Array | None) -> None:
        """Subtract, in place, the treatment times Fuller's (1977) estimate of its effect.

        With the changes a in y and b in d, that is (a b + C cov(a, b)) / (b^2 + C var(b)).
        """
        if d is None:
            return
        pair = np.column_stack([y[self.near_rows], d[self.near_rows]])
        pair -= pair[0].copy()
        changes = np.zeros(2)
        covariances = np.zeros(2)
        for sign, side in zip(SIGNS, self.near.sides, strict=True):
            fit = LocalPolynomial(self.near.x[side], self.kernel[side], self.smoother.degree)
            weights = fit.weights(self.smoother.derivative)
            residuals = fit.residuals(pair[side])
            changes += sign * (weights @ pair[side])
            covariances += (weights * weights * residuals[:, 1]) @ residuals
        numerator, denominator = changes * changes[1] + tuning.FULLER_CONSTANT * covariances
        if denominator > 0:
            for rows in blocks(len(y)):
                y[rows] -= numerator / denominator * d[rows]
