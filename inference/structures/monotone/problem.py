"""A reduced isotonic regression, as plain arrays."""

from dataclasses import dataclass, replace

import numpy as np

from ...core.model_reader import ModelReader
from ..graph.problem import GraphProblem
from ..graph.reading import (
    of_background,
    read_background,
    read_parts,
    read_response,
    require_exact_sparsity,
)
from .ordered_values import Groups, OrderedValues

# The variances are guessed from the data less the effects, so a second round improves on the first.
_ROUNDS_OF_EFFECTS = 2


@dataclass(frozen=True, eq=False)
class OrderedProblem(GraphProblem):
    """The order changes only the M-step, so the graph models' EM runs on this as it is."""

    data: OrderedValues  # type: ignore[assignment]

    @property
    def log_priors(self) -> np.ndarray:
        """The log prior of one partition with 0, 1, 2 and so on cuts."""
        return self.partition_prior.log_beta_terms

    def rough_variances(self, pieces: Groups) -> tuple[float, float]:
        """Guess σ² and v1 from the isotonic regression of the pieces."""
        levels = pieces.isotonic_levels()
        jumps = levels[1:] - levels[:-1]
        freedom = self.noise.count + self.data.n_terms[0] - 1 - np.count_nonzero(jumps)
        noise = (self.noise.sums[0] + pieces.squares_about(levels)) / max(freedom, 1.0)
        slab = (self.slab.scale + jumps @ jumps / noise) / len(levels)
        return noise, self.slab.scale if self.slab.is_fixed else slab

    def adjusted(self, labels: np.ndarray) -> tuple["OrderedProblem", np.ndarray]:
        """Take out the effects that suit a partition. Also returns their precision times σ².

        For this its jumps count as normal, at rough variances.
        """
        problem, precision = self, np.empty((0, 0))
        for _ in range(_ROUNDS_OF_EFFECTS * bool(self.data.effects.size)):
            pieces = problem.data.nodes.pooled(labels)
            doubts = 1 / pieces.counts.clip(1e-9)
            variances = problem.rough_variances(pieces)[1] + doubts[1:] + doubts[:-1]
            change, precision, _ = problem.data.change_of_effects(labels, pieces.means, variances)
            problem = replace(problem, data=problem.data.moved(change))
        return problem, precision


def read_problem(reader: ModelReader) -> OrderedProblem:
    """Read the model's present data and hyperparameters."""
    require_exact_sparsity(reader, ["labels", "level", *of_background(reader)])
    (response, scales), n_nodes = read_response(reader), reader.model["labels"].type.shape[0]
    positions, direction = read_positions(reader, len(response), n_nodes)
    design = background.design if (background := read_background(reader)) else None
    data = OrderedValues(response[:, 0], positions, n_nodes, direction, design)
    # The path starts from the effects beside any curve.
    return OrderedProblem(*read_parts(reader, data, scales)).adjusted(np.arange(n_nodes))[0]


def read_positions(reader: ModelReader, n_rows: int, n_nodes: int) -> tuple[np.ndarray, float]:
    """Return each row's node, and the direction."""
    positions, direction = reader.data("position"), float(reader.data("direction"))
    if positions.shape != (n_rows,):
        raise reader.refusal(f"'y' has {n_rows} values, and 'position' {len(positions)}")
    if positions.min() < 0 or positions.max() >= n_nodes:
        raise reader.refusal(f"'position' has been set outside 0 to {n_nodes - 1}")
    if abs(direction) != 1:
        raise reader.refusal("'direction' is neither 1 nor -1")
    return positions.astype(np.int64), direction
