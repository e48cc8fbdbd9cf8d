"""What can tell one fit's specification from another's, as rows of a table's footer."""

from collections import Counter
from collections.abc import Mapping, Sequence

from rdwald._account.account import Account, choices
from rdwald._account.step import yes_or_no
from rdwald._fitting.fit import Fit
from rdwald._inputs.captions import without_categories
from rdwald._inputs.description import Description
from rdwald._report import names

OUTCOME_ROW = "Outcome"
ESTIMATES_ROW = "Estimates"
Facts = dict[str, str | None]  # None where a fact does not apply to a fit
Rows = dict[str, list[str]]  # each label's entry in every column


def _treatment(fit: Fit) -> str | None:
    if fit.design.fuzzy:
        return fit.description.captions.variable(fit.description.treatment)
    if fit.description.reduced or fit.design.kink:
        return None
    return f"{fit.design.treated.capitalize()} the cutoff"


def of_question(fit: Fit, account: Account) -> Facts:
    """Say what is estimated, and on which sample. The entries can hold the user's own text."""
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
        "Combined as": "None",
        "Groups' width": None,
        "Design": "Kink" if design.kink else "Jump",
        "Treatment": _treatment(fit),
        "Change in slope": f"{design.slope_change or 1:g}" if design.kink else None,
        "Running variable": captions.variable(description.running),
        "Cutoff": names.cutoff_text(fit),
        **choices(account.at_cutoff, account.rounding, account.weights, account.clusters),
        "Observations": f"{description.nobs:,}",
    } | choices(account.combination, account.moderator)


def of_method(account: Account) -> Facts:
    """Say how the effects are estimated. The entries hold no text of the user's."""
    return {
        **choices(account.donut, account.degree, account.kernel, account.bias_correction),
        **choices(account.bandwidth_rule, account.detrending, account.standard_errors),
        **choices(account.lags, account.covariate_error, account.small_sample),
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
    """Name the absorbed fixed effects, and the factors that take several dummies."""
    dummies = Counter(without_categories(name) for name in description.covariates if "[T." in name)
    terms = [each.name for each in description.absorbed]
    terms += [term for term, count in dummies.items() if count > 1 and ":" not in term]
    return list(map(description.captions.term, terms))


def covariates(description: Description) -> list[str]:
    """Name the terms that a fit adjusts for, apart from the fixed effects."""
    fixed = fixed_effects(description)
    return [term for term in description.covariate_terms if term not in fixed]


def of_controls(fits: Sequence[Fit]) -> Rows:
    """Give a row to the covariates, to any that only some have, and to each fixed effect."""
    own = [covariates(fit.description) for fit in fits]
    rows = {"Covariates": list(map(yes_or_no, own))} if any(own) else {}
    for term in dict.fromkeys(term for terms in own for term in terms):
        if not all(term in terms for terms in own if terms):
            rows[f"Including {term}"] = [yes_or_no(term in terms) for terms in own]
    fixed = [fixed_effects(fit.description) for fit in fits]
    for term in dict.fromkeys(term for terms in fixed for term in terms):
        rows[f"Fixed effects of {term}"] = [yes_or_no(term in terms) for terms in fixed]
    return rows
