"""The names under which pickles of earlier releases look for what has moved or gone."""

import sys
from collections.abc import Sequence
from dataclasses import replace
from types import ModuleType
from typing import Any, Self

import numpy as np

from rdwald._api.model import RDResults
from rdwald._base.rules import Rules
from rdwald._checks.balance_frame import BalanceFrame
from rdwald._checks.base import Finding
from rdwald._checks.density_plot import DensityFigure
from rdwald._checks.overview import DesignChecks
from rdwald._checks.refit_frame import RefitFrame
from rdwald._covariates.compliers import CompliersFrame
from rdwald._density.group import DensityOptions
from rdwald._density.jumps import DensityJumps
from rdwald._fitting.fit import Fit
from rdwald._inference.draws import Draws
from rdwald._inputs.moderator import Moderator
from rdwald._report import check_frame
from rdwald._results.first_stage import FirstStage
from rdwald._tables.table import Table


class _Remnant:
    """Stands for a part of a fit that the pickled checks of 0.3.0 hold, and never use."""

    def __init__(self, *fields: object) -> None:
        pass

    def __new__(cls, *fields: object) -> Self:
        return super().__new__(cls)


def _plot_density(
    fit: Fit, test: object, groups: Sequence[Any], options: DensityOptions, ax: object, alpha: float
) -> object:
    """Draw the density of pickled checks again, from the rows that they hold."""
    samples = [group.sample for group in groups]
    request: Any = vars(fit.settings)
    draws = Draws(request["n_boot"], request["seed"], np.inf, Rules.current())
    options = replace(options, method="density")
    jumps = DensityJumps(samples, options, fit.design, fit.description, draws, common_df=True)
    return DensityFigure.of(fit.design, fit.description, jumps, alpha).plot(ax)


class _Finding(Finding):
    """A check of 0.3.0 that gave no result was said not to apply."""

    def __new__(cls, name: str, result: Any, *others: Any) -> Any:
        return Finding(name, result, *others)._replace(applies=result is not None)


def _remnants(*names: str) -> dict[str, object]:
    return dict.fromkeys(names, _Remnant)


_OLD_NAMES: dict[str, dict[str, object]] = {
    "_estimates": {"FirstStage": FirstStage},
    "_api.pointwise": {"FirstStage": FirstStage},
    "_api.results": {"RDResults": RDResults},
    "_results": {"RDResults": RDResults},
    "_report.check_frames": {"BalanceFrame": BalanceFrame, "RefitFrame": RefitFrame},
    "_report.derived_frames": {"_restored": check_frame._restored},
    "_report.tables": {"Table": Table},
    "_report.grid": {"Grid": Table},
    "_checks.frame": {"_restored": check_frame._restored},
    "_checks.compliers": {"CompliersFrame": CompliersFrame},
    "_inputs.nearness": {"Nearness": Moderator},
    "_report.overview": {"DesignChecks": DesignChecks, "Finding": _Finding},
    "_report.density_plot": {"plot_density": _plot_density},
    "_fitting.density_jump": {"DensityOptions": DensityOptions, "GroupDensities": _Remnant},
    "_fitting.fit": _remnants("Derivation"),
    "_fitting.functionals": _remnants("_cells_of"),
    "_core.weights": _remnants("LocalWald"),
    "_estimands.window": _remnants("FittedQuantiles", "Sparsities"),
    "_core.density": _remnants("Density"),
    "_core.curvature": _remnants("Bound"),
    "_inputs.curvature": _remnants("Curvature", "Limits"),
    "_estimands.functionals": _remnants(
        "FunctionalDraws", "Inequality", "Lorenz", "Ranges", "_drawn_with_the_estimates"
    ),
}


def register_old_names() -> None:
    for path, names in _OLD_NAMES.items():
        name = f"rdwald.{path}"
        vars(sys.modules.setdefault(name, ModuleType(name))).update(names)
