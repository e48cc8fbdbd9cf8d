"""One test of the jumps in all the groups' densities."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rdwald._core.sample import Sample
from rdwald._density.group import DensityOptions, group_densities, jump_covariance
from rdwald._inference.base import Test
from rdwald._inference.draws import Draws
from rdwald._inference.wald import Wald
from rdwald._inputs.dataset import Dataset
from rdwald._inputs.description import Description
from rdwald._inputs.design import Design


class DensityJumps:
    """Each group's densities, with their joint test. ``samples`` has one sample for each group."""

    def __init__(
        self,
        samples: Sequence[Sample],
        options: DensityOptions,
        design: Design,
        description: Description,
        draws: Draws,
        common_df: bool,
    ) -> None:
        self.samples = samples
        self.groups = []
        for cell, sample in zip(description.cells_of(0), samples, strict=False):
            with description.naming_cell(cell, outcome=False):
                self.groups.append(group_densities(sample, options, design))
        jumps = np.array([each.jump for each in self.groups])
        df = np.array([each.df for each in self.groups])
        draws = replace(draws, df=float(df.min()))
        own = draws if common_df else draws.with_own_df(df)
        self.wald = Wald(jumps, jump_covariance(self.groups), own)

    @property
    def ratios(self) -> list[float]:
        """Each group's density above the cutoff over that below it."""
        pairs = [each.densities for each in self.groups]
        return [above / below if below > 0 else np.nan for below, above in pairs]

    def test(self) -> Test:
        return self.wald.nullity(np.zeros(1), 0)


def all_rows(dataset: Dataset) -> Sequence[Sample]:
    """Return each group's full sample, or failing that the sample of its best-observed outcome."""
    dataset.require_rows("The density")
    if dataset.full_sample:
        return dataset.full_sample
    outcomes = range(len(dataset.description.outcome_names))
    return max(map(dataset.samples_of, outcomes), key=lambda samples: sum(map(len, samples)))
