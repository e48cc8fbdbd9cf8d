"""RDResults: what a fit offers. The work is done elsewhere."""

import os
from typing import TYPE_CHECKING, Any, Self, get_args

import pandas as pd

from rdwald._api import adapters
from rdwald._api.pointwise import PointwiseResults
from rdwald._base.arguments import check_alpha, check_choice, check_flag, known_keywords
from rdwald._base.choices import Across, Alternative, Kind, Layout, Method
from rdwald._estimands.grids import QUANTILES
from rdwald._exceptions import RDError
from rdwald._fitting import hypotheses, parts, refits
from rdwald._fitting.balance import balance
from rdwald._fitting.diagnostics import give_warnings
from rdwald._fitting.fit import Fit
from rdwald._inference.hypothesis import HypothesisTest
from rdwald._inputs.dataset import swap_covariates
from rdwald._inputs.formula import caller_scope
from rdwald._report import checks, frames, plots, rd_plot
from rdwald._report.check_frames import BalanceFrame, RefitFrame
from rdwald._report.summary import Summary, summarize
from rdwald._storage import files

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from rdwald._api.model import RDModel

Bins = int | tuple[int, int] | None


class RDResults(PointwiseResults):
    """The results of :meth:`RDModel.fit`.

    Bands and tests take a ``method``: ``"studentized"`` (sup-t), ``"constant"`` (the paper's
    constant width), ``"woodruff"`` (for quantiles at a jump; finite, and needs no density), or
    ``"inversion"`` (valid under any first stage). ``"auto"`` takes the studentized band unless the
    data speak against it, and inverts only where nothing else is valid.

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
        adapters.register_with_stargazer(RDResults)

    @property
    def model(self) -> "RDModel":
        """The model that was fitted."""
        from rdwald._api.model import RDModel  # which imports this module to make results

        return RDModel._of(self._fit, self._origin)

    @known_keywords
    def conf_band(
        self,
        alpha: float = 0.05,
        method: Method = "auto",
        *,
        alternative: Alternative = "two-sided",
    ) -> pd.DataFrame:
        """A band that covers all the effects at once with probability ``1 - alpha``.

        The columns are ``estimate``, ``lower``, ``upper`` and the grid (``quantile``,
        ``threshold``, ``group``); ``.attrs["method"]`` names the method used. An unbounded limit
        is infinite. ``alternative="larger"`` gives lower limits only, and ``"smaller"`` upper.
        """
        sign = hypotheses.check_alternative(alternative)
        return frames.band_frame(self._fit, method, check_alpha(alpha), sign)

    @known_keywords
    def conf_set(self, alpha: float = 0.05) -> pd.DataFrame:
        """The exact Anderson-Rubin sets, of which the inverted band is the hull.

        ``shape`` is ``"interval"``, ``"whole line"`` or ``"two rays"``. Two rays are everything
        outside ``gap_lower`` to ``gap_upper``, which are NaN for the other shapes.
        """
        return frames.set_frame(self._fit, check_alpha(alpha))

    @known_keywords
    def test_nullity(
        self, value: Any = 0, *, method: Method = "auto", alternative: Alternative = "two-sided"
    ) -> HypothesisTest:
        """Test that every effect equals ``value``: a number, or one for each effect.

        ``alternative="larger"`` is that some effect exceeds it; ``"smaller"`` is the reverse. The
        test rejects exactly when the band of the same method excludes ``value``, except that the
        inversion test of zero uses the reduced form, which has more power. For quantiles its
        null is that the outcome's distribution does not change at all.
        """
        sign = hypotheses.check_alternative(alternative)
        return hypotheses.nullity(self._fit, value, method, sign)

    @known_keywords
    def test_homogeneity(
        self, *, method: Method = "auto", across: Across | None = None
    ) -> HypothesisTest:
        """Test that the effect is constant ``across`` "quantiles", "groups" or "both".

        The default is groups where there are several, and otherwise quantiles.
        """
        return hypotheses.homogeneity(self._fit, across, method)

    @known_keywords
    def test_dominance(self, *, method: Method = "auto") -> HypothesisTest:
        """Test the null that treatment shifts the outcome's distribution weakly upward."""
        return hypotheses.dominance(self._fit, method)

    @known_keywords
    def summary(
        self, alpha: float = 0.05, *, method: Method = "auto", slim: bool = False
    ) -> Summary:
        """The design, the effects with pointwise and uniform limits, the tests and any warnings."""
        frame = self.summary_frame(alpha, method=method)
        tests = hypotheses.standard_tests(self._fit, method)
        return summarize(
            self._fit, frame, tests, hypotheses.is_automatic(method), check_flag("slim", slim)
        )

    @known_keywords
    def summary_frame(self, alpha: float = 0.05, *, method: Method = "auto") -> pd.DataFrame:
        """One row for each effect.

        The columns are ``estimate``, ``std_err``, ``tvalue``, ``pvalue``, the pointwise
        ``ci_lower`` and ``ci_upper``, the uniform ``lower`` and ``upper``, and the grid. Under
        Woodruff's band, and where ``"auto"`` inverts, ``pvalue`` goes with the pointwise limits,
        and ``std_err`` is what the width of the 95% ones implies.
        """
        return frames.summary_frame(self._fit, method, check_alpha(alpha))

    @known_keywords
    def potential_outcomes(
        self, kind: Kind | None = None, *, alpha: float = 0.05, method: Method = "auto"
    ) -> pd.DataFrame:
        """The compliers' distributions without and with treatment, in one uniform band.

        ``kind`` is ``"quantile"`` or ``"cdf"``. The columns are ``arm`` (``"untreated"`` or
        ``"treated"``), the grid, ``estimate``, ``lower`` and ``upper``.
        """
        default = "mean" if self._fit.estimand.has_means else "quantile"
        chosen = check_choice("kind", default if kind is None else kind, get_args(Kind))
        return frames.potential_frame(self._fit, chosen, method, check_alpha(alpha))

    def _derived(self, fit: Fit) -> "RDResults":
        return RDResults(fit, self.model._derived(fit))

    @known_keywords
    def select(self, group: Any = None, outcome: Any = None) -> "RDResults":
        """Some groups or outcomes, with a band and tests over those alone."""
        return self._derived(parts.select(self._fit, group, outcome))

    @known_keywords
    def difference(self, a: Any, b: Any) -> "RDResults":
        """Group ``a``'s effects less group ``b``'s."""
        return self._derived(parts.difference(self._fit, a, b))

    @known_keywords
    def average(self, weights: Any = None) -> "RDResults":
        """The weighted average of the groups' effects."""
        return self._derived(parts.average(self._fit, weights))

    @property
    def in_bandwidth(self) -> pd.Series:
        """Whether each row of the data lies inside the main bandwidth."""
        return frames.in_bandwidth(self._fit, self.model._source)

    def _refitted(self, fit: Fit) -> "RDResults":
        known = dict(self._fit.findings.warnings)
        give_warnings([each for each in fit.findings.warnings if each[0] not in known], 3)
        return self._derived(fit)

    def conventional(self) -> "RDResults":
        """The fit without bias correction, at the same main bandwidth."""
        return self._refitted(refits.conventional(self._fit))

    def reduced_form(self) -> "RDResults":
        """The effects of crossing the cutoff, whatever the treatment, at the same bandwidths.

        In a fuzzy design they are above less below, like the first stage.
        """
        return self._refitted(refits.reduced_form(self._fit))

    @known_keywords
    def plot(
        self,
        ax: Any = None,
        alpha: float = 0.05,
        *,
        method: Method = "auto",
        layout: Layout | None = None,
    ) -> "Figure":
        """Plot the effects with their uniform and pointwise bands. Arrows mark unbounded limits.

        Groups' curves go in ``"panels"`` or an ``"overlay"``. The default ``layout`` is panels,
        unless ``ax`` is a single Axes; for panels ``ax`` may hold one Axes for each group.
        """
        chosen = None if layout is None else check_choice("layout", layout, get_args(Layout))
        return plots.plot_effects(self._fit, self.summary_frame(alpha, method=method), ax, chosen)

    @known_keywords
    def plot_potential_outcomes(
        self,
        ax: Any = None,
        alpha: float = 0.05,
        *,
        kind: Kind | None = None,
        method: Method = "auto",
    ) -> "Figure":
        """Plot :meth:`potential_outcomes`, with a panel for each group."""
        frame = self.potential_outcomes(kind, alpha=alpha, method=method)
        return plots.plot_potential(self._fit, frame, ax)

    @known_keywords
    def plot_rd(
        self,
        ax: Any = None,
        *,
        quantiles: Any = None,
        bins: Bins = None,
        window: Any = None,
        group: Any = None,
        outcome: str | None = None,
        adjust: bool = False,
        alpha: float | None = 0.05,
    ) -> "Figure":
        """Plot the outcome's binned means, or its ``quantiles``, against the running variable.

        The lines are the main local fits, before bias correction and covariates. ``bins`` counts
        the bins on each side, within ``window`` of the cutoff (2.5 bandwidths by default). Groups
        are pooled unless ``group`` names one.
        """
        levels = None if quantiles is None else QUANTILES.check(quantiles)
        request = rd_plot.Request.checked(False, levels, bins, window, adjust, alpha)
        return rd_plot.plot_binned(self._fit, request, ax, group, outcome)

    @known_keywords
    def plot_first_stage(
        self,
        ax: Any = None,
        *,
        bins: Bins = None,
        window: Any = None,
        group: Any = None,
        outcome: str | None = None,
        adjust: bool = False,
        alpha: float | None = 0.05,
    ) -> "Figure":
        """Plot the treatment as :meth:`plot_rd` plots the outcome."""
        if not self._fit.design.fuzzy:
            raise RDError("A sharp design has no first stage to plot. Use plot_rd().")
        request = rd_plot.Request.checked(True, None, bins, window, adjust, alpha)
        return rd_plot.plot_binned(self._fit, request, ax, group, outcome)

    @known_keywords
    def bandwidth_sensitivity(
        self, bandwidths: Any = None, *, alpha: float = 0.05, progress: bool = True
    ) -> RefitFrame:
        """Refit at other bandwidths: by default from half to twice this one.

        The bias bandwidth keeps its ratio to the main one. A pair is reported by its mean.
        """
        alpha, show = check_alpha(alpha), check_flag("progress", progress)
        found = refits.sensitivity(self._fit, bandwidths, show)
        return checks.sensitivity_frame(
            self._fit, found, alpha, refits.by_multiples(self._fit, bandwidths)
        )

    @known_keywords
    def placebo_cutoffs(
        self, cutoffs: Any = None, *, alpha: float = 0.05, progress: bool = True
    ) -> RefitFrame:
        """Estimate the reduced form at false cutoffs: by default each side's quartiles.

        Jumps are above less below, or the reverse with ``treated="below"``.

        Each uses only the rows on its own side of the true cutoff. Where the fit selected its
        bandwidth, each selects its own by the same rule.
        """
        alpha, show = check_alpha(alpha), check_flag("progress", progress)
        return checks.placebo_frame(self._fit, refits.placebos(self._fit, cutoffs, show), alpha)

    @known_keywords
    def covariate_balance(self, covariates: Any = None, *, alpha: float = 0.05) -> BalanceFrame:
        """Estimate each covariate's change in mean at the cutoff, with a joint test.

        ``covariates`` is a formula part such as ``"age + C(region)"``, a list of column names or
        a table; by default, the model's own. The fit's bandwidths, weights and clusters apply, and
        rows that lack one of the covariates are left out. Changes are above less below, or the
        reverse with ``treated="below"``.
        """
        dataset = self._fit.dataset
        if covariates is not None:
            dataset = swap_covariates(dataset, self.model._source, covariates, caller_scope(2))
        return checks.balance_frame(
            self._fit, balance(self._fit, dataset), dataset.about.nobs, check_alpha(alpha)
        )

    @known_keywords
    def save(self, path: str | os.PathLike[str], remove_data: bool = False) -> None:
        """Write the results to a file, atomically and without pickle.

        The file holds the rows of the variables in the model, unless ``remove_data`` is true.
        """
        bare = check_flag("remove_data", remove_data)
        files.save(self._fit.without_rows() if bare else self._fit, path)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read results that :meth:`save` wrote, in this release or an earlier one."""
        return cls(files.load(path))

    def remove_data(self) -> None:
        """Forget the rows of the data. Refits, checks and the RD plot are then unavailable."""
        self._fit, self._origin = self._fit.without_rows(), None

    def __getstate__(self) -> bytes:
        return files.to_bytes(self._fit)

    def __setstate__(self, state: bytes) -> None:
        RDResults.__init__(self, files.from_bytes(state))

    def __repr__(self) -> str:
        count, design = self._fit.effect.values.size, self._fit.design
        return f"<RDResults: {design.title.lower()}, {count} {design.estimand} effect(s)>"
