"""Effects b on a logarithm, reported in percent as 100 (exp(b) - 1).

That function rises, so confidence intervals map through it, and tests keep their p-values.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from rdwald._base.aliases import Array
from rdwald._exceptions import RDError
from rdwald._inference.base import Inference, Test, Tests
from rdwald._inference.draws import Reference, standard_errors
from rdwald._inference.index import Partition
from rdwald._inference.joint import Joint
from rdwald._inference.wald import Wald


def in_percent(logs: Array) -> Array:
    with np.errstate(over="ignore"):
        return np.asarray(100 * np.expm1(logs))


def in_logs(percents: Array) -> Array:
    if (percents <= -100).any():
        raise RDError("An effect in percent must be above -100.")
    return np.asarray(np.log1p(percents / 100))


def exponentiated(joint: Joint) -> Joint:
    """Return the effects in percent, with the delta method's covariance and worst biases."""
    size = joint.index.size
    slopes = 100 * np.exp(joint.effects)
    cross = slopes[:, None] * joint.cov_with_first_stage
    effect_cov = joint.effect_cov * np.outer(slopes, slopes)
    bias = None
    if joint.bias is not None:
        bias = np.append(slopes * joint.effect_bias, joint.bias[size:])
    return replace(
        joint,
        values=in_percent(joint.effects),
        cov=np.block([[effect_cov, cross], [cross.T, joint.cov[size:, size:]]]),
        first_stage_of=None,
        bias=bias,
    )


class ExponentiatedTests(Tests):
    def __init__(self, of_logs: Tests) -> None:
        self._tests = of_logs

    def nullity(self, value: Array, sign: int) -> Test:
        return self._tests.nullity(in_logs(value), sign)._replace(null=None)

    def homogeneity(self, parts: Partition) -> Test:
        return self._tests.homogeneity(parts)


class Exponentiated(ExponentiatedTests, Inference):
    def __init__(self, of_logs: Inference) -> None:
        super().__init__(of_logs)
        self._of_logs = of_logs
        self.draws = of_logs.draws

    @property
    def pvalues(self) -> Array:
        return self._of_logs.pvalues

    @property
    def t_statistics(self) -> Array:
        return self._of_logs.t_statistics

    def t_statistic_draws(self) -> list[Iterable[Array]]:
        return self._of_logs.t_statistic_draws()

    def reference(self, sign: int) -> Reference:
        return self._of_logs.reference(sign)

    def least_signed(self, sign: int) -> Test:
        return self._of_logs.least_signed(sign)

    def band(self, alpha: float, sign: int = 0) -> tuple[Array, Array]:
        lower, upper = self._of_logs.band(alpha, sign)
        return in_percent(lower), in_percent(upper)

    def pointwise(self, alpha: float) -> tuple[Array, Array]:
        lower, upper = self._of_logs.pointwise(alpha)
        return in_percent(lower), in_percent(upper)


class ExponentiatedWald(Exponentiated):
    """Effects in percent, with the delta method's standard errors and the logs' t statistics."""

    def __init__(self, of_logs: Wald, percents: Joint) -> None:
        super().__init__(of_logs)
        self.values = percents.effects
        self.se = standard_errors(percents.effect_cov)
        self.tvalues = of_logs.tvalues
        self.bias = percents.effect_bias
