"""A reduced isotonic regression, as plain arrays."""

from dataclasses import dataclass

import numpy as np

from ..graph.problem import GraphProblem
from .ordered_values import Groups, OrderedValues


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
