"""The step method of the models on a graph."""

from typing import Any, cast

import numpy as np

from ....models.channel_covariance import is_kept
from ...core.candidates import Candidate
from ...core.centred_rows import read_centred
from ...core.model_reader import ModelReader
from ...core.step import Point
from ...core.structure_step import ResumableStep
from ...core.work import Work
from ...likelihoods.skeletons import StepWithLink
from .channels import ChannelChain
from .design import Design
from .reading import read_problem, read_structure
from .sampler import Sampler
from .settings import weigh_settings
from .solver import Partitions
from .under_link import read_regions

# A chain may start with nothing cut if that is this close to the best, in nats. From further
# down it could stay for ever in a mode that has no weight.
_RIVAL_MODE = 25.0
_MOST_NODES_FREED = 10


class GraphStep(ResumableStep):
    """Moves over partitions, and then draws the levels and the variances.

    Chains start from the best structure that `fit` finds, unless ``initvals`` gives another.
    """

    name = "laplacian"

    def read(self, reader: ModelReader) -> None:
        """Read the problem, and find its best structure."""
        self._channels: ChannelChain | None = None
        modes: list[np.ndarray] = []
        if self._outcome is None:
            partitions, work = Partitions(read_problem(reader)), Work()
            first, *_ = weighed = weigh_settings(reader, partitions, self._noise, work)
            if reader.has("smooth_counts"):
                modes = [each.found.outcome.solution.candidates.best.labels for each in weighed]
            problem, self._outcome, scale, channels = first.found.completed(first.setting, work)
            if channels:
                self._channels = ChannelChain(channels, scale.root)
                problem = self._channels.start()
        else:
            problem = cast(Partitions, self._outcome.structures).problem
        self._problem, self._first_choice = problem, problem.choice
        self._sampler = Sampler(problem, modes)
        candidates = self.fitted(Partitions(problem)).solution.candidates
        best, nothing = candidates.best, candidates.visit(problem.graph.components, "no structure")
        self._nothing_is_a_rival = nothing.log_posterior > best.log_posterior - _RIVAL_MODE
        # This refuses too many pieces, and compiles the kernel, before any process is forked.
        self._sampler.reweigh(self._modes[0].weights)
        self._sampler.advance(np.random.default_rng(0), self._sampler.state_at(best.labels))
        self._response_mean = read_centred(reader, "y").means if reader.has("intercept") else None
        if reader.has("intercept"):
            self._design_mean = read_centred(reader, "X").means
        self._grounding = np.array(read_structure(reader)[1].data, float)

    def begin(self, point: Point, best: Any) -> None:
        """Choose the first partition. A dispersed one has a few nodes cut loose at random."""
        graph = self._problem.graph
        labels = graph.connected_pieces(point["labels"].astype(np.int64))
        if self._channels:
            self._problem = self._channels.start()
            self._sampler.observe(self._problem)
        self._sampler.reweigh(self._sampler.weights, self._first_choice)
        if self.dispersed or labels.max() < graph.n_components:
            from_nothing = self.dispersed and self._nothing_is_a_rival and self.rng.random() < 0.5
            labels = graph.components if from_nothing else best
        if self.dispersed:
            freed = self.rng.integers(graph.n_nodes, size=_MOST_NODES_FREED)
            freed = freed[graph.degrees[freed] <= 2 * graph.degrees.mean()]
            labels = labels.copy()
            labels[freed] = -1 - freed
        self._state = self._sampler.state_at(graph.connected_pieces(labels))

    def resume(self, best: Candidate) -> None:
        """Set up a chain at a scored structure."""
        self._state = self._sampler.state_at(best.labels)

    def labelling(self) -> np.ndarray:
        """Return the present structure."""
        return self._state.labels

    def move(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Advance the chain, and restate it as the model's variables."""
        sampler, channels = self._sampler, self._channels
        if channels:
            state = *self._state[:2], self._state.variances.slab
            self._problem = channels.advance(self.rng, sampler.problem, state, sampler.weights)
            sampler.observe(self._problem)
        labels, levels, variances = self._state = sampler.advance(self.rng, self._state)
        problem, sigma = sampler.problem, np.sqrt(variances.noise)
        self._parts = problem.data.draw_parts(self.rng, levels[labels], sigma)
        deviation, level = map(problem.unscaled, self._parts)
        level += problem.offsets * (self._response_mean is None)
        values: dict[str, Any] = {"labels": labels, "deviation": deviation.T, "level": level.T}
        self._offset = sampler.effects
        if isinstance(problem.data, Design):
            count = 1 + (problem.background.sizes[0] if problem.background else 0)
            errors = self.rng.normal(0, sigma, (count, len(sigma)))
            self._offset = problem.data.offset(self._on_nodes(), errors)
        values["noise_variance"] = (variances.noise * problem.scales**2)[: len(problem.noise.sums)]
        values |= {"slab_variance": variances.slab, **(channels.values if channels else {})}
        if background := problem.background:
            values["effects"] = problem.unscaled(self._offset[: background.sizes[0]])
            values |= background.variables(self._offset / sigma, problem.choice, self.rng)
            if channels:
                # A channel that repeats others has no noise of its own, so its weights are free.
                is_own, own = is_kept(values["noise_root"]), values["smooth_weights"]
                values["smooth_weights"] = self.rng.standard_normal((len(is_own), own.shape[1]))
                values["smooth_weights"][is_own] = own
        if self._response_mean is not None:
            shift = self._offset[-1] - self._design_mean @ self._on_nodes()
            values["intercept"] = self._response_mean + problem.unscaled(shift)
        prior = problem.partition_prior
        contraction = prior.graph.contracted(labels, prior.edge_weights)
        return values, {"log_prior": prior.log_probability(labels, *contraction)}

    def squares(self) -> tuple[np.ndarray, np.ndarray]:
        """Measure the residuals of the last draw."""
        data, noise = self._sampler.problem.data, self._state.variances.noise
        return data.squares(self._on_nodes(), self._offset, noise)

    def reweigh(self, weights: np.ndarray | None) -> None:
        """Weigh the nodes' values, or the rows of a design."""
        self._sampler.reweigh(weights)

    def _on_nodes(self) -> np.ndarray:
        deviation, level = self._parts
        return deviation + self._grounding[:, None] * level[self._problem.graph.components]


class NetworkStep(StepWithLink, GraphStep):
    """The step of ``graph_sparsity``, whose values may have a link."""

    read_under_link = staticmethod(read_regions)
