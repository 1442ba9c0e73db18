"""The step method of clustering."""

from typing import Any

import numpy as np
from scipy import linalg

from ....models.graphs.cluster_prior import renumbered
from ...core.candidates import Candidate
from ...core.model_reader import ModelReader
from ...core.solver import Solution
from ...core.step import Point
from ...core.structure_step import ResumableStep
from .chain import RowChain
from .reading import read_rows
from .solver import Clusterings

_MOST_STARTS = 40


class Starts:
    """Where chains begin: at the best fit, or dispersed over its rivals and the EM path."""

    def __init__(self, solution: Solution, nothing: np.ndarray) -> None:
        rivals = solution.candidates.ranked()[0]
        spread = rivals[:: 1 + len(rivals) // _MOST_STARTS]
        self._dispersed = [each.labels for each in (*spread, *(each for _, each in solution.path))]
        self._no_structure = nothing

    def choose(
        self, given: np.ndarray, best: np.ndarray, is_dispersed: bool, rng: np.random.Generator
    ) -> np.ndarray:
        """Keep the user's start. PyMC's own is "no structure", from which a climb can be long."""
        if is_dispersed:
            return self._dispersed[rng.integers(len(self._dispersed))]
        return best if np.array_equal(given, self._no_structure) else given


class ClusteringStep(ResumableStep):
    """Samples a model from `slabwise.models.clustering`."""

    name = "clustering"

    def read(self, reader: ModelReader) -> None:
        """Read the model, and fit it to find starts and the scale of the proposals."""
        solution, clusterings, *_ = self.fitted(Clusterings(read_rows(reader)))
        assert isinstance(clusterings, Clusterings)
        self._chain = RowChain(clusterings.problem, solution.candidates.best.labels)
        self._starts = Starts(solution, clusterings.nothing)

    def begin(self, point: Point, best: Any) -> None:
        """Start from a partition, and draw all else given it."""
        labels = self._starts.choose(renumbered(point["labels"]), best, self.dispersed, self.rng)
        self._state = self._chain.start(labels, self.rng)

    def resume(self, best: Candidate) -> None:
        """Set up a chain at a scored structure."""
        self._state = self._chain.start(best.labels, self.rng)

    def labelling(self) -> np.ndarray:
        """Return the present structure."""
        return self._state.labels

    def move(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Make one sweep."""
        problem = self._chain.problem
        labels, slab, centres, root = self._state = self._chain.sweep(self._state, self.rng)
        padded = np.zeros((problem.prior.max_clusters, len(problem.scales)))
        padded[: len(centres)] = problem.centre + problem.scales * centres
        values = {"labels": labels, "slab_variance": slab, "centres": padded}
        if problem.is_full:
            factor = linalg.solve_triangular(root, np.diag(problem.noise.sums**0.5), lower=True)
            values["bartlett_diagonal"] = np.diag(factor) ** 2
            values["bartlett_lower"] = factor[np.tril_indices(len(factor), -1)]
        else:
            values["noise_variance"] = (root * problem.scales[: len(root)]) ** 2
        return values, {"log_prior": problem.prior.log_probability(np.bincount(labels))}

    def squares(self) -> tuple[np.ndarray, np.ndarray]:
        """Measure the residuals of the last draw."""
        labels, _, centres, root = self._state
        return self._chain.problem.squares(centres[labels], root)

    def reweigh(self, weights: np.ndarray | None) -> None:
        """Weigh the rows."""
        self._chain.reweigh(weights)
