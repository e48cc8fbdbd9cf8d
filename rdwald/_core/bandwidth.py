"""Plug-in bandwidths that minimise the mean squared error of the contrast."""

from collections.abc import Callable, Sequence

import numpy as np

from rdwald._base.aliases import Array
from rdwald._core.bins import Bins, Columns
from rdwald._core.gaps import close_gap
from rdwald._core.kernels import RULE_OF_THUMB, kernel_weights
from rdwald._core.pilots import Pilots
from rdwald._core.polynomial import LocalPolynomial
from rdwald._core.sample import SIDES, Sample, pick
from rdwald._core.weights import Smoother
from rdwald._exceptions import RDError

# Multiples of the estimated curvature's variance that are added to its square. A bandwidth that
# follows that noise costs coverage: least for a jump's five quantiles, which average it out.
_LIGHT_PENALTY, _HEAVY_PENALTY = 2.0, 9.0
_EVIDENT = 3.0  # the multiple that is taken off the first stage's
_FIRST_STAGE_SLACK = 0.1  # a relative error in the first stage that does no harm
_ROWS_PER_COEFFICIENT = 5
_GAPS_IN_BIAS_WINDOW = 2.0  # extrapolating a curve needs more room than a line
_FAR = 10.0  # no bandwidth exceeds this many median distances from the cutoff
_CLEARANCE = 1.1  # puts the last value needed well inside the kernel
_JUST_BEYOND = 1 + 1e-6  # gives the furthest row some weight
_EXACT = 1e-12  # relative sizes below this are rounding
_LEAST_CURVATURE = 1e-100  # keeps the optimum finite until it is bounded

Target = Callable[[Pilots], list[Columns]]


def side_bins(sample: Sample) -> list[Bins]:
    return [Bins(sample.x[side], pick(sample.weights, side)) for side in sample.sides]


class _Selector:
    """The plug-in steps for one group."""

    def __init__(
        self, sample: Sample, bins: Sequence[Bins], smoother: Smoother, target: Target
    ) -> None:
        self.smoother, self.n, self.bins = smoother, len(sample), bins
        self._check_support()
        medians = [self._distance_holding(own, own.counts.sum() / 2) for own in bins]
        furthest = max(own.distance[-1] for own in bins)
        self.widest = min(furthest * _JUST_BEYOND, _FAR * max(medians))
        self.pilot = self.bounded(self._rule_of_thumb(), smoother.degree + 1)
        self.columns = target(Pilots(sample, self.bins, smoother, self.pilot))
        self.outcomes = len(self.columns[0].means)
        if sample.d is not None:  # the treatment follows the outcomes
            for index, side in enumerate(sample.sides):
                own, extra = self.columns[index], bins[index].columns(sample.d[side])
                self.columns[index] = Columns(
                    np.vstack([own.means, extra.means]), np.vstack([own.within, extra.within])
                )
        self._fits: dict[tuple[int, float], list[LocalPolynomial]] = {}
        self.noise = [self._noise(index) for index in (0, 1)]
        self.tolerance = np.inf if sample.d is None else self._first_stage_tolerance()

    def _first_stage_tolerance(self) -> float:
        """The error that the first stage can bear, squared, as a multiple of its variance."""
        change = variance = 0.0
        for index, fit in enumerate(self._fit(self.smoother.degree, self.pilot)):
            w = (2 * index - 1) * fit.weights(self.smoother.derivative)
            change += self.columns[index].means[-1] @ w
            variance += self.noise[index][-1] @ w**2
        slack = (_FIRST_STAGE_SLACK * change) ** 2
        return 1 + slack / variance if variance > _EXACT * slack else np.inf

    def _check_support(self) -> None:
        needed = self.smoother.degree + 2
        for name, bins in zip(SIDES, self.bins, strict=True):
            if bins.size < needed or bins.counts.sum() < 2 * needed + 2:
                raise RDError(
                    f"Too few rows {name} the cutoff to select a bandwidth: {bins.counts.sum()} "
                    f"rows with {bins.size} distinct running values, where {2 * needed + 2} rows "
                    f"and {needed} values are needed. Give a number as bandwidth, with a lower "
                    "degree or bias_correction=False."
                )

    @staticmethod
    def _distance_holding(bins: Bins, rows: float) -> float:
        return float(np.interp(rows, np.cumsum(bins.counts), bins.distance))

    def _rule_of_thumb(self) -> float:
        left, right = self.bins
        x = np.concatenate([left.x[::-1], right.x])
        shares = np.concatenate([left.counts[::-1], right.counts]) / self.n
        low, high = np.interp([0.25, 0.75], np.cumsum(shares) - shares / 2, x)
        spread = min(np.sqrt(shares @ (x - shares @ x) ** 2), (high - low) / 1.349)
        gap = max(left.distance[0], right.distance[0])
        return float(gap + RULE_OF_THUMB[self.smoother.kernel] * spread * self.n**-0.2)

    def narrowest(self, degree: int) -> float:
        """The least bandwidth with rows, and a distinct value, to spare on each side."""
        rows = _ROWS_PER_COEFFICIENT * (degree + 1)
        return _CLEARANCE * max(
            max(bins.distance[min(degree + 1, bins.size - 1)], self._distance_holding(bins, rows))
            for bins in self.bins
        )

    def bounded(self, bandwidth: float, degree: int) -> float:
        return max(min(bandwidth, self.widest), self.narrowest(degree))

    def _fit(self, degree: int, bandwidth: float) -> list[LocalPolynomial]:
        if (degree, bandwidth) not in self._fits:
            self._fits[degree, bandwidth] = [
                LocalPolynomial(
                    bins.x / self.pilot,
                    kernel_weights(self.smoother.kernel, bins.x, bandwidth, bins.weight),
                    degree,
                )
                for bins in self.bins
            ]
        return self._fits[degree, bandwidth]

    def _noise(self, index: int) -> Array:
        """Each outcome's variance in each bin's mean, from the residuals near the cutoff."""
        degree = self.smoother.degree + 1
        fit, bins = self._fit(degree, self.pilot)[index], self.bins[index]
        columns = self.columns[index]
        squares = fit.residuals(columns.means.T).T ** 2 + columns.within / bins.weight
        rows = bins.counts[fit.kernel > 0].sum()
        variance = squares @ fit.kernel / fit.kernel.sum() * rows / max(rows - degree - 1, 1)
        return np.outer(variance, bins.square_weight / bins.weight**2)

    def optimum(self, power: int, degree: int, bias_window: float, regularise: bool) -> float:
        """The best bandwidth for the coefficient on ``x ** power`` in a fit of ``degree``.

        The next coefficient, which sets the bias, is fitted within ``bias_window``.
        """
        if min(bins.size for bins in self.bins) < degree + 2:
            return self.widest
        try:
            main = self._fit(degree, self.bounded(self.pilot, degree - 1))
            higher = self._fit(degree + 1, self.bounded(bias_window, degree + 1))
        except RDError:  # the running values cannot show curvature of this order
            return self.widest
        variance, bias, doubt = np.zeros((3, len(self.noise[0])))
        # The sign with which the left side's coefficient enters the contrast or its bias.
        signs = -((-1) ** (power - self.smoother.derivative)), 1
        for index, sign in enumerate(signs):
            w = main[index].weights(power)
            constant = w @ (self.bins[index].x / self.pilot) ** (degree + 1)
            curvature = constant * higher[index].weights(degree + 1)
            variance += self.noise[index] @ w**2
            bias += sign * (self.columns[index].means @ curvature)
            doubt += self.noise[index] @ curvature**2
        size = max(np.max(each.means[: self.outcomes] ** 2) for each in self.columns)
        noisy = np.flatnonzero(variance[: self.outcomes] > _EXACT**2 * size)
        heavy = self.outcomes == 1 or self.smoother.derivative
        penalty = _HEAVY_PENALTY if heavy else _LIGHT_PENALTY
        squared = bias**2 + penalty * doubt if regularise else bias**2
        ratio = np.mean(squared[noisy] / variance[noisy]) if len(noisy) else 0.0
        if np.isfinite(self.tolerance) and variance[-1] > 0:
            # Clear curvature in the treatment narrows the window, lest a ramp pass for a jump.
            evident = bias[-1] ** 2 - _EVIDENT * doubt[-1]
            ratio = max(ratio, evident / (variance[-1] * self.tolerance))
        ratio = max(ratio * 2 * (degree + 1 - power), _LEAST_CURVATURE)
        best = ((2 * power + 1) / ratio) ** (1 / (2 * degree + 3))
        return self.bounded(self.pilot * float(best), degree)

    def three_steps(self) -> tuple[float, float]:
        """Calonico, Cattaneo and Titiunik's regularised rule."""
        p, v = self.smoother.degree, self.smoother.derivative
        first = self.optimum(p + 2, p + 2, self.widest, regularise=False)
        b = self.optimum(p + 1, p + 1, first, regularise=True)
        return self.optimum(v, p, b, regularise=True), b

    def two_steps(self) -> tuple[float, float]:
        """Chiang, Hsu and Sasaki's rule: a global pilot, then a local one."""
        p, v = self.smoother.degree, self.smoother.derivative
        h = self.optimum(v, p, self.optimum(v, p, self.widest, False), False)
        return h, h


def _plug_in(
    sample: Sample, bins: Sequence[Bins], smoother: Smoother, rule: str, target: Target
) -> tuple[float, float, float]:
    p, selector = smoother.degree, _Selector(sample, bins, smoother, target)
    h, b = selector.two_steps() if rule == "chs" else selector.three_steps()
    if rule != "mse":
        h *= len(sample) ** (-p / ((2 * p + 3) * (p + 3)))
    return h, h if rule == "chs" else b, selector.narrowest(p + 1)


def group_bandwidths(
    sample: Sample, bins: Sequence[Bins], smoother: Smoother, rule: str, target: Target
) -> tuple[float, float, float]:
    """One group's main and bias bandwidths, and the least that it can bear.

    The plug-in steps take the rows to start at the cutoff. Across a gap they would end just beyond
    it, so they run with the gap closed, and it is added back.
    """
    found = _plug_in(sample, bins, smoother, rule, target)
    closed, gap = close_gap(sample, found[0])
    if not gap:
        return found
    h, b, least = _plug_in(closed, side_bins(closed), smoother, rule, target)
    return h + gap, b + _GAPS_IN_BIAS_WINDOW * gap, max(least + gap, found[2])


def pool_bandwidths(
    groups: Sequence[tuple[float, float, float]], degree: int, rule: str
) -> tuple[float, float]:
    """The main and the bias bandwidth, common to both sides and to all groups.

    They minimise the sum of the groups' mean squared errors, each relative to its variance.
    """
    found, floor = np.array(groups)[:, :2], max(group[2] for group in groups)
    powers, unit = np.array([2 * degree + 3, 2 * degree + 5]), found.min(axis=0)
    h, b = np.maximum(unit * np.mean((unit / found) ** powers, axis=0) ** (-1 / powers), floor)
    return float(h), float(h if rule == "chs" else max(h, b))
