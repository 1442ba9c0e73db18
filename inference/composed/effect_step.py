"""The step for effects with the disjunct prior under any likelihood."""

from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.pytensorf import rvs_in_graph
from pymc.step_methods.compound import Competence

from ...models.building import builder_of
from ...models.distributions.disjunct import DisjunctSpikeSlabRV
from ..core.step import Point
from .effect_moves import Effects
from .part_step import ChosenByPyMC, PartStep


class EffectStep(PartStep):
    """Moves the effects of a `DisjunctSpikeSlab` between the spike and the slab, and within them.

    NUTS seldom crosses a jump in the density at ±δ, and cannot sample δ = 0, where the spike is a
    point. This step can. Give it to ``pm.sample``, which assigns NUTS to the rest of the model.
    It moves one or two effects at a time, so centre the predictors.

    Parameters
    ----------
    variable : TensorVariable
        A `DisjunctSpikeSlab` of any shape.
    model : pymc.Model, optional
        The default is the model in context.
    rng : int or numpy.random.Generator, optional
        The seed. ``pm.sample`` sets it from its own ``random_seed``.

    Examples
    --------
    >>> import pymc as pm, slabwise as sw
    >>> from slabwise.models.distributions import DisjunctSpikeSlab
    >>> with pm.Model():
    ...     effects = DisjunctSpikeSlab("effects", inclusion=0.2, delta=0, slab_sigma=2, shape=3)
    ...     _ = pm.Binomial("wins", 50, logit_p=effects, observed=[24, 44, 27])
    ...     step = sw.EffectStep(effects)  # for pm.sample(step=step)
    >>> step.vars
    [effects]
    """

    name = "effect"
    rv_type, distribution = DisjunctSpikeSlabRV, "DisjunctSpikeSlab"

    def __init__(
        self, variable: Any, *, model: pm.Model | None = None, rng: Any = None, blocked: bool = True
    ) -> None:
        super().__init__(variable, model=model, rng=rng)
        if self.model.rvs_to_transforms[variable] is not None:
            raise ValueError(f"EffectStep needs {variable.name!r} to have no transform.")
        self.vars, effects = [self.value], self.value.type()
        self._read = self.compiled(
            [pt.broadcast_to(each, self.value.shape).ravel() for each in self.parameters]
        )
        self._rest = self.compiled_rest((effects,), {self.value: effects})

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        """Offer each effect a jump, a step and a swap."""
        before = np.asarray(point[self.value.name])
        inclusion, delta, slab, spike = self._read(point)
        log_rest = partial(self._log_rest, point)
        effects = Effects(before.ravel(), inclusion, delta, slab, spike, log_rest)
        changes = effects.sweep(self.rng)
        moved = {self.value.name: effects.values.reshape(before.shape)}
        return point | moved, [{"structure_changes": changes}]

    def _log_rest(self, point: Point, values: np.ndarray) -> float:
        return float(self._rest(point, values.reshape(np.shape(point[self.value.name])))[0])


class PointSpikeStep(ChosenByPyMC, EffectStep):
    """`EffectStep` where δ is 0, since NUTS would never draw a point, and include every effect."""

    @classmethod
    def competence(cls, var: Any, has_grad: bool = False) -> Competence:
        """Claim a `DisjunctSpikeSlab` with a δ of 0."""
        if var.owner is None or not issubclass(type(var.owner.op), cls.rv_type) or builder_of(var):
            return Competence.INCOMPATIBLE
        delta = var.owner.op.dist_params(var.owner)[1]
        has_point = not rvs_in_graph(delta) and (delta.eval(mode="FAST_COMPILE") == 0).any()
        return Competence.IDEAL if has_point else Competence.INCOMPATIBLE
