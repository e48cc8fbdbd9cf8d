"""Type aliases that the packages share."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Pair: TypeAlias = tuple[float, float]  # (left, right), or (low, high)
Pairs: TypeAlias = tuple[Pair, ...]  # a (left, right) pair for each outcome and group
Sparse: TypeAlias = Any  # a SciPy sparse array, which has no type information
