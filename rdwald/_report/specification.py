"""What can tell one fit's specification from another's, as rows of a table's footer."""

from collections import Counter
from collections.abc import Mapping, Sequence

from rdwald._fitting.fit import Fit
from rdwald._inputs.captions import without_categories
from rdwald._inputs.description import Description
from rdwald._report import names
from rdwald._report.paper_note import kernel_name

OUTCOME_ROW = "Outcome"
ESTIMATES_ROW = "Estimates"
Facts = dict[str, str | None]  # None where a fact does not apply to a fit
Rows = dict[str, list[str]]  # each label's entry in every column
_RULES = {None: "Given", "mse": "MSE", "cer": "CER", "chs": "CHS", "mserd": "mserd"}


def _answer(holds: object) -> str:
    return "Yes" if holds else "No"


def _treatment(fit: Fit) -> str | None:
    if fit.design.fuzzy:
        return fit.description.captions.variable(fit.description.treatment)
    if fit.description.reduced or fit.design.kink:
        return None
    return f"{fit.design.treated.capitalize()} the cutoff"


def of_question(fit: Fit) -> Facts:
    """Say what is estimated, and on which rows. These hold the user's own names."""
    description = fit.description
    design = fit.design
    captions = description.captions
    title = names.joined(fit.title, "reduced form" * description.reduced)
    return {
        OUTCOME_ROW: ", ".join(map(captions.variable, description.outcome_names)),
        ESTIMATES_ROW: title.capitalize(),
        "Smoothing width": f"{fit.estimand.smoothing:g}" if fit.estimand.smoothing else None,
        "Sample": description.selected or "All",
        "Groups": description.by_caption or None,
        "Combined as": "None" if fit.combination is None else fit.combination.name,
        "Groups' width": None if description.along is None else description.along.width_text,
        "Design": "Kink" if design.kink else "Jump",
        "Treatment": _treatment(fit),
        "Change in slope": f"{design.slope_change or 1:g}" if design.kink else None,
        "Running variable": captions.variable(description.running),
        "Cutoff": names.cutoff_text(fit),
        "Side of the cutoff itself": design.at_cutoff.capitalize(),
        "Rounded": (design.rounded or "no").capitalize(),
        "Weights": captions.column(description.weights) if description.weights else "None",
        "Clustered by": description.cluster_caption or "None",
        "Observations": f"{description.nobs:,}",
    }


def _covariates_error(fit: Fit) -> str | None:
    if not names.covariate_terms(fit.description):
        return None
    if any(cell.covariate_error for cell in fit.findings.cells):
        return "Allowed for"
    return "By leverage" if fit.settings.variance.covariate_leverage else "Ignored"


def of_method(fit: Fit) -> Facts:
    """Say how it is estimated. These hold no text of the user's."""
    settings = fit.settings
    smoother = settings.smoother
    lags = [str(cell.lags) for cell in fit.findings.cells if cell.lags is not None]
    is_guarded = smoother.ample_rows or smoother.guards_rare_events
    return {
        "Donut": names.donut_text(fit.design.donuts),
        "Polynomial degree": str(smoother.degree),
        "Kernel": kernel_name(fit).capitalize(),
        "Bias correction": _answer(smoother.bias_correction),
        "Bandwidth rule": None if fit.description.reduced else _RULES[settings.rule],
        "Detrended": _answer(any(settings.detrend)) if fit.design.target.distributional else None,
        "Standard errors": settings.variance.name,
        "Lags": "; ".join(dict.fromkeys(lags)) or None,
        "Covariates' error": _covariates_error(fit),
        "Small-sample guard": _answer(is_guarded),
    }


def differing(columns: Sequence[Mapping[str, str | None]]) -> Rows:
    """Return the facts in which some columns differ, of those to which they apply."""
    rows = {}
    for label in dict.fromkeys(label for facts in columns for label in facts):
        entries = [facts.get(label) for facts in columns]
        if len(set(entries) - {None}) > 1:
            rows[label] = [entry or "" for entry in entries]
    return rows


def fixed_effects(description: Description) -> list[str]:
    """Name the sets that are absorbed, and the categories that take several dummies."""
    dummies = Counter(without_categories(name) for name in description.covariates if "[T." in name)
    terms = [each.name for each in description.absorbed]
    terms += [term for term, count in dummies.items() if count > 1 and ":" not in term]
    return list(map(description.captions.term, terms))


def covariates(description: Description) -> list[str]:
    """Name the other terms that a fit adjusts for."""
    fixed = fixed_effects(description)
    return [term for term in names.covariate_terms(description) if term not in fixed]


def of_controls(fits: Sequence[Fit]) -> Rows:
    """Give a row to the covariates, to any that only some have, and to each fixed effect."""
    own = [covariates(fit.description) for fit in fits]
    rows = {"Covariates": list(map(_answer, own))} if any(own) else {}
    for term in dict.fromkeys(term for terms in own for term in terms):
        if not all(term in terms for terms in own if terms):
            rows[f"Including {term}"] = [_answer(term in terms) for terms in own]
    fixed = [fixed_effects(fit.description) for fit in fits]
    for term in dict.fromkeys(term for terms in fixed for term in terms):
        rows[f"Fixed effects of {term}"] = [_answer(term in terms) for terms in fixed]
    return rows
