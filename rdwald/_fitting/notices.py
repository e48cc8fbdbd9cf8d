"""Gather a fit's warnings into one of each class, and give them."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeAlias

from rdwald import _exceptions as kinds
from rdwald._automatic.choice import Automatic
from rdwald._base.rules import Rules
from rdwald._estimands.base import Quantity
from rdwald._fitting.findings import CellFindings, Warnings
from rdwald._inference.joint import Joint
from rdwald._inputs.description import Description
from rdwald._methods.pushed import PUSHED

Notice: TypeAlias = tuple[type[kinds.RDWarning], str]
Notices: TypeAlias = Iterator[Notice]

_NAMED = 3  # cells that are named in one warning
_QUIET = ContextVar("quiet", default=False)


def recorded(notices: Iterable[Notice]) -> Warnings:
    """Return warnings in the form that a file can hold."""
    return tuple((kind.__name__, message) for kind, message in notices)


def _advice_on_few_values(description: Description, cells: Sequence[CellFindings]) -> str:
    coarse = [(each.values, cell) for cell, each in enumerate(cells) if each.values and each.atom]
    if not coarse:
        return ""
    values, cell = min(coarse)
    name = description.outcome_names[description.outcome_of(cell)]
    return (
        f" With only {values} values, {name!r} has quantiles that move in steps: estimand='cdf' "
        "or 'mean' says more."
    )


def _advice_on_errors(automatic: Automatic) -> str:
    if automatic.by_group:
        return "Each group's confidence intervals are its own, and select() gives it its own band."
    if automatic.pointwise is automatic.effect:
        return (
            "pvalues and conf_int() follow it, but bse, t_test() and wald_test() rest on the delta "
            "method."
        )
    return (
        "Use summary_frame() in place of bse, conf_int(), pvalues, t_test() and wald_test(), which "
        "rest on the delta method."
    )


def _on_delta_method(
    quantity: Quantity,
    description: Description,
    effects: Joint,
    automatic: Automatic,
    cells: Sequence[CellFindings],
    rules: Rules,
) -> Notices:
    """Give one warning where the delta method fails outright, whatever the number of reasons."""
    weak = effects.fvalues.min() < rules.weak_f
    discrete = quantity.needs_density and any(cell.atom for cell in cells)
    if automatic.reason is None or not (weak or discrete):
        return
    if automatic.effect.uses_standard_errors and effects.is_ratio:  # an average of several groups
        message = (
            f"The confidence limits may be too narrow, because {automatic.reason}. Give that group "
            "no weight in average(), or use method='inversion', which is far wider."
        )
    elif automatic.effect.uses_standard_errors:
        message = (
            f"Bands and tests are unreliable, because {automatic.reason}. This estimand has no "
            "method that allows for that."
        )
    else:
        message = (
            f"The default band is {automatic.effect.in_brief}, because "
            f"{automatic.reason}. {_advice_on_errors(automatic)}"
        )
    if discrete:
        message += _advice_on_few_values(description, cells)
    yield kinds.WeakFirstStageWarning if weak else kinds.DiscreteOutcomeWarning, message


def _on_pushed_band(effects: Joint, automatic: Automatic, rules: Rules) -> Notices:
    weakest = effects.fvalues.min()
    if automatic.effect is PUSHED and weakest < rules.very_weak_f:
        yield (
            kinds.WeakFirstStageWarning,
            f"The first stage is too weak (F = {weakest:.1f} < {rules.very_weak_f:g}) to bound "
            "these effects. Take them from reduced_form(), for the effect of crossing the cutoff.",
        )


def _naming_cells(
    description: Description, cells: Sequence[CellFindings]
) -> Iterator[tuple[str, str]]:
    """Say which cell each warning is about. One that all outcomes share names no outcome."""
    for number, cell in enumerate(cells):
        for kind, message in cell.warnings:
            if kind == kinds.CodingWarning.__name__:  # it names its column
                yield kind, message
                continue
            same_group = description.cells_in_group(description.group_of(number))
            shared = all((kind, message) in cells[other].warnings for other in same_group)
            yield kind, description.in_cell(number, outcome=not shared) + message


def _first_few(messages: Sequence[str]) -> str:
    messages = list(dict.fromkeys(messages))
    if len(messages) > _NAMED:
        messages = [*messages[:_NAMED], f"And {len(messages) - _NAMED} more."]
    return " ".join(messages)


def all_warnings(
    quantity: Quantity,
    description: Description,
    effects: Joint,
    automatic: Automatic,
    cells: Sequence[CellFindings],
    of_data: Warnings,
    rules: Rules,
) -> Warnings:
    """Return one warning of each class, in which up to a few cells are named."""
    of_method = recorded(_on_delta_method(quantity, description, effects, automatic, cells, rules))
    of_method += recorded(_on_pushed_band(effects, automatic, rules))
    by_kind: dict[str, list[str]] = {}
    for kind, message in (*of_method, *of_data, *_naming_cells(description, cells)):
        by_kind.setdefault(kind, []).append(message)
    return tuple((kind, _first_few(messages)) for kind, messages in by_kind.items())


@contextmanager
def quietly() -> Iterator[None]:
    """Hold back our warnings in this thread, and leave the process's filters alone."""
    token = _QUIET.set(True)
    try:
        yield
    finally:
        _QUIET.reset(token)


def give_warnings(found: Iterable[tuple[str, str]], stacklevel: int) -> None:
    """``stacklevel`` counts from the caller, as if it had given them itself."""
    if _QUIET.get():
        return
    for kind, message in found:
        warnings.warn(message, getattr(kinds, kind), stacklevel=stacklevel + 1)
