"""The words by which tables and figures call things."""

import re
from typing import Any

from rdwald._base.aliases import Pair
from rdwald._base.numbers import format_short
from rdwald._fitting.fit import Fit
from rdwald._inputs.description import Description

_QUOTED = re.compile(r"""\bQ\((["'])(.*?)\1\)""")
_INSIDE = r"(?:[^()]|\((?:[^()]|\([^()]*\))*\))"
_CATEGORIES = re.compile(rf"\bC\(({_INSIDE}*?)(?:,{_INSIDE}*)?\)")
_ARITHMETIC = re.compile(rf"\bI\(({_INSIDE}*)\)")
_LEVEL = re.compile(r"(?<=\S)\[(?:[A-Z]\.)?(.*?)\](?=:|$)")


def variable(name: object) -> str:
    """An outcome or running variable without a formula's wrappers: ``log(y)``, ``y - z``."""
    text = re.sub(r"\b(np|numpy)\.(?=\w+\()", "", str(name))
    return _QUOTED.sub(r"\2", _ARITHMETIC.sub(r"\1", text))


def readable(name: object) -> str:
    """A covariate's term or column in words: ``C(sex)[T.female]`` is ``sex: female``."""
    pieces = _LEVEL.split(str(name))
    for i in range(0, len(pieces), 2):
        text = re.sub(r":(?=[A-Za-z_])", " \N{MULTIPLICATION SIGN} ", pieces[i])
        pieces[i] = variable(_CATEGORIES.sub(r"\1", text))
    pieces[1::2] = [f": {level}" for level in pieces[1::2]]
    return "".join(pieces)


def covariate_terms(about: Description) -> list[str]:
    """Each once, without its categories."""
    names = [each.name for each in about.absorbed]
    names += [_LEVEL.sub("", name) for name in about.covariates]
    return list(dict.fromkeys(map(readable, names)))


def title(fit: Fit) -> str:
    parts = [f"{fit.design.title}: {fit.estimand.title}"]
    if fit.dataset.about.reduced:
        parts.append("reduced form")
    if fit.combination is not None:
        parts.append(fit.combination.name)
    return ", ".join(parts)


def group_title(about: Description, group: Any) -> str:
    return "" if group is None else f"{about.by} = {group}"


def effect_label(fit: Fit, outcome: str) -> str:
    about, design = fit.dataset.about, fit.design
    subject = fit.estimand.subject(variable(outcome))
    if design.fuzzy:
        return f"Effect of {variable(about.treatment)} on {subject}"
    if design.kink and not design.slope_change:
        return f"Change in slope of {subject}"
    return f"Effect on {subject}"


def part_title(fit: Fit) -> str:
    """Which combination, group or reduced form a result is, if it is not a whole fit."""
    about = fit.dataset.about
    part = about.selected if fit.combination is None else fit.combination.name
    return ", ".join(filter(None, [part, "reduced form" if about.reduced else ""]))


def running_label(fit: Fit) -> str:
    name, design = variable(fit.dataset.about.running), fit.design
    if design.cutoff_column is None:
        return name
    return f"{name} less {design.cutoff_column}" + (f", in {design.unit}" if design.unit else "")


def bandwidth_text(fit: Fit, pair: Pair) -> str:
    text = " / ".join(dict.fromkeys(format_short(side) for side in pair))
    return f"{text} {fit.design.unit}".strip()


def level_text(alpha: float) -> str:
    return f"{100 * (1 - alpha):g}%"


def fvalue_text(fvalue: float) -> str:
    return f"{fvalue:.1f}" if fvalue < 1e7 else f"{fvalue:.2e}"
