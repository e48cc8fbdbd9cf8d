"""A result of release 0.1.0, which recorded its findings for all the groups together."""

from collections.abc import Sequence
from dataclasses import replace

from rdwald._fitting.findings import CellFindings
from rdwald._fitting.fit import Fit
from rdwald._refitting.refits import repeated


class FitOfFirstRelease(Fit):
    def findings_of(self, outcome: int) -> Sequence[CellFindings]:
        """Let the totals stand for the groups of the one outcome."""
        totals = self.findings
        stand_in = CellFindings(
            nobs=self.description.nobs,
            rows=totals.rows,
            clusters=totals.clusters,
            df=totals.df,
            indicator_df=totals.indicator_df,
            atom=totals.atom,
            is_blurred=totals.is_blurred,
            values=None,
            reason_against_density=None,
            weight=None,
            singletons=0,
            covariate_error=False,
            lags=None,
            ignores_bias_in_gap=False,
            warnings=totals.warnings,
        )
        return [stand_in]

    def divisible(self) -> Fit:
        """Return a refit, which has each group's findings and so can be taken apart."""
        self.dataset.require_rows("Taking apart a result of rdwald 0.1.0")
        refit = repeated(self, self.settings)
        return replace(refit, rules=self.rules)
