"""What follows from the findings in each outcome and group: totals, and the automatic methods."""

from collections.abc import Sequence

from rdwald._automatic import choice
from rdwald._automatic.choice import Automatic
from rdwald._base.rules import Rules
from rdwald._estimands.base import Quantity
from rdwald._fitting.findings import CellFindings, Findings
from rdwald._inference.joint import Joint
from rdwald._inputs.description import Description
from rdwald._inputs.design import Design


def conclude(
    *,
    design: Design,
    quantity: Quantity,
    description: Description,
    effects: Joint,
    cells: Sequence[CellFindings],
    clusters: tuple[int, ...],
    summed: tuple[str, ...],
    rules: Rules,
) -> tuple[Findings, Automatic]:
    evidence = choice.Evidence(
        against_density=[each.reason_against_density for each in cells],
        has_atoms=any(each.atom for each in cells),
        summed=summed,
        low_base=min((each.low_base for each in cells if each.low_base), default=None),
        is_binary=any(each.values == 2 for each in cells),
    )
    automatic = choice.choose(design, quantity, description, effects, evidence, rules)
    automatic = choice.with_own_intervals(
        automatic, design, quantity, description, effects, evidence, rules
    )
    return Findings.of(cells, description, clusters), automatic
