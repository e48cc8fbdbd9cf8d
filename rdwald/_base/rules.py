"""The constants by which bands and tests follow from estimates.

A result keeps those that it was made with, in its file too. So a change in ``tuning`` cannot move
a saved band or p-value. Code that works without the data reads its constants here, and never there.
"""

from dataclasses import dataclass

from rdwald._base import tuning

# The edition of the logic behind method="auto". Before the third, every default test was read off
# the band.
EDITION = 5


@dataclass(frozen=True)
class Rules:
    """A result's constants. Each field but ``edition`` is the one of that name in ``tuning``."""

    edition: int
    weak_f: float
    very_weak_f: float
    ample_kink_f: float
    max_skew_of_ratio: float
    max_skew_of_quantile: float
    nullity_weights: tuple[float, ...]
    homogeneity_weights: tuple[float, ...]
    staircase_steps: int
    combined_radii: tuple[float, int, int]
    outer_draws: int
    least_f_in_average: float
    max_cost_of_common_df: float
    few_compliers: float
    ample_arm_df: float
    least_arm_df: float

    @classmethod
    def current(cls) -> "Rules":
        return cls(
            edition=EDITION,
            weak_f=tuning.WEAK_F,
            very_weak_f=tuning.VERY_WEAK_F,
            ample_kink_f=tuning.AMPLE_KINK_F,
            max_skew_of_ratio=tuning.MAX_SKEW_OF_RATIO,
            max_skew_of_quantile=tuning.MAX_SKEW_OF_QUANTILE,
            nullity_weights=tuning.NULLITY_WEIGHTS,
            homogeneity_weights=tuning.HOMOGENEITY_WEIGHTS,
            staircase_steps=tuning.STAIRCASE_STEPS,
            combined_radii=tuning.COMBINED_RADII,
            outer_draws=tuning.OUTER_DRAWS,
            least_f_in_average=tuning.LEAST_F_IN_AVERAGE,
            max_cost_of_common_df=tuning.MAX_COST_OF_COMMON_DF,
            few_compliers=tuning.FEW_COMPLIERS,
            ample_arm_df=tuning.AMPLE_ARM_DF,
            least_arm_df=tuning.LEAST_ARM_DF,
        )
