"""The steps that ``pm.sample`` picks for the terms."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.step_methods.compound import Competence
from pytensor.gradient import NullTypeGradError
from pytensor.graph.replace import graph_replace
from scipy.optimize import approx_fprime

from ...models.building import builder_of
from ...models.distributions.terms import EffectsRV, PiecesRV
from ...models.inputs.options import check_positive
from ..core.step import Point
from .part_step import ChosenByPyMC
from .stand_ins import EffectsChain, PiecesChain, Rest, TermChain

# Differences are taken over this share of the spread. Their error costs speed, and no accuracy.
_NUDGE = 1e-4


class TermStep(ChosenByPyMC):
    """Gives a term's chain the density of the rest of the model."""

    def set_up(self) -> None:
        """Compile the rest's density and, if it has one, its gradient."""
        self.vars, values = [self.value], self.value.type()
        rest = graph_replace(self.rest(), {self.value: values}, strict=False)
        self._density = self.compiled([rest], (values,))
        self._gradient: Callable[..., Any] | None
        try:
            gradient = pt.grad(rest, values, disconnected_inputs="ignore")
        except (NotImplementedError, NullTypeGradError):
            self._gradient = None
        else:
            self._gradient = self.compiled([gradient], (values,))
        self._spread = self.compiled(self.parameters[:1])
        fixed = (each.eval(mode="FAST_COMPILE") for each in self.parameters[1:])
        self.chain, self.tune = self.new_chain(*fixed), True
        # A draw compiles the kernels before any process is forked.
        self.step(self.first_point())
        self.reset_tuning()

    @classmethod
    def competence(cls, var: Any, has_grad: bool = False) -> Competence:
        """Claim the terms of this kind, except in a builder's model, which has its own step."""
        is_own = var.owner is not None and issubclass(type(var.owner.op), cls.rv_type)
        return Competence.IDEAL if is_own and not builder_of(var) else Competence.INCOMPATIBLE

    def reset_tuning(self) -> None:
        """Forget the last chain."""
        self.tune = True
        self.chain.reset()

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        """Make one draw."""
        old, spread = np.array(point[self.value.name], float), float(self._spread(point)[0])

        def density(at: np.ndarray) -> float:
            return float(self._density(point, at)[0])

        def gradient(at: np.ndarray) -> np.ndarray:
            if self._gradient is not None:
                return self._gradient(point, at)[0]
            with np.errstate(invalid="ignore"):
                return approx_fprime(at, density, _NUDGE * spread)

        new = self.chain.advance(old, spread, Rest(density, gradient), self.rng, self.tune)
        changes = np.count_nonzero(self.chain.structure(new) != self.chain.structure(old))
        return point | {self.value.name: new}, [{"structure_changes": changes}]

    @abstractmethod
    def new_chain(self, *constants: Any) -> TermChain:
        """Make the chain from the distribution's constants."""


class PiecesStep(TermStep):
    """The step of `slabwise.terms.pieces`."""

    name, rv_type, distribution = "pieces", PiecesRV, "Pieces"

    def new_chain(self, *constants: Any) -> TermChain:
        """Read the graph."""
        vague, counts, edges, resistances, components = constants
        return PiecesChain(vague, counts, edges, resistances, len(components))


class EffectsStep(TermStep):
    """The step of `slabwise.terms.effects`."""

    name, rv_type, distribution = "effects", EffectsRV, "Effects"

    def new_chain(self, *constants: Any) -> TermChain:
        """Read δ, the prior's counts and the groups."""
        delta, *others = constants
        name = f"{self.variable.name}_delta"
        return EffectsChain(check_positive(name, float(delta), zero=True), *others)
