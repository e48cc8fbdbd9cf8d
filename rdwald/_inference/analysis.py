"""Estimates together with the methods of inference that they support."""

from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import TypeAlias, get_args

from rdwald._base.arguments import check_choice
from rdwald._base.choices import Method
from rdwald._exceptions import RDError
from rdwald._inference.anderson_rubin import AndersonRubin
from rdwald._inference.base import Inference
from rdwald._inference.combined import combined
from rdwald._inference.draws import Draws
from rdwald._inference.index import OUTCOME, LinearMap
from rdwald._inference.inversion import Inversion
from rdwald._inference.joint import Joint
from rdwald._inference.wald import Wald

Builders: TypeAlias = Mapping[str, Callable[[], Inversion]]


def ratio_methods(joint: Joint, draws: Draws) -> Builders:
    """Beside the delta method, what estimates that are ratios support."""
    return {"inversion": partial(AndersonRubin, joint, draws)}


class Analysis:
    """The delta method, and the methods of ``builders``. Each is built when first asked for.

    ``automatic`` is the method that ``"auto"`` stands for.
    """

    def __init__(self, joint: Joint, draws: Draws, builders: Builders, automatic: str) -> None:
        self.joint, self.draws, self.automatic = joint, draws, automatic
        self._builders = builders
        self._built: dict[str, Inference] = {}

    @cached_property
    def delta(self) -> Wald:
        return self._wald(constant=False)

    def _wald(self, *, constant: bool) -> Wald:
        joint = self.joint
        outcomes = joint.index.along(joint.index.axes.keys() - {OUTCOME})
        return Wald(joint.effects, joint.effect_cov, self.draws, constant=constant, scales=outcomes)

    def method(self, asked: object) -> str:
        """The name of the method that a user's argument selects."""
        chosen = check_choice("method", asked, get_args(Method))
        return self.automatic if chosen == "auto" else chosen

    def inference(self, method: str) -> Inference:
        if method not in self._built:
            self._built[method] = self._build(method)
        return self._built[method]

    def _build(self, method: str) -> Inference:
        if method == "studentized":
            return self.delta
        if method == "constant":
            return self._wald(constant=True)
        if method not in self._builders:
            offered = ", ".join(map(repr, ("auto", "studentized", "constant", *self._builders)))
            raise RDError(
                f"method={method!r} is for quantiles at a jump. Here the methods are {offered}."
            )
        return self._builders[method]()

    def mapped(self, by: LinearMap) -> "Analysis":
        def build(method: str) -> Inversion:
            return combined(self._builders[method](), by)

        builders = {method: partial(build, method) for method in self._builders}
        return Analysis(self.joint.mapped(by), self.draws, builders, self.automatic)
