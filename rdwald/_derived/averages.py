"""Weighted averages of the quantile effects. They also serve kinks and bounds on curvature."""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from rdwald._base.aliases import Array
from rdwald._derived.functional import Functional, derived_fit
from rdwald._estimands.grids import QUANTILES, levels_of
from rdwald._estimands.quantile import QuantileJump
from rdwald._estimands.window import Window
from rdwald._estimands.worst_biases import worst_biases
from rdwald._fitting.fit import Fit
from rdwald._inference.index import Index
from rdwald._inference.joint import Joint
from rdwald._methods.pushing import PushedArm


class Averages(Functional):
    """A functional whose effects are weighted averages of the quantile effects."""

    in_outcome_units = True
    upward_sign = 1
    why_not_homogeneous = None
    has_ranks = True

    @abstractmethod
    def weights(self, grid: Array) -> Array:
        """Return each average's weight on each interval of a grid of quantile levels."""

    @abstractmethod
    def weights_at_kink(self, levels: Array) -> Array:
        """Return each average's weight on the effect at each fitted quantile."""

    def evaluate(self, arm: PushedArm) -> Array:
        return arm.averages(self.weights(arm.grid.clip(*self.span)))

    def subject(self, outcome: str) -> str:
        return outcome

    def _bears_bias(self, fit: Fit) -> bool:
        return fit.design.target.in_outcome_units

    def worst_biases(self, fit: Fit, windows: Sequence[Window], grid: Array) -> Array | None:
        """Return the averages of the quantile effects' worst biases, and then the first stages'."""
        if fit.fitted.bias is None:
            return None
        middles = (grid[1:] + grid[:-1]) / 2
        weights = self.weights(grid)
        of_values = [weights @ QuantileJump().worst_bias(window, middles) for window in windows]
        return np.concatenate([*of_values, [worst_biases(window)[1] for window in windows]])

    def _without_arms(self, fit: Fit, index: Index, also: str = "") -> Fit:
        """Average a kink's quantile effects by the delta method. The averages are still ratios."""
        if not (fit.design.kink and fit.design.target.grid is QUANTILES):
            return super()._without_arms(fit, index, ", or quantile effects at a kink")
        fit = fit.divisible()
        weights = self.weights_at_kink(levels_of(fit.fitted.index))
        cells = fit.description.cell_count
        matrix = np.zeros((index.size + cells, fit.fitted.index.size + cells))
        matrix[: index.size, :-cells] = np.kron(np.eye(cells), weights)
        matrix[index.size :, -cells:] = np.eye(cells)
        fitted = Joint(
            index=index,
            values=matrix[: index.size, :-cells] @ fit.fitted.values,
            first_stage=fit.fitted.first_stage,
            cov=matrix @ fit.fitted.cov @ matrix.T,
            first_stage_of=index.cells,
            bias=None if fit.fitted.bias is None else matrix @ fit.fitted.bias,
        )
        return derived_fit(fit, self, fitted, fit.statistics, fit.findings.cells)
