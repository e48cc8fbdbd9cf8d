"""What the bands and tests of every method offer."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from rdwald._base.aliases import Array
from rdwald._inference.draws import Draws, Reference
from rdwald._inference.index import Partition

Details: TypeAlias = tuple[dict[str, Any], ...]


class NullDistribution(Protocol):
    def critical_value(self, alpha: float) -> float: ...

    def pvalue(self, statistic: float) -> float: ...


class Component(NamedTuple):
    """One term of a smooth test. Pickled tests hold this class by name."""

    name: str
    zvalue: float
    place: tuple[tuple[str, Any], ...]  # its outcome and group, by the names of their axes


class Test(NamedTuple):
    statistic: float
    reference: NullDistribution
    components: tuple[Component, ...] = ()
    driver: str | None = None  # the name of the component that holds the most evidence
    null: str | None = None  # in words, where it is not the usual one
    details: Details = ()  # the rows of a table of what a check found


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
    """Inference on each effect alone. Limits are a pair of arrays: the lower and the upper."""

    @property
    @abstractmethod
    def pvalues(self) -> Array:
        """Each effect's two-sided p-value for zero, which goes with its pointwise limits."""

    @abstractmethod
    def pointwise(self, alpha: float) -> tuple[Array, Array]:
        """Return limits that hold for each effect alone."""


class ChosenIntervals(Intervals):
    """Each effect has the interval that its code chooses."""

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
    def radii(self) -> Array:
        """Each effect's distance from zero beyond any bias, in the band's units, with its sign."""

    @abstractmethod
    def radius_draws(self) -> list[Iterable[Array]]:
        """Return draws of the radii's sizes under the null, in blocks of effects by draws.

        There is one set for each correlation that the radii may have, and none if they lack draws.
        """

    @abstractmethod
    def reference(self, sign: int) -> Reference:
        """Return the distribution of the least radius at which the band holds the truth."""

    @abstractmethod
    def least_signed(self, sign: int) -> Test:
        """Test by the effect that has a sign least clearly, for evidence that all have it."""

    @abstractmethod
    def band(self, alpha: float, sign: int = 0) -> tuple[Array, Array]:
        """Return limits that hold for all the effects at once."""
