"""A sample of benchmarks/known_truths.py: every public estimate, in mixed processes."""

import consistency
import pytest
from mixed import FEATURES, Process
from mixed_estimates import ESTIMATES, estimates_of


def covering_sample():
    """Take the first processes that each bring in the most features and estimates not yet seen."""

    def parts(process):
        features = {(name, getattr(process, name)) for name in FEATURES if name != "n"}
        return features | {each.name for each in estimates_of(process)}

    candidates = list(map(Process.drawn, range(200)))
    unseen = set().union(*map(parts, candidates))
    while unseen:
        best = max(candidates, key=lambda process: len(parts(process) & unseen))
        unseen -= parts(best)
        yield best


SAMPLE = list(covering_sample())


def test_the_sample_has_every_estimate():
    found = {estimate.name for process in SAMPLE for estimate in estimates_of(process)}
    assert found == {estimate.name for estimate in ESTIMATES}


@pytest.mark.parametrize("process", SAMPLE, ids=str)
def test_each_band_holds_its_truth_and_is_not_far_too_wide(process):
    verdicts = consistency.verdicts(process)
    assert {name: own.fault for name, own in verdicts.items() if own.is_failure} == {}
