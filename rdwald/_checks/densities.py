"""The running variable's density on each side of the cutoff, in one group."""

from dataclasses import dataclass, replace

import numpy as np

from rdwald._base.aliases import Array, Pair
from rdwald._core.bins import side_bins
from rdwald._core.clusters import Clusters
from rdwald._core.density import Density, density_bandwidth, side_density
from rdwald._core.sample import Sample
from rdwald._core.weights import effective_rows
from rdwald._inference.draws import Reference


@dataclass(frozen=True)
class DensityOptions:
    bandwidth: Pair | None  # None to select one for each group
    degree: int  # the test corrects the bias with the next one
    kernel: str


class GroupDensities:
    """One group's densities just below the cutoff and just above it."""

    def __init__(self, sample: Sample, options: DensityOptions) -> None:
        self.sample = sample
        if options.bandwidth is None:
            selected = density_bandwidth(sample, side_bins(sample), options.degree, options.kernel)
            options = replace(options, bandwidth=(selected, selected))
        assert options.bandwidth is not None
        self.bandwidth = options.bandwidth
        self.sides: list[Density] = []
        for index, bandwidth in enumerate(self.bandwidth):
            density = side_density(sample, index, bandwidth, options.degree + 1, options.kernel)
            self.sides.append(density)
        below, above = self.sides
        self.jump = above.value - below.value
        self.rows = np.concatenate([below.rows, above.rows])
        self.influence = np.concatenate([-below.influence, above.influence])

    def by_cluster(self, way: int, count: int) -> Array:
        return np.bincount(self.sample.ways[way][self.rows], self.influence, count)

    def standard_error(self, index: int) -> float:
        """Return the error of one side's density. Of two ways of clustering, the larger stands."""
        own = self.sides[index]
        ways = [codes[own.rows] for codes in self.sample.ways[:2]] or [np.arange(len(own.rows))]
        return max(float(np.linalg.norm(np.bincount(codes, own.influence))) for codes in ways)

    def critical_value(self, alpha: float) -> float:
        return Reference(None, self.df).critical_value(alpha)

    @property
    def df(self) -> float:
        """Satterthwaite's effective number of clusters less one, from their shares of the rows."""
        counts = []
        for codes in self.sample.ways[:2]:
            sizes = Clusters(codes[self.rows]).sums(self.influence**2)
            counts.append(effective_rows(np.sqrt(sizes)) - 1)
        return max(min(counts, default=np.inf), 1.0)
