"""The rank test of homogeneity: how far the scores are from zero at the best constant effect.

It adapts Hansen's (1982) test of overidentifying restrictions, with the covariance taken anew at
each effect, which keeps it valid under a weak first stage (Stock and Wright 2000). With the scores
of location and spread, the least Wald form is the squared component of spread. What the score of
skew adds to it is the squared component of skew.

The effect moves along a path of score tables that is straight between the tables of a grid. Where
mass points meet, that path passes smoothly from one order of the tied observations to the other. So
it takes up one degree of freedom for a discrete outcome, as it does for a continuous one.
"""

from typing import NamedTuple

import numpy as np

from rdwald._base import tuning
from rdwald._base.aliases import Array
from rdwald._estimands.local_wald import Estimate, step_covariance, with_influence
from rdwald._estimands.rank_scores import COMPONENTS, RankScores
from rdwald._inference.quadratic import orthogonalised


class _Point(NamedTuple):
    """One table of scores on the path, with its Wald form."""

    wald: float
    table: Array
    direction: Array  # the change in the table along the path


class _Path:
    """The tables of rank scores of Y - c D, as the constant effect c runs along a grid."""

    def __init__(self, scores: RankScores, effects: Array) -> None:
        self.changes = scores.changes
        self.cov = step_covariance(
            scores.window, scores.steps.with_table(np.eye(len(self.changes)))
        )
        self._tables = scores.tables(effects)
        self._forms = self.wald_forms(self._tables)

    def whitening(self, tables: Array) -> Array:
        transposed = tables.swapaxes(-1, -2)
        times_cov = (transposed.reshape(-1, len(self.cov)) @ self.cov).reshape(transposed.shape)
        return orthogonalised(times_cov @ tables)

    def wald_forms(self, tables: Array) -> Array:
        """Return the Wald forms of the first score, the first two, and so on, for each table."""
        changes = self.changes @ tables
        whitening = self.whitening(tables)
        forms = (np.einsum("tij,tj->ti", whitening, changes) ** 2).cumsum(axis=1)
        # Where the potential outcomes do not overlap, a sharp design's scores jump for certain.
        is_certain = ~whitening[:, 0].any(axis=1) & (np.abs(changes[:, 0]) > 0.5)
        forms[is_certain] = np.inf
        return np.asarray(forms)

    def _segments(self, positions: Array) -> tuple[Array, Array]:
        """Return the tables at positions along the grid, and the path's directions there."""
        starts = np.minimum(positions.astype(int), max(len(self._tables) - 2, 0))
        directions = self._tables.take(starts + 1, axis=0, mode="clip") - self._tables[starts]
        tables = self._tables[starts] + (positions - starts)[:, None, None] * directions
        return tables, directions

    def least_on_grid(self, degree: int) -> _Point:
        best = self._forms[:, degree - 1].argmin()
        table = self._tables[best]
        return _Point(self._forms[best, degree - 1], table, np.zeros(table.shape))

    def least(self, degree: int) -> _Point:
        """Minimise the Wald form of the scores up to ``degree``, on finer and finer grids."""
        centre = self._forms[:, degree - 1].argmin()
        reach = 1.0
        for _ in range(tuning.EFFECT_ZOOMS):
            positions = centre + reach * np.linspace(-1, 1, tuning.EFFECTS_IN_ZOOM)
            positions = positions.clip(0, len(self._tables) - 1)
            tables, directions = self._segments(positions)
            forms = self.wald_forms(tables[..., :degree])[:, -1]
            best = forms.argmin()
            centre = positions[best]
            reach *= 2 / (tuning.EFFECTS_IN_ZOOM - 1)
        return _Point(forms[best], tables[best], directions[best])


def _component(path: _Path, point: _Point, degree: int) -> Array:
    """Return the scores' combination that is the component of ``degree``, to first order.

    It is uncorrelated with the lower components, and does not change along the path.
    """
    table = point.table[:, :degree]
    whitening = path.whitening(table)
    slope = whitening @ (path.changes @ point.direction[:, :degree])
    direction = np.eye(degree)[-1]
    if slope[:-1].any():
        direction -= slope * slope[-1] / (slope @ slope)
        direction /= np.linalg.norm(direction) or 1.0
    return np.asarray(table @ whitening.T @ direction)


def homogeneity_components(scores: RankScores) -> Estimate:
    """Return the components of spread and skew as t statistics, with their influence."""
    effects = scores.aligning_effects(tuning.TRIED_EFFECTS)
    if scores.degrees == 1:  # two values fit a constant effect only if it aligns them
        path = _Path(scores, effects)
        points = {1: path.least_on_grid(1)}
    else:
        between = (effects[:-1] + effects[1:]) / 2
        path = _Path(scores, np.sort(np.concatenate([effects, between])))
        points = {degree: path.least(degree) for degree in range(2, scores.degrees + 1)}

    components = np.zeros(len(COMPONENTS) - 1)
    table = np.zeros((len(scores.changes), len(COMPONENTS) - 1))
    explained = 0.0
    for number, (degree, point) in enumerate(points.items()):
        table[:, number] = _component(path, point, degree)
        size = np.sqrt(max(point.wald - explained, 0.0))
        components[number] = np.copysign(size, scores.changes @ table[:, number])
        explained = max(point.wald, explained)
    return with_influence(scores.window, components, scores.steps.with_table(table), ratio=False)
