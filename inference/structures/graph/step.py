"""The step method of the models on a graph."""

from typing import Any

import numpy as np

from ...core.centred_rows import read_centred
from ...core.model_reader import ModelReader
from ...core.solver import solve
from ...core.step import ModelStep, Point
from ...core.work import Work
from .reading import read_problem
from .sampler import Sampler
from .solver import Partitions

# A chain may start with nothing cut if that is this close to the best, in nats. From further
# down it could stay for ever in a mode that has no weight.
_RIVAL_MODE = 25.0
_MOST_NODES_FREED = 10


class GraphStep(ModelStep):
    """Moves over partitions, and then draws the levels and the variances.

    Chains start from the best structure that `fit` finds, unless ``initvals`` gives another.
    """

    name = "laplacian"
    read_problem = staticmethod(read_problem)

    def prepare(self, reader: ModelReader) -> None:
        """Read the problem, and find its best structure."""
        self._problem = problem = self.read_problem(reader)
        self._sampler = Sampler(problem)
        candidates = solve(Partitions(problem), Work()).candidates
        best, nothing = candidates.best, candidates.visit(problem.graph.components, "no structure")
        self._best = best.labels
        self._nothing_is_a_rival = nothing.log_posterior > best.log_posterior - _RIVAL_MODE
        # This refuses too many pieces, and compiles the kernel, before any process is forked.
        self._sampler.advance(np.random.default_rng(0), self._sampler.state_at(self._best))
        self._response_mean = read_centred(reader, "y").means if reader.has("intercept") else None
        if reader.has("intercept"):
            self._design_mean, _, self._n_rows = read_centred(reader, "X")
        self._grounding = np.array(reader.model["deviation"].owner.inputs[-1].data, float)

    def start(self, point: Point) -> None:
        """Choose the first partition. A dispersed one has a few nodes cut loose at random."""
        graph, labels = self._problem.graph, self.partition_at(point)
        if self.dispersed or labels.max() < graph.n_components:
            from_nothing = self.dispersed and self._nothing_is_a_rival and self.rng.random() < 0.5
            labels = graph.components if from_nothing else self._best
        if self.dispersed:
            freed = self.rng.integers(graph.n_nodes, size=_MOST_NODES_FREED)
            freed = freed[graph.degrees[freed] <= 2 * graph.degrees.mean()]
            labels = labels.copy()
            labels[freed] = -1 - freed
        self._state = self._sampler.state_at(graph.connected_pieces(labels))

    def partition_at(self, point: Point) -> np.ndarray:
        """Return the partition that the model's variables state."""
        return self._problem.graph.connected_pieces(point["labels"].astype(np.int64))

    def draw(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Advance the chain, and restate it as the model's variables."""
        problem, prior = self._problem, self._problem.partition_prior
        labels, levels, variances = self._state = self._sampler.advance(self.rng, self._state)
        sigma = np.sqrt(variances.noise)
        parts = problem.data.draw_parts(self.rng, levels[labels], sigma)
        values, coefficients = self.restate(*(part * problem.scales for part in parts))
        values["noise_variance"] = (variances.noise * problem.scales**2)[: len(problem.noise.sums)]
        values["slab_variance"] = variances.slab
        if self._response_mean is not None:
            centre = self._response_mean - self._design_mean @ coefficients
            values["intercept"] = self.rng.normal(
                centre, sigma * problem.scales / self._n_rows**0.5
            )
        contraction = prior.graph.contracted(labels, prior.edge_weights)
        return values, {"log_prior": prior.log_probability(labels, *contraction)}

    def restate(
        self, deviation: np.ndarray, level: np.ndarray
    ) -> tuple[dict[str, Any], np.ndarray]:
        """Return the model's variables for the structure, θ and α, and the coefficients."""
        values = {"labels": self._state.labels, "deviation": deviation.T, "level": level.T}
        return values, deviation + self._grounding[:, None] * level[self._problem.graph.components]
