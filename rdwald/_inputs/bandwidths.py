"""The bandwidth arguments: a rule, or a number or pair for all, or for each group or outcome."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np
import pandas as pd

from rdwald._base.aliases import Pair
from rdwald._base.arguments import check_choice, check_flag
from rdwald._base.choices import BandwidthRule
from rdwald._core.variance import NearestNeighbours, Variance
from rdwald._core.weights import Smoother
from rdwald._exceptions import RDError
from rdwald._inference.index import GROUP, OUTCOME
from rdwald._inputs.description import Description, find_label, label_position
from rdwald._inputs.design import Design, check_distance

Pairs = tuple[Pair, ...]  # one for each cell


@dataclass(frozen=True)
class Bandwidths:
    h: Pairs | str  # or the rule that selects them
    b: Pairs | None
    apart: tuple[str, ...]  # the axes along which they may differ


def check_bandwidth(name: str, value: Any, design: Design) -> Pair:
    many = isinstance(value, list | tuple) or np.ndim(value) == 1
    sides = [check_distance(name, v, design.unit) for v in (value if many else [value, value])]
    if len(sides) != 2 or min(sides) == 0:
        raise RDError(f"{name} must be a positive number or a pair (left, right), not {value!r}.")
    return sides[0], sides[1]


def _beyond_donut(name: str, value: Any, design: Design) -> Pair:
    pair = check_bandwidth(name, value, design)
    if min(pair) <= design.donut:
        raise RDError(
            f"The donut ({design.donut:g}) is wider than the {name} ({min(pair):g}), so no rows "
            "are left. Both are measured from the cutoff."
        )
    return pair


def _labels(about: Description) -> dict[tuple[str, ...], list[Any]]:
    """Each cell's label, for each choice of the axes that the data have."""
    found: dict[tuple[str, ...], list[Any]] = {}
    if about.groups:
        found[GROUP,] = [cell[-1] for cell in about.cells]
    if about.outcomes:
        found[OUTCOME,] = [cell[0] for cell in about.cells]
    if about.groups and about.outcomes:
        found[OUTCOME, GROUP] = about.cell_labels
    return found


def _keyed_by(keys: list[Any], about: Description) -> list[tuple[str, ...]]:
    """The choices of axes whose labels account for most of the keys."""
    matches = {
        axes: sum(label_position(key, labels) is not None for key in keys)
        for axes, labels in _labels(about).items()
    }
    return [axes for axes, count in matches.items() if count == max(matches.values())]


def _each_cell(
    name: str, value: Any, design: Design, about: Description
) -> tuple[Pairs, tuple[str, ...]]:
    """A pair for each cell, and the axes by which they were given."""
    if isinstance(value, pd.Series) and not isinstance(value.index, pd.RangeIndex):
        # Two values that are labelled by groups are not a left and a right one.
        known = _labels(about).values()
        if any(all(label_position(k, each) is not None for k in value.index) for each in known):
            value = value.to_dict()
    if not isinstance(value, Mapping):
        return (_beyond_donut(name, value, design),) * len(about.cells), ()
    if not _labels(about):
        raise RDError(f"{name} is a dict, but the model has neither by= nor several outcomes.")
    axes, *others = _keyed_by(list(value), about)
    labels, kind = _labels(about)[axes], " and ".join(axes)
    distinct = list(dict.fromkeys(labels))
    given = {distinct[find_label(key, distinct, kind)]: each for key, each in value.items()}
    if lacking := [label for label in distinct if label not in given]:
        raise RDError(f"{name} has no value for the {kind} {lacking[0]!r}. Give one for each.")
    if others:
        raise RDError(f"{name}: its keys name both groups and outcomes. Use (outcome, group).")
    return tuple(_beyond_donut(f"{name}[{key!r}]", given[key], design) for key in labels), axes


def _taken(result: Any) -> tuple[Any, Any] | None:
    """Both bandwidths of a result: ours, or that of rdrobust or rdbwselect."""
    if hasattr(type(result), "bias_bandwidth"):
        return result.bandwidth, result.bias_bandwidth
    if (table := getattr(result, "bws", None)) is None:
        return None
    values = np.asarray(table)
    if values.size != 4 or values.dtype.kind not in "fiu":
        raise RDError(
            "bandwidth: the result's bws must hold one h and one b for each side. Run rdbwselect "
            "without all=True."
        )
    return tuple(values.ravel()[:2].tolist()), tuple(values.ravel()[2:].tolist())


def _from_result(
    taken: tuple[Any, Any], design: Design, about: Description, with_bias: bool
) -> Bandwidths:
    if any(isinstance(each, Mapping) for each in taken) and not _labels(about):
        raise RDError(
            "bandwidth: that result has one for each group or outcome, and this model has none. "
            "Pass result.select(...)."
        )
    (h, apart), (b, more) = (_each_cell("bandwidth", each, design, about) for each in taken)
    return Bandwidths(h, b if with_bias else None, max(apart, more, key=len))


def check_bandwidths(
    main: Any,
    bias: Any,
    common: Any,
    design: Design,
    about: Description,
    smoother: Smoother,
    variance: Variance,
) -> Bandwidths:
    h: Pairs | str
    if (taken := _taken(main)) is not None:
        if bias is not None or common is not None:
            raise RDError(
                "bandwidth=result gives both bandwidths, so drop bias_bandwidth and "
                "common_bandwidth. For the main one alone, pass result.bandwidth."
            )
        with_bias = smoother.bias_correction or isinstance(variance, NearestNeighbours)
        return _from_result(taken, design, about, with_bias)
    if isinstance(main, str):
        h = check_choice("bandwidth (or a number, or a pair)", main, get_args(BandwidthRule))
        apart: tuple[str, ...] = (OUTCOME,)
        if common is not None:
            apart = () if check_flag("common_bandwidth", common) else (OUTCOME, GROUP)
    elif common is not None:
        raise RDError(
            "common_bandwidth says how bandwidths are selected, but bandwidth gives them. Drop "
            "one; a dict gives each group or outcome its own."
        )
    else:
        h, apart = _each_cell("bandwidth", main, design, about)
    b = None
    if bias is not None:
        if not smoother.bias_correction:
            raise RDError("bias_bandwidth has no use with bias_correction=False. Drop one of them.")
        b, more = _each_cell("bias_bandwidth", bias, design, about)
        apart = apart if isinstance(h, str) else (*apart, *more)
    present = {OUTCOME: about.outcomes, GROUP: about.groups}
    return Bandwidths(h, b, tuple(axis for axis in present if axis in apart and present[axis]))
