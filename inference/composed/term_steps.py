"""The steps that ``pm.sample`` picks for the terms."""

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pymc.step_methods.compound import Competence
from pytensor.gradient import NullTypeGradError
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors
from scipy.optimize import approx_fprime

from ...models.building import builder_of
from ...models.distributions.terms import EffectsRV, PiecesRV
from ...models.inputs.options import check_positive
from ..core.step import Point
from ..core.terms import Terms
from .part_step import ChosenByPyMC
from .ridges import Grouping, Ridges
from .stand_ins import EffectsChain, PiecesChain, Rest, TermChain
from .subset_moves import EffectPrior

# Differences are taken over this share of the spread. Their error costs speed, and no accuracy.
_NUDGE = 1e-4
# Each value that moves along a ridge costs a gradient in every draw. This holds a weekly season.
_MOST_OTHERS = 64


class TermStep(ChosenByPyMC):
    """Gives a term's chain the density of the rest of the model."""

    def set_up(self) -> None:
        """Compile the rest's density and, if it has one, its gradient."""
        self.vars, values, point = [self.value], pt.vector(), self.first_point()
        shaped = values.reshape(np.shape(point[self.value.name]))
        rest = graph_replace(self.rest(), {self.value: shaped}, strict=False)
        self._density = self.compiled([rest], (values,))
        self._gradient: Callable[..., Any] | None
        try:
            gradient = pt.grad(rest, values, disconnected_inputs="ignore")
        except (NotImplementedError, NullTypeGradError):
            self._gradient = None
        else:
            self._gradient = self.compiled([gradient], (values,))
        self.chain, self.tune = self.new_chain(), True
        self._ridges = self._new_ridges(point) if self._gradient else None
        # A draw compiles the kernels before any process is forked.
        self.step(point)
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
        if self._ridges:
            self._ridges.reset()

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        """Make one draw."""
        given, spread = point[self.value.name], self.spread_at(point)
        old = np.array(given, float).ravel()

        def density(at: np.ndarray) -> float:
            return float(self._density(point, at)[0])

        def gradient(at: np.ndarray) -> np.ndarray:
            if self._gradient is not None:
                return self._gradient(point, at)[0]
            with np.errstate(invalid="ignore"):
                return approx_fprime(at, density, _NUDGE * spread)

        new = self.chain.advance(old, spread, Rest(density, gradient), self.rng, self.tune)
        changes = np.count_nonzero(self.chain.structure(new) != self.chain.structure(old))
        point = point | {self.value.name: new.reshape(np.shape(given))}
        point = self._ridges.advance(point, self.rng, self.tune) if self._ridges else point
        return point, [{"structure_changes": changes}]

    def _new_ridges(self, point: Point) -> Ridges | None:
        """Gather the terms and the continuous variables that the data depend on directly.

        The first of those terms moves them all.
        """
        model, as_value = self.model, self.model.rvs_to_values
        reached = set(ancestors([*model.observed_RVs, *model.potentials], model.free_RVs))
        direct = [each for each in model.free_RVs if each in reached and each.dtype == "float64"]
        terms = [each for each in direct if isinstance(each.owner.op, PiecesRV | EffectsRV)]
        others, room = [], _MOST_OTHERS
        for each in sorted(direct, key=lambda each: point[as_value[each].name].size):
            if each not in terms and (room := room - point[as_value[each].name].size) >= 0:
                others.append(each)
        if terms[:1] != [self.variable] or len(terms + others) == 1:
            return None
        smooth = [each for each in (*model.basic_RVs, *model.potentials) if each not in terms]
        try:
            slopes = pt.grad(
                model.logp(smooth),
                [as_value[each] for each in terms + others],
                disconnected_inputs="ignore",
            )
        except (NotImplementedError, NullTypeGradError):
            return None
        gradient = self.compiled([pt.concatenate([each.ravel() for each in slopes])])
        density = self.compiled([model.logp()])
        groupings = {as_value[each].name: self._grouping(each) for each in terms}
        return Ridges(
            groupings,
            [as_value[each].name for each in others],
            lambda at: float(density(at)[0]),
            lambda at: gradient(at)[0],
        )

    @staticmethod
    def _grouping(term: Any) -> Grouping:
        if isinstance(term.owner.op, PiecesRV):
            return lambda values: pd.factorize(values)[0]
        return lambda values: np.where(values, (values != 0).cumsum() - 1, -1)

    def spread_at(self, point: Point) -> float:
        """Return the scale of the values that differ."""
        return float(self._spread(point)[0])

    def constants(self) -> list[Any]:
        """Return the distribution's parameters after its spread."""
        return [each.eval(mode="FAST_COMPILE") for each in self.parameters[1:]]

    @cached_property
    def _spread(self) -> Callable[..., Any]:
        return self.compiled(self.parameters[:1])

    @abstractmethod
    def new_chain(self) -> TermChain:
        """Make the chain."""


class PiecesStep(TermStep):
    """The step of `slabwise.terms.pieces`."""

    name, rv_type, distribution = "pieces", PiecesRV, "Pieces"

    def new_chain(self) -> TermChain:
        """Read the graph."""
        vague, counts, edges, resistances, components = self.constants()
        return PiecesChain(vague, counts, edges, resistances, len(components))


class EffectsStep(TermStep):
    """The step of `slabwise.terms.effects`."""

    name, rv_type, distribution = "effects", EffectsRV, "Effects"

    def new_chain(self) -> TermChain:
        """Read δ, the prior's counts and the groups."""
        delta, counts, numbers = self.constants()
        delta = check_positive(f"{self.variable.name}_delta", float(delta), zero=True)
        terms = Terms(np.flatnonzero(np.diff(numbers, prepend=-1, append=-1)), *counts)
        return EffectsChain(terms, partial(EffectPrior.shifted, np.full(len(numbers), delta)))
