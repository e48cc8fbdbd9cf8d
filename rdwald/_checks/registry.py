"""The one list of checks, in the order of their table."""

from rdwald._checks import (
    along,
    attrition,
    balance,
    bandwidths,
    curvature,
    donuts,
    fixed_effects,
    placebos,
    sorting,
    validity,
)
from rdwald._checks.base import Check

CHECKS: list[Check] = [
    sorting.Sorting(),
    attrition.AttritionCheck(),
    balance.BalanceOfMeans(),
    balance.BalanceOfDistributions(),
    fixed_effects.BalanceOfFixedEffects(),
    along.BalanceAlong(),
    validity.Validity(),
    placebos.Placebos(),
    bandwidths.OtherBandwidths(),
    donuts.Donuts(),
    curvature.OtherBounds(),
]
