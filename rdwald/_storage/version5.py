"""Format version 5: a fit as a header and arrays, and back.

Older files reach it through the upgrades of the frozen readers, which are never edited.
"""

from functools import partial

from rdwald._estimands.compliers import ARM_QUANTILES
from rdwald._estimands.statistics import OfRows, Statistics, WithoutRows
from rdwald._fitting.fit import Fit, compared_levels
from rdwald._fitting.settings import build_cells
from rdwald._storage import estimates, facts, samples
from rdwald._storage.archive import Arrays, Header, Layout
from rdwald._storage.first_release import FitOfFirstRelease


def write(fit: Fit) -> tuple[Header, Arrays]:
    """Return a fit's header and arrays, with every statistic, so later releases recompute none."""
    of_estimates, estimate_arrays = estimates.write(fit.fitted, fit.all_statistics())
    of_samples, sample_arrays = samples.write(fit.dataset)
    header = facts.write(fit) | of_estimates | of_samples
    return header, estimate_arrays | sample_arrays


def layout(header: Header) -> Layout:
    """Check the header, and return the shapes and types of the arrays that go with it."""
    known = facts.read(header)
    of_samples = samples.layout(header, known.description, known.design.fuzzy)
    return estimates.layout(header, known.description) | of_samples


def read(header: Header, arrays: Arrays) -> Fit:
    known = facts.read(header)
    estimates.check_axes(header, known.description, known.derivation or known.design.target)
    dataset = samples.read(header, arrays, known.description)
    effects = estimates.read_joint("effect", header, arrays)
    saved = estimates.read_statistics(header, arrays)
    statistics: Statistics = WithoutRows(saved, known.release)
    if dataset.samples:
        levels = compared_levels(effects.index, known.derivation)
        build = partial(build_cells, known.design, dataset, known.settings, effects.index, levels)
        statistics = OfRows(build, saved)
    kind = Fit if known.findings.cells else FitOfFirstRelease
    return kind(
        design=known.design,
        dataset=dataset,
        settings=known.settings,
        rules=known.rules,
        findings=known.findings,
        automatic=known.automatic,
        fitted=effects,
        statistics=statistics,
        identifies_arms=ARM_QUANTILES in saved,
        combination=known.combination,
        derivation=known.derivation,
        release=known.release,
        is_exponentiated=known.is_exponentiated,
    )
