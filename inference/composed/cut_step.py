"""The step for the cuts of a spike-and-slab Laplacian under any likelihood."""

from functools import partial
from typing import Any

import numpy as np
import pymc as pm
from pytensor.scalar import Cast

from ...models.distributions.grounding import GroundingTransform, component_sums
from ...models.distributions.spike_slab_laplacian import SpikeSlabLaplacianRV, graph_of
from ..core.step import Point
from .cut_moves import CutField
from .part_step import PartStep

MAX_NODES = 2_000


class CutStep(PartStep):
    """Moves the cuts of a `SpikeSlabLaplacian` together with the jumps across them.

    PyMC's binary steps hold the values still, and a narrow spike then all but forbids a change.
    Give this step to ``pm.sample``, which assigns NUTS to the values and to the rest of the model.

    Parameters
    ----------
    variable : TensorVariable
        A `SpikeSlabLaplacian` vector of at most 2,000 nodes, with a positive ``spike_variance``.
        Its ``cut`` must be a free variable of zeros and ones, such as a ``pm.Bernoulli``.
    model : pymc.Model, optional
        The default is the model in context.
    rng : int or numpy.random.Generator, optional
        The seed. ``pm.sample`` sets it from its own ``random_seed``.

    Examples
    --------
    >>> import networkx as nx, pymc as pm, slabwise as sw
    >>> from slabwise.models.distributions import SpikeSlabLaplacian
    >>> with pm.Model():
    ...     cut = pm.Bernoulli("cut", 0.1, shape=5)
    ...     rate = SpikeSlabLaplacian("rate", nx.path_graph(6), cut, 0.001, 1)
    ...     _ = pm.Poisson("counts", 9 * pm.math.exp(rate), observed=[3, 2, 4, 30, 25, 28])
    ...     step = sw.CutStep(rate)  # for pm.sample(step=step)
    >>> step.vars
    [cut]
    """

    name = "cut"
    rv_type, distribution = SpikeSlabLaplacianRV, "SpikeSlabLaplacian"

    def __init__(
        self, variable: Any, *, model: pm.Model | None = None, rng: Any = None, blocked: bool = True
    ) -> None:
        super().__init__(variable, model=model, rng=rng)
        cut, *scales, edges, grounding = self.parameters
        self._graph, transform = graph_of(edges, grounding), self.model.rvs_to_transforms[variable]
        if variable.ndim != 1 or self._graph.n_nodes > MAX_NODES or not self._graph.n_edges:
            raise ValueError(
                f"CutStep needs one value for each node, on a graph with edges and at most "
                f"{MAX_NODES:,} nodes. {variable.name!r} has shape {variable.type.shape}."
            )
        if not isinstance(transform, GroundingTransform):
            raise ValueError(f"CutStep needs {variable.name!r} to keep its default transform.")
        self.vars = [self._indicators(cut)]

        # The moves leave the grounding to this projection, which changes no jump.
        nodes, cuts, weights = variable.type(), self.vars[0].type(), grounding.data
        parts = self._graph.components
        offsets = component_sums(nodes * weights, parts) / np.bincount(parts, weights)
        coordinates = self.value.type.filter_variable(transform.forward(nodes - offsets[parts]))
        self._read = self.compiled([variable, *scales])
        self._write = self.compiled([coordinates], (nodes,))
        self._rest = self.compiled_rest(
            (nodes, cuts), {self.value: coordinates, self.vars[0]: cuts}
        )

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        """Offer changes to some of the edges."""
        values, spike, slab, sigma = self._read(point)
        if spike <= 0:
            raise ValueError("CutStep needs a positive spike_variance, as NUTS does.")
        name, variances = self.vars[0].name, sigma**2 * np.array([spike, slab])
        rest = partial(self._log_rest, point)
        field = CutField(self._graph, variances, np.array(values), point[name], rest)
        changes = field.sweep(self.rng)
        moved = {name: field.cut, self.value.name: self._write(point, field.values)[0]}
        return point | moved, [{"structure_changes": changes}]

    def _log_rest(self, point: Point, values: np.ndarray, cut: np.ndarray) -> float:
        return float(self._rest(point, values, cut)[0])

    def _indicators(self, cut: Any) -> Any:
        if cut.owner and isinstance(getattr(cut.owner.op, "scalar_op", None), Cast):
            cut = cut.owner.inputs[0]
        if not any(cut is each and each.dtype.startswith("int") for each in self.model.free_RVs):
            raise ValueError(
                f"The cut of {self.variable.name!r} must itself be a free variable of zeros and "
                "ones, such as a pm.Bernoulli. If the cuts are known, NUTS alone will do."
            )
        return self.model.rvs_to_values[cut]
