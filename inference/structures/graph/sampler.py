"""A Markov chain on the posterior that `solve` scores, with the kernel that suits the graph."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ....models.graphs.partition_prior import PartitionPrior
from ...core.variances import Variances
from ...kernels.choices import choose
from ..chain.sampler import sweep_chain
from .adjusted import AdjustedValues
from .design import Design
from .evidence import score
from .graph_sampler import sweep_graph
from .node_values import NodeValues
from .problem import GraphProblem
from .sampled_graph import collapse, sampled_graph

# A draw costs PyMC about as much as this many passes over a node, so small problems sweep often.
_WORK_PER_DRAW = 6_000
_MOST_SWEEPS = 12
# To weigh the background costs about half a draw, and its choice is seldom in doubt.
_DRAWS_FOR_EACH_SWITCH = 3
# The boundaries between pieces are a dense matrix, and each draw factorises one like it.
_MOST_JUMPS = 3_000


class ChainState(NamedTuple):
    """The partition, its levels and the variances."""

    labels: np.ndarray
    levels: np.ndarray
    variances: Variances


class Sampler:
    """Advances states of one problem.

    The kernels see the values less the background, whose ``effects`` are drawn between their
    sweeps. Given ``modes``, the best partitions under its choices, so is its choice. ``problem``
    has the present one.
    """

    def __init__(self, problem: GraphProblem, modes: Sequence[np.ndarray] = ()) -> None:
        self.problem = self._unweighted = problem
        self.weights: np.ndarray | None = None
        self.effects = np.zeros((0, len(problem.scales)))
        self._modes, self._count = {each.tobytes(): each for each in modes}, 0
        data = problem.data
        is_direct = isinstance(data, NodeValues)
        self._priors = problem.hyperpriors(data.n_terms if is_direct else data.degrees_of_freedom)
        self._kernel, self._data, work = _choose_kernel(problem.partition_prior, data)
        self._n_sweeps = int(np.clip(_WORK_PER_DRAW / work, 1, _MOST_SWEEPS))
        self._widest: GraphProblem | None = None

    def reweigh(self, weights: np.ndarray | None, choice: int | None = None) -> None:
        """Give the observations these weights, or equal ones, and perhaps go to another choice."""
        choice, problem = self.problem.choice if choice is None else choice, self._unweighted
        problem = problem if choice == problem.choice else problem.under(choice)
        self.problem, self.weights, self._widest = problem.reweighted(weights), weights, None
        self._data = _choose_kernel(problem.partition_prior, self.problem.data, self._data)[1]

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
        self._count, (labels, _, variances) = self._count + 1, state
        if self._modes and self._count % _DRAWS_FOR_EACH_SWITCH == 0:
            labels = self._draw_choice(rng, labels, variances)
        problem, seen, priors = self.problem, self._data, self._priors
        self.effects = self.effects[:0]
        if isinstance(data := problem.data, AdjustedValues):
            columns = problem.posteriors(labels, *variances[:2])
            drawn = [each.draw(len(each), rng) for each in columns]
            self.effects = np.transpose(drawn)[labels.max() + 1 :] * np.sqrt(variances.noise)
            seen = _choose_kernel(problem.partition_prior, data.less(self.effects), seen)[1]
            # The effects' prior scales with the noise, so they are terms of its variance.
            priors = priors._replace(
                noise_sums=priors.noise_sums
                + problem.noise.pool(data.precisions @ self.effects**2),
                n_terms=priors.n_terms + np.count_nonzero(data.precisions),
            )
        if problem.partition_prior.price:
            seen = seen._replace(price=problem.partition_prior.draw_price(labels, rng))
        moved = self._kernel(rng, seen, priors, labels, variances, self._n_sweeps)
        self._make_room(moved[0])
        return ChainState(*moved)

    def _draw_choice(
        self, rng: np.random.Generator, labels: np.ndarray, variances: Variances
    ) -> np.ndarray:
        """Draw it with the levels, effects and price integrated out, and return the partition.

        Between regions and a surface in their place lie only poor states. So at one of the modes,
        the partition is drawn too, from among them.
        """
        background, prior = self.problem.background, self.problem.partition_prior
        assert background is not None
        widest = self._widest = self._widest or self.problem.under(len(background.sizes) - 1)
        may_leap = self._kernel is sweep_graph and labels.tobytes() in self._modes
        options = list(self._modes.values()) if may_leap else [labels]
        heights = np.tile(background.log_constants(len(variances.noise)), (len(options), 1))
        for row, each in zip(heights, options, strict=True):
            for column in widest.posteriors(each, *variances[:2]):
                logs = column.log_integrals[each.max() + 1 :]
                row += logs[background.sizes] - logs[0]
            if len(options) > 1:
                row += collapse(rng, self._data, each, variances).log_posterior
                row += prior.log_length_term(length := prior.priced_length(each))
                row += prior.price * length  # What `collapse` charged in its place.
        option, choice = divmod(choose(rng, heights.ravel()), heights.shape[1])
        if choice != self.problem.choice:
            self.reweigh(self.weights, choice)
            self._widest = widest
        return options[option]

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
    prior: PartitionPrior, data: NodeValues | Design, last: Any = None
) -> tuple[Callable[..., Any], Any, float]:
    """Return the kernel, its data, and the work of one sweep. ``last`` lends its graph."""
    graph = prior.graph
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
    guide = data.rough_values() if graph.n_edges else np.zeros((graph.n_nodes, len(data.n_terms)))
    return sweep_graph, sampled_graph(prior, *arrays, guide), data.work_per_score
