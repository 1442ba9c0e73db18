"""The step method of the models on a graph."""

from typing import Any

import numpy as np

from ...core.candidates import Candidate
from ...core.centred_rows import read_centred
from ...core.model_reader import ModelReader
from ...core.step import Point
from ...core.structure_step import ResumableStep
from .reading import read_problem
from .sampler import Sampler
from .solver import Partitions

# A chain may start with nothing cut if that is this close to the best, in nats. From further
# down it could stay for ever in a mode that has no weight.
_RIVAL_MODE = 25.0
_MOST_NODES_FREED = 10


class GraphStep(ResumableStep):
    """Moves over partitions, and then draws the levels and the variances.

    Chains start from the best structure that `fit` finds, unless ``initvals`` gives another.
    """

    name = "laplacian"
    read_problem = staticmethod(read_problem)

    def read(self, reader: ModelReader) -> None:
        """Read the problem, and find its best structure."""
        self._problem = problem = self.read_problem(reader)
        self._sampler = Sampler(problem)
        candidates = self.fitted(Partitions(problem)).solution.candidates
        best, nothing = candidates.best, candidates.visit(problem.graph.components, "no structure")
        self._nothing_is_a_rival = nothing.log_posterior > best.log_posterior - _RIVAL_MODE
        # This refuses too many pieces, and compiles the kernel, before any process is forked.
        self._sampler.reweigh(self._modes[0].weights)
        self._sampler.advance(np.random.default_rng(0), self._sampler.state_at(best.labels))
        self._response_mean = read_centred(reader, "y").means if reader.has("intercept") else None
        if reader.has("intercept"):
            self._design_mean = read_centred(reader, "X").means
        grounding = reader.model["deviation"].owner.inputs[-1].data
        # A star leaves out its constant predictors, whose grounding is 0 like any leaf's.
        self._grounding = np.array(grounding[: problem.graph.n_nodes], float)

    def begin(self, point: Point, best: Any) -> None:
        """Choose the first partition. A dispersed one has a few nodes cut loose at random."""
        graph, labels = self._problem.graph, self.partition_at(point)
        if self.dispersed or labels.max() < graph.n_components:
            from_nothing = self.dispersed and self._nothing_is_a_rival and self.rng.random() < 0.5
            labels = graph.components if from_nothing else best
        if self.dispersed:
            freed = self.rng.integers(graph.n_nodes, size=_MOST_NODES_FREED)
            freed = freed[graph.degrees[freed] <= 2 * graph.degrees.mean()]
            labels = labels.copy()
            labels[freed] = -1 - freed
        self._state = self._sampler.state_at(graph.connected_pieces(labels))

    def partition_at(self, point: Point) -> np.ndarray:
        """Return the partition that the model's variables state."""
        return self._problem.graph.connected_pieces(point["labels"].astype(np.int64))

    def resume(self, best: Candidate) -> None:
        """Set up a chain at a scored structure."""
        self._state = self._sampler.state_at(best.labels)

    def labelling(self) -> np.ndarray:
        """Return the present structure."""
        return self._state.labels

    def move(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Advance the chain, and restate it as the model's variables."""
        problem, prior = self._sampler.problem, self._problem.partition_prior
        labels, levels, variances = self._state = self._sampler.advance(self.rng, self._state)
        sigma = np.sqrt(variances.noise)
        self._parts = problem.data.draw_parts(self.rng, levels[labels], sigma)
        values = self.restate(*(part * problem.scales for part in self._parts))
        self._offset = np.zeros(len(sigma))
        values["noise_variance"] = (variances.noise * problem.scales**2)[: len(problem.noise.sums)]
        values["slab_variance"] = variances.slab
        if self._response_mean is not None:
            on_nodes = self._on_nodes()
            self._offset = problem.data.offset(on_nodes, self.rng.normal(0, sigma))
            effects = self._design_mean @ self.coefficients(on_nodes)
            values["intercept"] = self._response_mean + (self._offset - effects) * problem.scales
        contraction = prior.graph.contracted(labels, prior.edge_weights)
        return values, {"log_prior": prior.log_probability(labels, *contraction)}

    def restate(self, deviation: np.ndarray, level: np.ndarray) -> dict[str, Any]:
        """Return the model's variables for the structure, θ and α."""
        return {"labels": self._state.labels, "deviation": deviation.T, "level": level.T}

    def coefficients(self, on_nodes: np.ndarray) -> np.ndarray:
        """Turn the nodes' values into the coefficients of the model's X."""
        return on_nodes

    def squares(self) -> tuple[np.ndarray, np.ndarray]:
        """Measure the residuals of the last draw."""
        noise = self._state.variances.noise
        return self._problem.data.squares(self._on_nodes(), self._offset, noise)

    def reweigh(self, weights: np.ndarray | None) -> None:
        """Weigh the nodes' values, or the rows of a design."""
        self._sampler.reweigh(weights)

    def _on_nodes(self) -> np.ndarray:
        deviation, level = self._parts
        return deviation + self._grounding[:, None] * level[self._problem.graph.components]
