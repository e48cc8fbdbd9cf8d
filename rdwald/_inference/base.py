"""The interfaces of every method's tests, confidence intervals and bands."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from rdwald._base.aliases import Array
from rdwald._inference.draws import Draws, Reference
from rdwald._inference.index import Partition

Details: TypeAlias = tuple[dict[str, Any], ...]
RELATIONS = {0: "equals", 1: "is at most", -1: "is at least"}  # a null in words, by its sign


class NullDistribution(Protocol):
    def critical_value(self, alpha: float) -> float: ...

    def pvalue(self, statistic: float) -> float: ...


class Component(NamedTuple):
    """One term of a smooth test. Pickled tests hold this class by name."""

    name: str
    zvalue: float
    place: tuple[tuple[str, Any], ...]  # its outcome and group, by the names of their axes


class Test(NamedTuple):
    """A test statistic with its null distribution."""

    statistic: float
    reference: NullDistribution
    components: tuple[Component, ...] = ()
    driver: str | None = None  # the name of the component that holds the most evidence
    null: str | None = None  # in words, where it is not the usual one
    details: Details = ()  # the rows of a table of a check's findings


class Tests(ABC):
    """Tests for one set of estimates.

    ``sign`` is 0 for two sides, and 1 or -1 for the alternative that some effect is larger or
    smaller than the null has it.
    """

    @abstractmethod
    def nullity(self, value: Array, sign: int) -> Test:
        """Test that the effects equal ``value``, which has one entry or one for each."""

    @abstractmethod
    def homogeneity(self, parts: Partition) -> Test:
        """Test that the effects within each part are equal."""


class Intervals(ABC):
    """Pointwise inference. Confidence intervals are a pair of arrays: lower and upper ends."""

    @property
    @abstractmethod
    def pvalues(self) -> Array:
        """Each effect's two-sided p-value for zero, which agrees with its confidence interval."""

    @abstractmethod
    def pointwise(self, alpha: float) -> tuple[Array, Array]:
        """Return each effect's own confidence interval."""


class ChosenIntervals(Intervals):
    """Confidence intervals from several methods. ``codes`` picks one for each effect."""

    def __init__(self, choices: Sequence[Intervals], codes: Array) -> None:
        self._choices = choices
        self._codes = codes

    @property
    def pvalues(self) -> Array:
        return np.asarray(np.choose(self._codes, [each.pvalues for each in self._choices]))

    def pointwise(self, alpha: float) -> tuple[Array, Array]:
        lower, upper = np.choose(self._codes, [each.pointwise(alpha) for each in self._choices])
        return lower, upper


class Inference(Tests, Intervals):
    """Tests together with confidence intervals and bands."""

    draws: Draws

    @property
    @abstractmethod
    def t_statistics(self) -> Array:
        """Each effect's t statistic: the least critical value whose band holds zero, signed."""

    @abstractmethod
    def t_statistic_draws(self) -> list[Iterable[Array]]:
        """Return null draws of the absolute t statistics, in blocks of effects by draws.

        There is one set for each correlation that they may have, and none if they cannot be drawn.
        """

    @abstractmethod
    def reference(self, sign: int) -> Reference:
        """Return the distribution of the least critical value at which the band holds the truth."""

    @abstractmethod
    def least_signed(self, sign: int) -> Test:
        """Test against all effects having a sign, by the least t statistic (Berger 1982)."""

    @abstractmethod
    def band(self, alpha: float, sign: int = 0) -> tuple[Array, Array]:
        """Return the uniform confidence band, which covers all the effects at once."""
