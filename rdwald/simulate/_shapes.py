"""Outcomes that, like most real ones, are not a trend plus an error."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import special

from rdwald._base.aliases import Array


class Shape(ABC):
    """A design with x uniform on (-1, 1)."""

    formula = "y ~ x"

    def draw(self, n: int, rng: np.random.Generator, effect: float | None) -> dict[str, Array]:
        """Draw a table. With ``effect``, treatment only shifts the outcome by that much."""
        x = rng.uniform(-1, 1, n)
        d = (x >= 0).astype(float)
        y = self.outcome(x, d, rng) if effect is None else self.outcome(x, 0 * d, rng) + effect * d
        return {"y": y, "x": x, "d": d}

    def outcome(self, x: Array, d: Array, rng: np.random.Generator) -> Array:
        return self.quantiles(rng.uniform(size=len(x)), d, x)

    @abstractmethod
    def quantiles(self, levels: Array, d: Array | float, x: Array | float = 0.0) -> Array:
        """Return the quantiles of the compliers' outcome."""


class Earnings(Shape):
    """The outcome is lognormal, in levels."""

    def quantiles(self, levels: Array, d: Array | float, x: Array | float = 0.0) -> Array:
        return np.asarray(np.exp(2 * x + 0.3 * d + 1.2 * special.ndtri(levels)))


class Floor(Shape):
    """About 2% of the untreated are at a floor, and 2% of the treated at a top-code."""

    def quantiles(self, levels: Array, d: Array | float, x: Array | float = 0.0) -> Array:
        return np.asarray(np.clip(2 + 0.5 * x + 0.4 * d + special.ndtri(levels), 0, 4.4))


class DriftingModes(Shape):
    """Short and long spells, whose shares drift with x."""

    def _long_share(self, x: Array | float, d: Array | float) -> Array:
        return np.asarray(special.expit(2 * x + 0.5 * d - 0.4))

    def outcome(self, x: Array, d: Array, rng: np.random.Generator) -> Array:
        long = rng.uniform(size=len(x)) < self._long_share(x, d)
        return np.where(long, 10 + rng.standard_normal(len(x)), rng.exponential(1.5, len(x)))

    def quantiles(self, levels: Array, d: Array | float, x: Array | float = 0.0) -> Array:
        y = np.linspace(0, 25, 50_001)
        share = self._long_share(x, d)
        cdf = share * special.ndtr(y - 10) - (1 - share) * np.expm1(-y / 1.5)
        return np.asarray(np.interp(levels, cdf, y))


@dataclass(frozen=True)
class Selection(Shape):
    """No effect, and an error whose correlation with the taste for treatment is 0.95."""

    jump: float = 0.5
    formula = "y ~ x | d"

    def draw(self, n: int, rng: np.random.Generator, effect: float | None) -> dict[str, Array]:
        x = rng.uniform(-1, 1, n)
        taste = rng.uniform(size=n)
        d = (taste < 0.5 + self.jump * ((x >= 0) - 0.5)).astype(float)
        y = x + 0.95 * special.ndtri(taste) + 0.31 * rng.standard_normal(n)
        return {"y": y + (effect or 0.0) * d, "x": x, "d": d}

    def quantiles(self, levels: Array, d: Array | float, x: Array | float = 0.0) -> Array:
        tastes = 0.5 + self.jump * (np.arange(100) - 49.5) / 100
        y = np.linspace(-5, 5, 5001)
        cdf = special.ndtr((y[:, None] - 0.95 * special.ndtri(tastes)) / 0.31).mean(axis=1)
        return np.asarray(x + np.interp(levels, cdf, y))


SHAPES: dict[str, Shape] = {
    "drifting_modes": DriftingModes(),
    "earnings": Earnings(),
    "floor": Floor(),
    "selection": Selection(),
}
