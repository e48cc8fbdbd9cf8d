"""RDResults: its parts, refits and files. Its base classes hold estimates, bands and figures."""

import os
from typing import TYPE_CHECKING, Any, Self

import pandas as pd

from rdwald._api import adapters
from rdwald._api.figures import PlottingResults
from rdwald._base.arguments import check_alpha, check_flag, known_keywords
from rdwald._fitting import parts, refits
from rdwald._fitting.balance import balance
from rdwald._fitting.diagnostics import give_warnings
from rdwald._fitting.fit import Fit
from rdwald._inputs.dataset import swap_covariates
from rdwald._inputs.formula import caller_scope
from rdwald._report import checks, frames
from rdwald._report.check_frames import BalanceFrame, RefitFrame
from rdwald._storage import files

if TYPE_CHECKING:
    from rdwald._api.model import RDModel


class RDResults(PlottingResults):
    """The results of :meth:`RDModel.fit`.

    Bands and tests take a ``method``:

    ``"auto"``
        The studentized band, unless the data speak against it. The summary gives the reason.
    ``"studentized"``
        A common multiple of each standard error (sup-t).
    ``"constant"``
        One width everywhere, as in the paper.
    ``"woodruff"``
        For quantiles at a jump. It is finite, and needs no density.
    ``"inversion"``
        The effects that a test does not reject. It is valid under any first stage.

    Examples
    --------
    >>> from rdwald import RDModel, datasets
    >>> model = RDModel.from_formula("score ~ demvoteshare", datasets.load_house(), cutoff=0.5)
    >>> res = model.fit(cluster="seat", quantiles=[0.25, 0.5, 0.75])
    >>> res.params.round(1).tolist()
    [52.8, 55.4, 50.2]
    """

    def __init__(self, fit: Fit, origin: "RDModel | None" = None) -> None:
        self._fit, self._origin = fit, origin
        adapters.register_with_stargazer(RDResults)

    @property
    def model(self) -> "RDModel":
        """The model that was fitted."""
        from rdwald._api.model import RDModel  # which imports this module to make results

        return RDModel._of(self._fit, self._origin)

    def _derived(self, fit: Fit) -> "RDResults":
        return RDResults(fit, self.model._derived(fit))

    @known_keywords
    def select(self, group: Any = None, outcome: Any = None) -> "RDResults":
        """Some groups or outcomes, with a band and tests over those alone.

        Parameters
        ----------
        group : label or list, optional
            Of ``by``. A tuple is one crossed group.
        outcome : str or list, optional
            Of several outcomes.

        Returns
        -------
        RDResults
            The same estimates. Labels lose a group or an outcome that stands alone.

        Examples
        --------
        >>> from rdwald import RDModel, datasets
        >>> model = RDModel.from_formula("spelling ~ birthday | enrolled",
        ...     datasets.load_prek_simulated(), cutoff="2001-09-01", by="female")
        >>> res = model.fit(quantiles=[0.25, 0.75])
        >>> res.select(group=1).params.index.tolist()
        ['q0.25', 'q0.75']
        """
        return self._derived(parts.select(self._fit, group, outcome))

    @known_keywords
    def difference(self, a: Any, b: Any) -> "RDResults":
        """One group's effects less another's: a difference in discontinuities.

        Parameters
        ----------
        a : label
            A group of ``by``.
        b : label
            The group whose effects are subtracted.

        Returns
        -------
        RDResults
            With its own band, tests, summary, plot and checks.

        References
        ----------
        Grembi, Nannicini and Troiano (2016). :doc:`Full references </references>`.

        Examples
        --------
        >>> from rdwald import RDModel, datasets
        >>> model = RDModel.from_formula("spelling ~ birthday | enrolled",
        ...     datasets.load_prek_simulated(), cutoff="2001-09-01", by="female")
        >>> res = model.fit(quantiles=[0.25, 0.75])
        >>> res.difference(1, 0).conf_band().shape
        (2, 4)
        """
        return self._derived(parts.difference(self._fit, a, b))

    @known_keywords
    def average(self, weights: Any = None) -> "RDResults":
        """The weighted average of the groups' effects.

        An average of quantile effects is not the quantile effect in the pooled groups.

        Parameters
        ----------
        weights : dict or array_like, optional
            One for each group, scaled to add up to one. By default, the groups' shares of the rows
            in the bandwidth. The band takes them as fixed.

        Returns
        -------
        RDResults
            With its own band, tests, summary, plot and checks.

        Examples
        --------
        >>> from rdwald import RDModel, datasets
        >>> model = RDModel.from_formula("spelling ~ birthday | enrolled",
        ...     datasets.load_prek_simulated(), cutoff="2001-09-01", by="female")
        >>> res = model.fit(quantiles=[0.25, 0.75])
        >>> res.average({0: 1, 1: 1}).params.index.tolist()
        ['q0.25', 'q0.75']
        """
        return self._derived(parts.average(self._fit, weights))

    @property
    def in_bandwidth(self) -> pd.Series:
        """A boolean Series on the data's index: the rows used inside the main bandwidth.

        With several outcomes, those inside any one's. A loaded result does not have it.
        """
        return frames.in_bandwidth(self._fit, self.model._source)

    def _refitted(self, fit: Fit) -> "RDResults":
        known = dict(self._fit.findings.warnings)
        give_warnings([each for each in fit.findings.warnings if each[0] not in known], 3)
        return self._derived(fit)

    def conventional(self) -> "RDResults":
        """The fit without bias correction, at the same main bandwidth.

        Its estimates are less noisy, but its limits ignore their bias. Papers often report them
        with the limits of the corrected fit.

        Returns
        -------
        RDResults
            For a mean, rdrobust's Conventional row.

        References
        ----------
        Calonico, Cattaneo and Titiunik (2014). :doc:`Full references </references>`.

        Examples
        --------
        >>> from rdwald import RDModel, datasets
        >>> model = RDModel.from_formula("score ~ demvoteshare", datasets.load_house(),
        ...                              cutoff=0.5, estimand="mean")
        >>> res = model.fit(cluster="seat")
        >>> res.conventional().bandwidth == res.bandwidth
        True
        """
        return self._refitted(refits.conventional(self._fit))

    def reduced_form(self) -> "RDResults":
        """The effects of crossing the cutoff, whatever the treatment, at the same bandwidths.

        Returns
        -------
        RDResults
            A sharp fit. In a fuzzy design its effects are above less below, like the first stage.
        """
        return self._refitted(refits.reduced_form(self._fit))

    @known_keywords
    def bandwidth_sensitivity(
        self, bandwidths: Any = None, *, alpha: float = 0.05, progress: bool = True
    ) -> RefitFrame:
        """Refit at other bandwidths. The bias bandwidth keeps its ratio to the main one.

        Parameters
        ----------
        bandwidths : array_like, optional
            By default, half to twice this fit's. A pair is reported by its mean.
        alpha : float
            One minus the confidence level: 0.05 gives 95%.
        progress : bool
            Show a bar after two seconds, if tqdm is installed.

        Returns
        -------
        RefitFrame
            Where groups or outcomes have their own bandwidths, the default refits are told apart
            by the column ``multiple``.

        Examples
        --------
        >>> from rdwald import RDModel, datasets
        >>> model = RDModel.from_formula("score ~ demvoteshare", datasets.load_house(),
        ...                              cutoff=0.5, estimand="mean")
        >>> model.fit(cluster="seat").bandwidth_sensitivity([0.05, 0.1])["bandwidth"].tolist()
        [0.05, 0.1]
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
        """Estimate the reduced form at false cutoffs.

        Each uses only the rows on its own side of the true cutoff. Where the fit selected its
        bandwidth, each selects its own by the same rule.

        Parameters
        ----------
        cutoffs : array_like, optional
            By default, each side's quartiles. With a cutoff for each row, distances from it.
        alpha : float
            One minus the confidence level: 0.05 gives 95%.
        progress : bool
            Show a bar after two seconds, if tqdm is installed.

        Returns
        -------
        RefitFrame
            Jumps are above less below, or the reverse with ``treated="below"``.
        """
        alpha, show = check_alpha(alpha), check_flag("progress", progress)
        return checks.placebo_frame(self._fit, refits.placebos(self._fit, cutoffs, show), alpha)

    @known_keywords
    def covariate_balance(self, covariates: Any = None, *, alpha: float = 0.05) -> BalanceFrame:
        """Estimate each covariate's change in mean at the cutoff, with a joint test.

        The fit's bandwidths, weights and clusters apply, and rows that lack one of the covariates
        are left out.

        Parameters
        ----------
        covariates : str, list or DataFrame, optional
            A formula part such as ``"age + C(region)"``, column names or a table. By default, the
            model's own.
        alpha : float
            One minus the confidence level: 0.05 gives 95%.

        Returns
        -------
        BalanceFrame
            Changes are above less below, or the reverse with ``treated="below"``.

        Examples
        --------
        >>> from rdwald import RDModel, datasets
        >>> model = RDModel.from_formula("score ~ demvoteshare", datasets.load_house(),
        ...                              cutoff=0.5, estimand="mean")
        >>> model.fit(cluster="seat").covariate_balance("year")["covariate"].tolist()
        ['year']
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

        Parameters
        ----------
        path : str or Path
            Any name. A file that is there is replaced.
        remove_data : bool
            Leave out the rows of the model's variables, which the file otherwise holds.
        """
        bare = check_flag("remove_data", remove_data)
        files.save(self._fit.without_rows() if bare else self._fit, path)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read results that :meth:`save` wrote, in this release or an earlier one.

        Parameters
        ----------
        path : str or Path
            The file.

        Returns
        -------
        RDResults
            With the numbers that were saved.
        """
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
