"""The outcomes whose squared bias and variance a selected bandwidth balances."""

from collections.abc import Sequence

import numpy as np

from rdwald._base.aliases import Array
from rdwald._core.atoms import ATOM_LIMIT, atom_size
from rdwald._core.bins import Bins, Columns
from rdwald._core.blocks import blocks
from rdwald._core.covariates import adjustment_for
from rdwald._core.distribution import weighted_quantiles, winsorize
from rdwald._core.kernels import kernel_weights, reach
from rdwald._core.polynomial import LocalPolynomial
from rdwald._core.sample import Sample
from rdwald._core.weights import Smoother
from rdwald._exceptions import RDError

_LEVELS = np.array([0.1, 0.3, 0.5, 0.7, 0.9])
_SPACING = 0.08
_FULLER = 4.0
_ROWS_PER_COVARIATE = 5  # with fewer, the pilot would overfit


class Pilots:
    """Builds the binned outcomes for one group, looking within ``bandwidth`` of the cutoff."""

    def __init__(
        self, sample: Sample, bins: Sequence[Bins], smoother: Smoother, bandwidth: float
    ) -> None:
        self.sample, self.bins, self.smoother, self.bandwidth = sample, bins, smoother, bandwidth
        limit = reach(smoother.kernel, bandwidth)
        self.near = np.flatnonzero((sample.x >= -limit) & (sample.x <= limit))
        self.window = sample.take(self.near, keep_rows=False)
        self.kernel = kernel_weights(smoother.kernel, self.window.x, bandwidth, self.window.weights)

    def mean(self) -> list[Columns]:
        """The outcome, net of the covariates and of the treatment's effect."""
        y = self.sample.y - self.window.y.mean()
        d = self.sample.d
        if self.sample.has_covariates:
            y, d = self._net_of_covariates(y, d)
        y = self._net_of_treatment(y, d)
        result = []
        for bins, side in zip(self.bins, self.sample.sides, strict=True):
            trend, residuals = bins.split_trend(y[side])
            columns = bins.columns(residuals)
            result.append(Columns(columns.means + trend, columns.within))
        return result

    def distribution(self, detrend: bool | None) -> list[Columns]:
        """Five conditional quantiles, linearised; or five indicators, where the trend stays in."""
        window, sides = self.window, self.sample.sides
        if detrend is None:
            detrend = all(
                atom_size(window.x[side], window.y[side], self.kernel[side], (0.1, 0.9))[1]
                <= ATOM_LIMIT
                for side in window.sides
            )
        if not detrend:
            return [
                bins.indicators(self.sample.y[side], weighted_quantiles(window.y[near], _LEVELS))
                for bins, side, near in zip(self.bins, sides, window.sides, strict=True)
            ]
        y = np.concatenate([winsorize(self.sample.y[side]) for side in sides])
        y -= y.mean()
        y = self._net_of_treatment(y, self.sample.d)
        result = []
        for bins, side, near in zip(self.bins, sides, window.sides, strict=True):
            trend, residuals = bins.split_trend(y[side])
            levels = _LEVELS + np.array([[-_SPACING], [0.0], [_SPACING]])
            low, middle, high = weighted_quantiles(residuals[self.near[near] - side.start], levels)
            sparsity = ((high - low) / (2 * _SPACING))[:, None]
            shares = bins.indicators(residuals, middle)
            result.append(Columns(trend - sparsity * shares.means, sparsity**2 * shares.within))
        return result

    def _net_of_covariates(self, y: Array, d: Array | None) -> tuple[Array, Array | None]:
        sample, smoother, kernel = self.sample, self.smoother, np.zeros(len(y))
        kernel[self.near] = self.kernel
        everywhere = np.ones(len(y)) if sample.weights is None else sample.weights
        most = len(self.window) / _ROWS_PER_COVARIATE
        try:
            covariates = adjustment_for(
                sample, kernel, smoother.degree, smoother.derivative, everywhere, most
            )
        except RDError:  # too many for the pilot's rows; the main fit may have more
            return y, d
        if covariates.absorbing:
            return y, d
        return covariates.net(y), None if d is None else covariates.net(d)

    def _net_of_treatment(self, y: Array, d: Array | None) -> Array:
        """Subtract in place Fuller's estimate of the effect, which is tame even when weak."""
        if d is None:
            return y
        pair = np.column_stack([y[self.near], d[self.near]])
        pair -= pair[0].copy()
        change, moments = np.zeros(2), np.zeros(2)
        for sign, side in zip((-1, 1), self.window.sides, strict=True):
            fit = LocalPolynomial(self.window.x[side], self.kernel[side], self.smoother.degree)
            w = fit.weights(self.smoother.derivative)
            e = fit.residuals(pair[side])
            change += sign * (w @ pair[side])
            moments += (w * w * e[:, 1]) @ e
        numerator, denominator = change * change[1] + _FULLER * moments
        if denominator > 0:
            for rows in blocks(len(y)):
                y[rows] -= numerator / denominator * d[rows]
        return y
