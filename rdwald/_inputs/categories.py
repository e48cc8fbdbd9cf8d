"""The categories that a regression's dummies leave out, and that a check of balance needs.

A reference category has no dummy. Its indicator is one less the sum of the others' dummies, so it
can be made from the columns that a fit holds.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import patsy

from rdwald._base.aliases import Array

# Identifies a column: each factor's name, with its category or, if it is numeric, its column.
_Key: TypeAlias = frozenset[tuple[str, int]]
_CONSTANT = 0  # in a sum of columns; the covariates are counted from one


@dataclass(frozen=True)
class Omitted:
    """A reference category's dummy, as the sum of the columns ``plus`` less that of ``minus``."""

    name: str
    plus: tuple[int, ...]
    minus: tuple[int, ...]

    def column(self, z: Array) -> Array:
        def total(numbers: tuple[int, ...]) -> Array:
            columns = [number - 1 for number in numbers if number != _CONSTANT]
            return np.asarray(z[:, columns].sum(axis=1) + numbers.count(_CONSTANT))

        return np.asarray(total(self.plus) - total(self.minus))


@dataclass(frozen=True)
class Categorical:
    """A categorical term, with the range of its columns among the covariates."""

    name: str
    start: int
    stop: int
    omitted: tuple[Omitted, ...]


class AllCategories(NamedTuple):
    """The covariates, with each term's omitted categories before its dummies."""

    names: list[str]
    terms: list[str]  # of each column; a number is a term of its own
    omitted: list[tuple[int, Omitted]]  # each with the covariate that it goes before

    @classmethod
    def of(cls, covariates: Sequence[str], categoricals: Sequence[Categorical]) -> "AllCategories":
        names = list(covariates)
        terms = list(covariates)
        for term in reversed(categoricals):
            names[term.start : term.start] = [each.name for each in term.omitted]
            count = term.stop - term.start + len(term.omitted)
            terms[term.start : term.stop] = [term.name] * count
        omitted = [(term.start, each) for term in categoricals for each in term.omitted]
        return cls(names, terms, omitted)

    def columns(self, z: Array) -> Array:
        if not self.omitted:
            return z
        added = np.column_stack([each.column(z) for _, each in self.omitted])
        return np.insert(z, [position for position, _ in self.omitted], added, axis=1)


def _picked(subterm: Any, factor: Any, width: int) -> list[int] | None:
    """Return the category that each of a factor's columns marks, or None if they are no dummies."""
    if factor not in subterm.contrast_matrices:
        return list(range(width))
    matrix = subterm.contrast_matrices[factor].matrix
    are_dummies = np.count_nonzero(matrix) == matrix.shape[1] and (matrix.max(axis=0) == 1).all()
    return matrix.argmax(axis=0).tolist() if are_dummies else None


def _keys(info: patsy.DesignInfo, subterm: Any) -> list[_Key]:
    """List a subterm's columns. The first factor varies fastest, as in patsy."""
    choices = []
    for factor in reversed(subterm.factors):
        picked = _picked(subterm, factor, info.factor_infos[factor].num_columns)
        if picked is None:
            return []
        choices.append([(factor.name(), each) for each in picked])
    return list(map(frozenset, product(*choices)))


def _complete(
    keys: list[_Key], sums: dict[_Key, Counter[int]], labels: Mapping[str, Sequence[Any]]
) -> Iterator[_Key]:
    """Add to ``sums`` the columns of each reference category, and yield their keys."""
    for code in sorted({code for key in keys for code, _ in key} & set(labels)):
        by_rest: dict[_Key, list[_Key]] = {}
        for key in keys:
            by_rest.setdefault(frozenset(each for each in key if each[0] != code), []).append(key)
        for rest, own in by_rest.items():
            lacking = {rest | {(code, level)} for level in range(len(labels[code]))} - set(sums)
            if len(lacking) == 1 and rest in sums:
                (key,) = lacking
                sums[key] = sums[rest].copy()
                for other in own:
                    sums[key].subtract(sums[other])
                keys = [*keys, key]
                yield key


def _name(key: _Key, info: patsy.DesignInfo, term: Any, labels: Mapping[str, Sequence[Any]]) -> str:
    levels = dict(key)
    parts = []
    for factor in term.factors:
        code = factor.name()
        if code in labels and code in levels:
            parts.append(f"{code}[T.{labels[code][levels[code]]}]")
        elif code in levels:
            is_single = info.factor_infos[factor].num_columns == 1
            parts.append(code if is_single else f"{code}[{levels[code]}]")
    return ":".join(parts)


def categoricals(
    info: patsy.DesignInfo, labels: Mapping[str, Sequence[Any]]
) -> tuple[Categorical, ...]:
    """Describe the terms that have categories. ``labels`` has those of each such factor.

    A factor with two categories needs no second dummy, which would only mirror the first.
    """
    sums: dict[_Key, Counter[int]] = {frozenset(): Counter([_CONSTANT])}
    keys_by_term = {}
    for term, subterms in info.term_codings.items():
        start = info.term_slices[term].start
        keys_by_term[term] = [_keys(info, subterm) for subterm in subterms]
        for subterm, keys in zip(subterms, keys_by_term[term], strict=True):
            sums |= {key: Counter([start + number]) for number, key in enumerate(keys)}
            start += subterm.num_columns
    found = []
    for term in sorted(keys_by_term, key=lambda term: len(term.factors)):
        added = [key for keys in keys_by_term[term] for key in _complete(keys, sums, labels)]
        span = info.term_slices[term]
        is_binary = len(term.factors) == 1 and span.stop - span.start == 1
        has_categories = any(factor.name() in labels for factor in term.factors)
        if is_binary or span.start == span.stop or not has_categories:
            continue
        omitted = []
        for key in added:
            plus, minus = (tuple(part.elements()) for part in (+sums[key], -sums[key]))
            omitted.append(Omitted(_name(key, info, term, labels), plus, minus))
        found.append(Categorical(term.name(), span.start - 1, span.stop - 1, tuple(omitted)))
    return tuple(sorted(found, key=lambda term: term.start))
