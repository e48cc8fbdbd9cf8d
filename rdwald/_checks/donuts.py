"""How the result moves without the rows nearest the cutoff."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rdwald._base import tuning
from rdwald._base.arguments import check_alpha, check_flag, known_keywords
from rdwald._base.public import Distance, Numbers
from rdwald._checks.refit_frame import RefitFrame
from rdwald._checks.refitting import Refits, Sensitivity, as_list, refit_frame, with_progress
from rdwald._exceptions import RDError
from rdwald._fitting import refits
from rdwald._fitting.fit import Fit
from rdwald._inputs.dataset import Dataset
from rdwald._inputs.design import Design, check_distance
from rdwald._inputs.everyone import in_wider_donut
from rdwald._methods.base import Method
from rdwald._methods.registry import MethodName, find_method
from rdwald._results.results import Results


def _default_donuts(fit: Fit) -> list[float]:
    """Grow the fit's own donut by shares of its bandwidth, as long as each takes more rows."""
    distances = np.abs(np.concatenate([sample.x for sample in fit.dataset.samples]))
    donuts = fit.design.donut + np.array(tuning.DONUT_SHARES) * np.min(fit.settings.h)
    inside = [np.count_nonzero(distances < donut) for donut in donuts]
    _, first = np.unique(inside, return_index=True)
    return [float(donut) for donut in donuts[first]]


def _check_donut(fit: Fit, value: object) -> float:
    donut = check_distance("donuts", value, fit.design.unit)
    if donut < fit.design.donut:
        raise RDError(
            f"donuts must be at least the model's own, {fit.design.donut:g}. For smaller ones, "
            "build the model without it."
        )
    return donut


def _with_donut(fit: Fit, design: Design) -> Dataset:
    samples = [
        each.take(np.flatnonzero(design.clears_donut(each.x))) for each in fit.dataset.samples
    ]
    dataset = fit.dataset.with_samples(samples)
    dropped = dict(fit.description.dropped)
    dropped["donut"] = dropped.get("donut", 0) + fit.description.nobs - dataset.description.nobs
    everyone = [in_wider_donut(group, design) for group in dataset.everyone]
    return Dataset(dataset.samples, replace(dataset.description, dropped=dropped), tuple(everyone))


def _refits(fit: Fit, donuts: Sequence[float], progress: bool) -> Refits:
    request = fit.settings.request
    smoother = request.smoother
    is_default = fit.settings.rule == "mse" and smoother.degree == 1 and smoother.bias_correction
    request = replace(request, may_drop_correction=is_default)
    decided = refits.decisions_for_other_rows(fit)
    for donut in with_progress(donuts, "Donuts", progress):
        design = replace(fit.design, donut=donut)
        yield donut, refits.attempt(fit, design, _with_donut(fit, design), request, decided)


def _frame(
    fit: Fit, donuts: object, method: Method | None, alpha: float, progress: bool
) -> RefitFrame:
    fit.dataset.require_rows("A refit")
    if donuts is None:
        chosen = _default_donuts(fit)
    else:
        chosen = [_check_donut(fit, value) for value in as_list(donuts, "donuts")]
    frame = refit_frame(fit, _refits(fit, chosen, progress), "donut", method, alpha)
    unit = f", in {fit.design.unit}" if fit.design.unit else ""
    frame.attrs |= {"actual": None, "xlabel": f"Donut{unit}"}
    return frame


class Donuts(Sensitivity):
    name = "Donuts"

    def refits(self, fit: Fit, alpha: float) -> RefitFrame:
        return _frame(fit, None, None, alpha, progress=False)


@known_keywords
def donut_sensitivity(
    self: Results,
    donuts: Distance | Sequence[Distance] | Numbers | None = None,
    *,
    alpha: float = 0.05,
    progress: bool = True,
    method: MethodName = "auto",
) -> RefitFrame:
    """Refit without the rows nearest the cutoff, as a model with ``donut=`` would.

    Where the fit selected its bandwidth, each refit selects its own.

    Parameters
    ----------
    donuts : array_like, optional
        Their radii. By default, the model's own plus up to 0.3 bandwidths.
    alpha : float
        One minus the confidence level: 0.05 gives 95%.
    progress : bool
        Show a bar after two seconds, if tqdm is installed.
    method : str
        Of each refit's band and test; :class:`RDResults` lists the choices.

    Returns
    -------
    RefitFrame
        A refit that allows for the bias across its gap has a ``max_bias``.
    """
    shows_bar = check_flag("progress", progress)
    return _frame(self._fit, donuts, find_method(method), check_alpha(alpha), shows_bar)
