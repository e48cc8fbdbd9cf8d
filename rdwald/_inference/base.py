"""What every method of inference offers."""

from abc import ABC, abstractmethod

from rdwald._base.aliases import Array
from rdwald._inference.draws import Reference
from rdwald._inference.index import Partition


class Inference(ABC):
    """Limits are pairs of arrays, and tests are a statistic with its null distribution.

    ``sign`` is 0 for two sides, and 1 or -1 for the alternative that some effect is larger or
    smaller than the null has it.
    """

    @property
    @abstractmethod
    def pvalues(self) -> Array:
        """Pointwise and two-sided, for an effect of zero."""

    @abstractmethod
    def band(self, alpha: float, sign: int = 0) -> tuple[Array, Array]: ...

    @abstractmethod
    def pointwise(self, alpha: float) -> tuple[Array, Array]: ...

    @abstractmethod
    def nullity(self, value: Array, sign: int) -> tuple[float, Reference]: ...

    @abstractmethod
    def homogeneity(self, parts: Partition) -> tuple[float, Reference]:
        """Tests that the effects within each part are equal."""
