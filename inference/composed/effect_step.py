"""The step for effects with the disjunct prior under any likelihood."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.pytensorf import rvs_in_graph
from pymc.step_methods.compound import Competence

from ...models.building import builder_of
from ...models.distributions.disjunct import DisjunctSpikeSlabRV
from ..core.step import Point
from ..core.terms import Terms
from .stand_ins import EffectsChain, TermChain
from .subset_moves import EffectPrior
from .term_steps import TermStep


class EffectStep(TermStep):
    """Moves the effects of a `DisjunctSpikeSlab` between the spike and the slab, and within them.

    NUTS seldom crosses a jump in the density at ±δ, and cannot sample δ = 0, where the spike is a
    point. This step can. Give it to ``pm.sample``, which assigns NUTS to the rest of the model.
    ``pm.sample`` picks it by itself where δ is 0. Centred predictors mix faster.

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
        super().__init__([variable], model=model, rng=rng)

    def new_chain(self) -> TermChain:
        """Give the chain a flat prior on subsets, since each effect's own has its inclusion."""
        if self.model.rvs_to_transforms[self.variable] is not None:
            raise ValueError(f"EffectStep needs {self.variable.name!r} to have no transform.")
        flat = [pt.broadcast_to(each, self.value.shape).ravel() for each in self.parameters]
        self._read = self.compiled(flat)
        self.spread_at(self.first_point())
        size = len(self._prior.deltas)
        terms = Terms(np.arange(size + 1), 1.0, 1.0, (np.zeros(size + 1),))
        return EffectsChain(terms, lambda spread: self._prior)

    def spread_at(self, point: Point) -> float:
        """Read the prior, whose parameters may be random."""
        inclusion, *shapes = (np.array(each, float) for each in self._read(point))
        self._prior = prior = EffectPrior.truncated(*shapes)
        with np.errstate(divide="ignore"):
            prior.slab_heights[:] += np.log(inclusion)
            prior.spike_heights[:] += np.log1p(-inclusion)
        return float(prior.scales.min())


class PointSpikeStep(EffectStep):
    """`EffectStep` where δ is 0, since NUTS would never draw a point, and include every effect."""

    __init__ = TermStep.__init__  # type: ignore[assignment]

    @classmethod
    def competence(cls, var: Any, has_grad: bool = False) -> Competence:
        """Claim a `DisjunctSpikeSlab` with a δ of 0."""
        if var.owner is None or not issubclass(type(var.owner.op), cls.rv_type) or builder_of(var):
            return Competence.INCOMPATIBLE
        delta = var.owner.op.dist_params(var.owner)[1]
        has_point = not rvs_in_graph(delta) and (delta.eval(mode="FAST_COMPILE") == 0).any()
        return Competence.IDEAL if has_point else Competence.INCOMPATIBLE
