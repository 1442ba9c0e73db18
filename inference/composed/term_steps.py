"""The steps that ``pm.sample`` picks for the terms."""

from abc import abstractmethod
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.step_methods.compound import Competence
from pytensor.graph.replace import graph_replace

from ...models.building import builder_of
from ...models.distributions.terms import EffectsRV, PiecesRV
from ..core.step import Point
from .part_step import ChosenByPyMC
from .stand_ins import EffectsChain, PiecesChain, Rest, TermChain


class TermStep(ChosenByPyMC):
    """Gives a term's chain the density of the rest of the model."""

    def set_up(self) -> None:
        """Compile the rest's density and its gradient."""
        self.vars, values = [self.value], self.value.type()
        rest = graph_replace(self.rest(), {self.value: values}, strict=False)
        gradient = pt.grad(rest, values, disconnected_inputs="ignore")
        self._density, self._gradient = (self.compiled([e], (values,)) for e in (rest, gradient))
        self._spread = self.compiled(self.parameters[:1])
        self.chain, self.tune = self.new_chain(*(each.data for each in self.parameters[1:])), True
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
        rest = Rest(
            lambda at: float(self._density(point, at)[0]), lambda at: self._gradient(point, at)[0]
        )
        new = self.chain.advance(old, spread, rest, self.rng, self.tune)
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
        return EffectsChain(*constants)
