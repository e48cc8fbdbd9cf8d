"""What statsmodels, maketables and Stargazer need of a result."""

import sys
from collections.abc import Sequence
from functools import cache
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
import pandas as pd
import patsy
from scipy.special import chdtrc

from rdwald._base.aliases import Array
from rdwald._base.numbers import format_pvalue
from rdwald._exceptions import RDError, StandardErrorWarning
from rdwald._fitting.fit import Fit
from rdwald._fitting.hypotheses import standard_tests
from rdwald._fitting.notices import give_warnings
from rdwald._inference.draws import standard_errors
from rdwald._methods.registry import band_of, find_method
from rdwald._report.footer import bandwidths_text, rows_text, singletons_text, untreated_means
from rdwald._report.names import fvalue_text, row_names

if TYPE_CHECKING:
    from stargazer.stargazer import Stargazer

FOOTER = (
    "Rows in bandwidth",
    "Bandwidth",
    "First stage",
    "First-stage F",
    "No effect (p)",
    "Homogeneity (p)",
    "Inference",
)
_ERRORS = "Std. errors"
_WELL_CONDITIONED = 1e10


class Tabulated(Protocol):
    """A result of ours, or of statsmodels."""

    @property
    def params(self) -> pd.Series: ...


def row_count(results: Any) -> str:
    return f"{results.nobs:.0f}"


def footer(fit: Fit) -> dict[str, str]:
    """Return the text under a fit's column. Slashes part groups, and their homogeneity tests."""
    tests = standard_tests(fit, None).values()
    # Some table makers pass text to LaTeX unescaped, where a less-than sign prints wrongly.
    no_effect, *homogeneity = [format_pvalue(test.pvalue).replace("<", "below ") for test in tests]
    rows = {
        "Rows in bandwidth": rows_text(fit),
        "Bandwidth": bandwidths_text(fit, fit.settings.h),
        "First stage": "sharp",
        "First-stage F": "",
        "No effect (p)": no_effect,
        "Homogeneity (p)": " / ".join(homogeneity),
        "Inference": fit.automatic.effect.name,
    }
    if fit.design.fuzzy:
        rows["First stage"] = " / ".join(f"{jump:#.3g}" for jump in fit.effect.first_stage)
        rows["First-stage F"] = " / ".join(map(fvalue_text, fit.effect.fvalues))
    if any(band_of(find_method(test.method)) is None for test in tests):
        rows["Tests"] = " / ".join(test.method for test in tests)
    if fit.estimand.smoothing:
        rows["Smoothed, with width"] = f"{fit.estimand.smoothing:g}"
    if bounds := fit.allowance.in_footer():
        rows["Bound on curvature"] = bounds
    if singletons := singletons_text(fit):
        rows["Of which singletons"] = singletons
    if means := untreated_means(fit):
        rows["Untreated mean"] = " / ".join(means)
    if not fit.automatic.effect.uses_standard_errors:  # summary_col and maketables read bse
        rows[_ERRORS] = "delta method"
    return rows


def footer_rows(results: Sequence[object]) -> dict[str, list[str]]:
    """Return the footer of a table of fits, as maketables' ``custom_model_stats`` takes it.

    Parameters
    ----------
    results : list
        :class:`RDResults`, and any from other libraries, which get blanks.

    Returns
    -------
    dict
        Each row's label, with a text for each result: the rows in the bandwidth, the bandwidth, the
        first stage and its F, the uniform tests' p-values, the method, and any untreated mean.

    Examples
    --------
    >>> from rdwald import RDModel, datasets, footer_rows
    >>> model = RDModel.from_formula("score ~ demvoteshare", datasets.load_house(), cutoff=0.5)
    >>> footer_rows([model.fit(cluster="seat", bandwidth=0.1)])["Bandwidth"]
    ['0.1']
    """
    footers = [getattr(each, "_footer", {}) for each in results]
    labels = dict.fromkeys(FOOTER)
    for each in footers:
        labels |= dict.fromkeys(each)
    return {label: [each.get(label, "") for each in footers] for label in labels}


def _well_scaled(restrictions: Any, names: list[str], cov: Array) -> Any:
    """Return the same joint null, in a form whose rank does not depend on the estimates' units.

    statsmodels inverts the restrictions' covariance as it is, and drops its small directions.
    """
    try:
        constraint = patsy.DesignInfo(names).linear_constraint(restrictions)
    except (patsy.PatsyError, ValueError):  # statsmodels may read it, or will say why not
        return restrictions
    matrix = constraint.coefs
    if np.linalg.cond(matrix @ cov @ matrix.T) < _WELL_CONDITIONED:
        return restrictions
    standardized = matrix * standard_errors(cov)
    sizes = np.linalg.norm(standardized, axis=1)
    transform = np.diag(1 / np.where(sizes > 0, sizes, 1.0))
    if np.linalg.matrix_rank(transform @ standardized) == len(matrix):
        _, triangle = np.linalg.qr((transform @ standardized).T)
        transform = np.linalg.solve(triangle.T, transform)
    return transform @ matrix, transform @ constraint.constants


def _warn_of_delta_method(fit: Fit, kind: str) -> None:
    band = fit.automatic.effect
    if fit.effect.bias is not None:
        problem = "leaves out the bias that this fit allows for"
    elif fit.estimand.needs_density and not band.uses_standard_errors:
        problem = f"does not hold here because {fit.automatic.reason}"
    else:
        return
    message = (
        f"{kind}() rests on the delta method, which {problem}. Use test_nullity() or "
        "test_homogeneity()."
    )
    give_warnings([(StandardErrorWarning.__name__, message)], 4)


def linear_test(fit: Fit, kind: str, restrictions: Any, **options: Any) -> Any:
    """Run statsmodels' own ``t_test`` or ``wald_test`` on the estimates."""
    from statsmodels.base.model import LikelihoodModelResults

    names = list(fit.labels)
    df = fit.findings.df
    cov = fit.effect.effect_cov.copy()
    model = SimpleNamespace(data=SimpleNamespace(cov_names=names, param_names=names))
    results = LikelihoodModelResults(model, fit.effect.effects.copy(), cov)
    results.use_t = df is not None
    results.df_resid = df or np.inf
    try:
        with np.errstate(divide="ignore", invalid="ignore"):
            scaled = _well_scaled(restrictions, names, cov) if kind == "wald_test" else restrictions
            test = getattr(results, kind)(scaled, **options)
    except Warning:
        raise
    except Exception as error:  # each of statsmodels' formula engines has its own errors
        raise RDError(
            f"The restriction {restrictions!r:.200} cannot be tested: "
            f"{getattr(error, 'message', error)}. Write it with the labels of params, such as "
            f"{names[0] + ' = 0'!r}."
        ) from None
    if test.distribution == "F" and df is None:  # SciPy's F has no infinite denominator
        test.pvalue = chdtrc(test.df_num, test.df_num * test.fvalue)
    _warn_of_delta_method(fit, kind)
    return test


def _for_stargazer(results: Any) -> dict[str, Any]:
    frame = results.summary_frame()
    absent = ("r2", "r2_adj", "pseudo_r2", "f_statistic", "f_p_value", "resid_std_err")
    return dict.fromkeys((*absent, "degree_freedom", "degree_freedom_resid")) | {
        "dependent_variable": results.model.endog_names,
        "cov_names": results.params.index.to_numpy(),
        "cov_values": results.params,
        "cov_std_err": frame["std_err"],
        "p_values": frame["pvalue"],
        "conf_int_low_values": frame["ci_lower"],
        "conf_int_high_values": frame["ci_upper"],
        "nobs": results.nobs,
    }


@cache
def _register(results_class: type) -> None:
    from stargazer.translators import register_class

    register_class(results_class, _for_stargazer)


def register_with_stargazer(results_class: type) -> None:
    """Register only where the user has imported Stargazer, which is no dependency of ours."""
    if "stargazer.translators" in sys.modules:
        _register(results_class)


def _captioned_rows(results: Sequence[object]) -> dict[str, str]:
    """Return the name of each effect whose outcome or group has a caption."""
    renamed: dict[str, str] = {}
    for fit in [each._fit for each in results if hasattr(each, "_fit")]:
        names = row_names(fit.description, fit.labels, fit.effect.index)
        renamed |= {old: new for old, new in zip(fit.labels, names, strict=True) if old != new}
    return renamed


def to_stargazer(results: Sequence[Tabulated]) -> "Stargazer":
    """Build a Stargazer table of several fits, with the RD statistics in its footer.

    Its stars and limits are those of ``summary_frame()``. If any fit's are not made from standard
    errors, the table shows pointwise 95% intervals in their place.

    Parameters
    ----------
    results : list
        :class:`RDResults`, and any statsmodels results to set beside them.

    Returns
    -------
    Stargazer
        A table of that library, which must be installed.

    Examples
    --------
    >>> from rdwald import RDModel, datasets, to_stargazer
    >>> model = RDModel.from_formula("score ~ demvoteshare", datasets.load_house(), cutoff=0.5)
    >>> "Bandwidth" in to_stargazer([model.fit(cluster="seat")]).render_latex()
    True
    """
    from stargazer.stargazer import LineLocation, Stargazer

    results = list(results)
    for each in results:
        if hasattr(each, "_footer"):
            register_with_stargazer(type(each))
    table = Stargazer(results)
    rows = footer_rows(results)
    if rows.pop(_ERRORS, None):
        table.show_confidence_intervals(True)
    for label, row in rows.items():
        table.add_line(label, row, LineLocation.FOOTER_BOTTOM)
    labels = [label for each in results for label in each.params.index]
    table.covariate_order(list(dict.fromkeys(labels)))
    if renamed := _captioned_rows(results):
        table.rename_covariates(renamed)
    return table
