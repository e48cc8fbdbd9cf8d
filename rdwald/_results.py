"""RDResults: what a fit offers. The work is done elsewhere."""

import os
import warnings
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from rdwald import _exceptions
from rdwald._estimates import Estimates
from rdwald._exceptions import RDError
from rdwald._fitting import checks, storage, uniform_tests
from rdwald._fitting.estimation import estimate
from rdwald._fitting.fit import Fit
from rdwald._inference.hypothesis import HypothesisTest
from rdwald._inputs.arguments import check_alpha, check_choice, check_flag, known_keywords
from rdwald._inputs.dataset import swap_covariates
from rdwald._inputs.formula import caller_scope
from rdwald._inputs.options import check_quantiles
from rdwald._report import frames, interop, plots, rd_plot
from rdwald._report.canvas import plain
from rdwald._report.check_frames import BalanceFrame, RefitFrame
from rdwald._report.summary import Summary, summarize

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from rdwald._model import RDModel


class RDResults(Estimates):
    """The results of :meth:`RDModel.fit`.

    Bands and tests take a ``method``: ``"studentized"`` (sup-t), ``"constant"`` (the paper's
    constant width), or ``"inversion"`` (valid under a weak first stage and for discrete outcomes).
    ``"auto"`` takes inversion where the others fail.

    Examples
    --------
    >>> from rdwald import RDModel, datasets
    >>> model = RDModel.from_formula("score ~ demvoteshare", datasets.load_house(), cutoff=0.5)
    >>> res = model.fit(cluster="seat", quantiles=[0.25, 0.5, 0.75])
    >>> res.conf_band().columns.tolist()
    ['estimate', 'lower', 'upper', 'quantile']
    >>> res.test_nullity().pvalue < 0.01
    True
    """

    def __init__(self, fit: Fit, origin: "RDModel | None" = None) -> None:
        self._fit, self._origin = fit, origin
        interop.register_with_stargazer(RDResults)

    @property
    def model(self) -> "RDModel":
        """The model that was fitted."""
        from rdwald._model import RDModel

        return RDModel._of(self._fit, self._origin)

    @known_keywords
    def conf_band(
        self, alpha: float = 0.05, method: str = "auto", *, alternative: str = "two-sided"
    ) -> pd.DataFrame:
        """A band that covers all the effects at once with probability ``1 - alpha``.

        The columns are ``estimate``, ``lower``, ``upper`` and the grid (``quantile``,
        ``threshold``, ``group``); ``.attrs["method"]`` names the method used. An unbounded limit
        is infinite. ``alternative="larger"`` gives lower limits only, and ``"smaller"`` upper.
        """
        sign = uniform_tests.check_alternative(alternative)
        return frames.band_frame(self._fit, self._fit.method(method), check_alpha(alpha), sign)

    @known_keywords
    def conf_set(self, alpha: float = 0.05) -> pd.DataFrame:
        """The exact Anderson-Rubin sets, of which the inverted band is the hull.

        ``shape`` is ``"interval"``, ``"whole line"`` or ``"two rays"``. Two rays are everything
        outside ``gap_lower`` to ``gap_upper``, which are NaN for the other shapes.
        """
        return frames.set_frame(self._fit, check_alpha(alpha))

    @known_keywords
    def test_nullity(
        self, value: Any = 0, *, method: str = "auto", alternative: str = "two-sided"
    ) -> HypothesisTest:
        """Test that every effect equals ``value``: a number, or one for each effect.

        ``alternative="larger"`` is that some effect exceeds it; ``"smaller"`` is the reverse. The
        test rejects exactly when the band of the same method excludes ``value``, except that the
        inversion test of zero uses the reduced form, which has more power.
        """
        sign = uniform_tests.check_alternative(alternative)
        return uniform_tests.nullity(self._fit, value, method, sign)

    @known_keywords
    def test_homogeneity(
        self, *, method: str = "auto", across: str | None = None
    ) -> HypothesisTest:
        """Test that the effect is constant ``across`` "quantiles", "groups" or "both".

        The default is groups where there are several, and otherwise quantiles.
        """
        return uniform_tests.homogeneity(self._fit, across, method)

    @known_keywords
    def test_dominance(self, *, method: str = "auto") -> HypothesisTest:
        """Test the null that treatment shifts the outcome's distribution weakly upward."""
        return uniform_tests.dominance(self._fit, method)

    @known_keywords
    def summary(self, alpha: float = 0.05, *, method: str = "auto") -> Summary:
        """The design, the effects with pointwise and uniform limits, the tests and any warnings."""
        frame = self.summary_frame(alpha, method=method)
        tests = uniform_tests.standard_tests(self._fit, method)
        return summarize(self._fit, frame, tests, automatic=method.lower() == "auto")

    @known_keywords
    def summary_frame(self, alpha: float = 0.05, *, method: str = "auto") -> pd.DataFrame:
        """One row for each effect.

        The columns are ``estimate``, ``std_err``, ``tvalue``, ``pvalue``, the pointwise
        ``ci_lower`` and ``ci_upper``, the uniform ``lower`` and ``upper``, and the grid.
        """
        return frames.summary_frame(self._fit, self._fit.method(method), check_alpha(alpha))

    @known_keywords
    def potential_outcomes(
        self, kind: str = "quantile", *, alpha: float = 0.05, method: str = "auto"
    ) -> pd.DataFrame:
        """The compliers' distributions without and with treatment, in one uniform band.

        ``kind`` is ``"quantile"`` or ``"cdf"``. The columns are ``arm`` (``"untreated"`` or
        ``"treated"``), the grid, ``estimate``, ``lower`` and ``upper``.
        """
        kind = check_choice("kind", kind, ("quantile", "cdf"))
        return frames.potential_frame(self._fit, kind, method, check_alpha(alpha))

    def reduced_form(self) -> "RDResults":
        """The effects of crossing the cutoff, whatever the treatment, at the same bandwidths.

        In a fuzzy design they are above less below, like the first stage.
        """
        fit = estimate(*checks.as_sharp(self._fit), checks.same_options(self._fit))
        known = {kind for kind, _ in self._fit.findings.warnings}
        for kind, message in fit.findings.warnings:
            if kind not in known:
                warnings.warn(message, getattr(_exceptions, kind), stacklevel=2)
        return RDResults(fit)

    @known_keywords
    def plot(
        self,
        ax: Any = None,
        alpha: float = 0.05,
        *,
        method: str = "auto",
        layout: str | None = None,
    ) -> "Figure":
        """Plot the effects with their uniform and pointwise bands. Arrows mark unbounded limits.

        Groups' curves go in ``"panels"`` or an ``"overlay"``. The default ``layout`` is panels,
        unless ``ax`` is a single Axes; for panels ``ax`` may hold one Axes for each group.
        """
        if layout is not None:
            layout = check_choice("layout", layout, ("panels", "overlay"))
        return plots.plot_effects(self._fit, self.summary_frame(alpha, method=method), ax, layout)

    @known_keywords
    def plot_potential_outcomes(
        self, ax: Any = None, alpha: float = 0.05, *, kind: str = "quantile", method: str = "auto"
    ) -> "Figure":
        """Plot :meth:`potential_outcomes`, with a panel for each group."""
        frame = self.potential_outcomes(kind, alpha=alpha, method=method)
        return plots.plot_potential(self._fit, frame, kind.lower(), ax)

    @known_keywords
    def plot_rd(
        self,
        ax: Any = None,
        *,
        quantiles: Any = None,
        bins: int = 20,
        window: Any = None,
        group: Any = None,
    ) -> "Figure":
        """Plot the outcome's binned means, or its ``quantiles``, against the running variable.

        The lines are the main local fits, before bias correction and covariates. ``bins`` counts
        the bins on each side, within ``window`` of the cutoff (2.5 bandwidths by default). Groups
        are pooled unless ``group`` names one.
        """
        levels = None if quantiles is None else check_quantiles(quantiles)
        return rd_plot.plot_binned(self._fit, "y", ax, levels, bins, window, group)

    @known_keywords
    def plot_first_stage(
        self, ax: Any = None, *, bins: int = 20, window: Any = None, group: Any = None
    ) -> "Figure":
        """Plot the treatment as :meth:`plot_rd` plots the outcome."""
        if not self._fit.design.fuzzy:
            raise RDError("A sharp design has no first stage to plot. Use plot_rd().")
        return rd_plot.plot_binned(self._fit, "d", ax, None, bins, window, group)

    @known_keywords
    def bandwidth_sensitivity(
        self, bandwidths: Any = None, *, alpha: float = 0.05, progress: bool = True
    ) -> RefitFrame:
        """Refit at other bandwidths: by default from half to twice this one.

        The bias bandwidth keeps its ratio to the main one. A pair is reported by its mean.
        """
        alpha, show = check_alpha(alpha), check_flag("progress", progress)
        frame = RefitFrame(checks.sensitivity(self._fit, bandwidths, alpha, show))
        frame.attrs = {
            "alpha": alpha,
            "actual": float(np.mean(self.bandwidth)),
            "xlabel": "Bandwidth" + " in days" * self._fit.design.dated,
            "ylabel": plots.effect_label(self._fit),
        }
        return frame

    @known_keywords
    def placebo_cutoffs(
        self, cutoffs: Any = None, *, alpha: float = 0.05, progress: bool = True
    ) -> RefitFrame:
        """Estimate the reduced form at false cutoffs: by default each side's quartiles.

        Each uses only the rows on its own side of the true cutoff. Where the fit selected its
        bandwidth, each selects its own by the same rule.
        """
        alpha, show = check_alpha(alpha), check_flag("progress", progress)
        frame = RefitFrame(checks.placebos(self._fit, cutoffs, alpha, show))
        about, design = self._fit.dataset.about, self._fit.design
        frame.attrs = {
            "alpha": alpha,
            "actual": design.position(0.0),
            "xlabel": plain(f"Placebo cutoff of {about.running}"),
            "ylabel": plain(f"{'Kink' if design.kink else 'Jump'} in {about.outcome}"),
        }
        return frame

    @known_keywords
    def covariate_balance(self, covariates: Any = None, *, alpha: float = 0.05) -> BalanceFrame:
        """Estimate each covariate's change in mean at the cutoff, with a joint test.

        ``covariates`` is a formula part such as ``"age + C(region)"``, a list of column names or
        a table; by default, the model's own. The fit's bandwidths, weights and clusters apply, and
        rows that lack one of the covariates are left out.
        """
        dataset = self._fit.dataset
        if covariates is not None:
            dataset = swap_covariates(dataset, self.model._source, covariates, caller_scope(2))
        table, test = checks.balance(self._fit, dataset, check_alpha(alpha))
        frame = BalanceFrame(table)
        frame.test, frame.attrs = test, {"alpha": alpha}
        return frame

    @known_keywords
    def save(self, path: str | os.PathLike[str], remove_data: bool = False) -> None:
        """Write the results to a file, atomically and without pickle.

        The file holds the rows of the variables in the model, unless ``remove_data`` is true.
        """
        keep = not check_flag("remove_data", remove_data)
        storage.save(self._fit, path, rows=keep)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read results that :meth:`save` wrote, in this release or an earlier one."""
        return cls(storage.load(path))

    def remove_data(self) -> None:
        """Forget the rows of the data. Refits, checks and the RD plot are then unavailable."""
        self._fit.compute_all()
        self._fit = replace(self._fit, dataset=replace(self._fit.dataset, samples=()))
        self._origin = None

    def __getstate__(self) -> bytes:
        return storage.to_bytes(self._fit)

    def __setstate__(self, state: bytes) -> None:
        RDResults.__init__(self, storage.from_bytes(state))

    def __repr__(self) -> str:
        count, design = self._fit.effect.values.size, self._fit.design
        return f"<RDResults: {design.title.lower()}, {count} {design.estimand} effect(s)>"
