"""CONTRIBUTING is true: of the imports, and of what it takes to add an estimand."""

import ast
import inspect
import re
from graphlib import TopologicalSorter
from pathlib import Path
from typing import get_args

import numpy as np
import pytest
from helpers import fit, limits

import rdwald
from rdwald import RDError, RDResults
from rdwald._base import choices
from rdwald._core.kernels import RULE_OF_THUMB
from rdwald._core.variance import VARIANCES
from rdwald._estimands import registry

PACKAGE = Path(rdwald.__file__).parent
GUIDE = (Path(__file__).parents[1] / "CONTRIBUTING.md").read_text(encoding="utf-8")
MODULES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}


def imports(module):
    """The package's modules that one imports, anywhere in its text."""
    found = set()
    for node in ast.walk(ast.parse(MODULES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{module} has a relative import"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
            found |= {name if name in MODULES else node.module for name in names}
    return found & set(MODULES)


def test_each_package_imports_only_from_those_above_it():
    table = GUIDE.split("| Package | Job |")[1].split("\n\n")[0]
    order = [name for row in table.splitlines()[2:] for name in row.split("|")[1].split("`")[1::2]]
    inner = [module for module in MODULES if module != "rdwald"]
    assert set(order) == {module.split(".")[1] for module in inner}
    for module in inner:
        for other in imports(module):
            assert other != "rdwald", module
            assert order.index(other.split(".")[1]) <= order.index(module.split(".")[1]), module


def test_only_the_model_and_its_results_import_each_other():
    graph = {module: imports(module) for module in MODULES}
    graph["rdwald._api.results"].remove("rdwald._api.model")
    assert len(list(TopologicalSorter(graph).static_order())) == len(MODULES)


def test_the_source_of_the_public_classes_can_be_found():
    for kind in (rdwald.RDModel, RDResults):
        assert inspect.getsource(kind).startswith(f"class {kind.__name__}")


def test_editors_offer_the_choices_that_exist():
    assert set(get_args(registry.EstimandName)) == {each.name for each in registry.ESTIMANDS}
    assert set(get_args(choices.Kernel)) == set(RULE_OF_THUMB)
    assert set(get_args(choices.CovType)) == {"cluster", *VARIANCES}


@pytest.fixture
def second_moment(monkeypatch):
    names = {}
    exec(re.search(r"```python\n(.*?)```", GUIDE, re.S).group(1), names)
    monkeypatch.setattr(registry, "ESTIMANDS", [*registry.ESTIMANDS, names["SecondMoment"]()])
    return {"estimand": "second_moment"}


def test_the_example_estimand_works_throughout(second_moment, data, tmp_path):
    model, options = {"by": "g", "weights": "w"}, {"cluster": "school", "bandwidth": 0.8}
    results = fit("y ~ x | d | z", data, model | second_moment, **options)
    expected = fit("I(y ** 2) ~ x | d | z", data, model | {"estimand": "mean"}, **options)
    for method in ("studentized", "inversion"):
        np.testing.assert_allclose(limits(results, method=method), limits(expected, method=method))
    text = str(results.summary())
    assert "effect on the second moment" in text
    assert "Detrended" not in text
    assert results.plot().axes[0].get_ylabel() == "Effect of d on the second moment of y"
    results.save(tmp_path / "results")
    assert str(RDResults.load(tmp_path / "results").summary()) == text
    assert len(results.bandwidth_sensitivity([0.7, 0.9])) == 4


def test_what_the_example_does_not_declare_is_refused(second_moment, data):
    results = fit("y ~ x", data, second_moment)
    for call, reason in (
        (results.test_dominance, "does not apply to a second moment"),
        (results.test_homogeneity, "single effect"),
        (results.potential_outcomes, "estimand='quantile' or 'cdf'"),
        (lambda: fit("y ~ x", data, second_moment, detrend=True), "does not allow for it"),
        (lambda: fit("y ~ x", data, second_moment, quantiles=0.5), "applies to estimand='quan"),
        (lambda: fit("y ~ x", data, second_moment | {"kink": True}), "not defined at a kink"),
    ):
        with pytest.raises(RDError, match=reason):
            call()
