"""The unsmoothed quantile effects that are drawn behind a smoothed curve."""

from rdwald._estimands.grids import QUANTILES
from rdwald._estimands.local_wald import estimate_all
from rdwald._estimands.quantile import QuantileJump
from rdwald._estimands.quantile_kink import QuantileKink
from rdwald._estimands.statistics import Cells, Statistic
from rdwald._inference.joint import Joint


def _quantile_effects(cells: Cells) -> Joint:
    is_kink = cells.windows[0].local.smoother.derivative
    estimand = QuantileKink() if is_kink else QuantileJump()
    points = [cells.levels] * len(cells.windows)
    return estimate_all(cells.index, cells.windows, estimand.estimate, QUANTILES.axis, points)


UNSMOOTHED = Statistic("The unsmoothed curve", _quantile_effects)
