"""A Markov chain on the posterior that `solve` scores, with the kernel that suits the graph."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...core.variances import Variances
from ..chain.sampler import sweep_chain
from .evidence import score
from .graph_sampler import sweep_graph
from .node_values import NodeValues
from .problem import GraphProblem
from .sampled_graph import sampled_graph

# A draw costs PyMC about as much as this many passes over a node, so small problems sweep often.
_WORK_PER_DRAW = 6_000
_MOST_SWEEPS = 12
# The boundaries between pieces are a dense matrix, and each draw factorises one like it.
_MOST_JUMPS = 3_000


class ChainState(NamedTuple):
    """The partition, its levels and the variances."""

    labels: np.ndarray
    levels: np.ndarray
    variances: Variances


class Sampler:
    """Advances states of one problem."""

    def __init__(self, problem: GraphProblem) -> None:
        self.problem = self._unweighted = problem
        self.weights: np.ndarray | None = None
        data = problem.data
        is_direct = isinstance(data, NodeValues)
        self._priors = problem.hyperpriors(data.n_terms if is_direct else data.degrees_of_freedom)
        self._kernel, self._data, work = _choose_kernel(problem)
        self._n_sweeps = int(np.clip(_WORK_PER_DRAW / work, 1, _MOST_SWEEPS))

    def reweigh(self, weights: np.ndarray | None) -> None:
        """Give the observations these weights, or equal ones."""
        self.problem, self.weights = self._unweighted.reweighted(weights), weights
        self._data = _choose_kernel(self.problem, self._data)[1]

    def observe(self, problem: GraphProblem) -> None:
        """Go on with another response, under the same weights and priors."""
        self._unweighted = problem
        self.reweigh(self.weights)

    def state_at(self, labels: np.ndarray) -> ChainState:
        """Start from a partition, with the other variables at their estimates."""
        self._make_room(labels)
        prior = self.problem.partition_prior
        levels, noise, slab = score(self.problem, labels).estimates
        kept, cut = prior.beta_arguments(
            prior.amount_cut(*prior.graph.contracted(labels, prior.edge_weights))
        )
        return ChainState(
            labels, levels, Variances(noise.copy(), float(slab), float(np.log(kept / cut)))
        )

    def advance(self, rng: np.random.Generator, state: ChainState) -> ChainState:
        """Make one draw."""
        drawn = self._kernel(
            rng, self._data, self._priors, state.labels, state.variances, self._n_sweeps
        )
        self._make_room(drawn[0])
        return ChainState(*drawn)

    def _make_room(self, labels: np.ndarray) -> None:
        if self._kernel is not sweep_graph:
            return
        n_components = self.problem.graph.n_components
        if (n_jumps := int(labels.max()) + 1 - n_components) > _MOST_JUMPS:
            raise ValueError(
                f"These data need more than {n_components + _MOST_JUMPS:,} regions, which is the "
                "most that can be sampled on this graph. Use slabwise.fit."
            )
        if n_jumps > 3 * self._data.most_jumps // 4:
            self._data = self._data._replace(most_jumps=3 * n_jumps // 2)


def _choose_kernel(
    problem: GraphProblem, last: Any = None
) -> tuple[Callable[..., Any], Any, float]:
    """Return the kernel, its data, and the work of one sweep. ``last`` lends its graph."""
    graph, data, prior = problem.graph, problem.data, problem.partition_prior
    if isinstance(data, NodeValues):
        if graph.is_chain:
            return sweep_chain, data.series, graph.n_nodes
        arrays = np.empty((0, 0)), data.values, data.present
    else:
        arrays = (
            data.columns,
            data.response,
            data.node_weights.repeat(data.response.shape[1], axis=1),
        )
    if last is not None:
        columns, response, weights = map(np.ascontiguousarray, arrays)
        sampled = last._replace(columns=columns, response=response, weights=weights)
        return sweep_graph, sampled, data.work_per_score
    guide = data.rough_values() if graph.n_edges else np.zeros((graph.n_nodes, len(problem.scales)))
    return sweep_graph, sampled_graph(prior, *arrays, guide), data.work_per_score
