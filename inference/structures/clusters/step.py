"""The step method of the paper's clustering."""

from typing import Any

import numpy as np

from ....models.graphs.cluster_prior import renumbered
from ...core.candidates import Candidate
from ...core.model_reader import ModelReader
from ...core.step import Point
from ...core.structure_step import ResumableStep
from .chain import RowChain
from .reading import read_rows
from .solver import Clusterings
from .triangles import below_diagonal

_MOST_STARTS = 40


class ClusteringStep(ResumableStep):
    """Samples the paper's model from `slabwise.models.clustering`."""

    name = "clustering"

    def read(self, reader: ModelReader) -> None:
        """Read the model, and fit it to find starts and to shape the proposals."""
        solution, structures, *_ = self.fitted(Clusterings(read_rows(reader)))
        assert isinstance(structures, Clusterings)
        rivals = solution.candidates.ranked()[0]
        self._chain = RowChain(structures.problem, rivals[0].labels)
        self._starts = rivals[:: 1 + len(rivals) // _MOST_STARTS] + [e for _, e in solution.path]

    def begin(self, point: Point, best: Any) -> None:
        """Keep the user's labels. PyMC's own are one cluster, from which a climb can be long."""
        if self.dispersed:
            best = self._starts[self.rng.integers(len(self._starts))].labels
        elif point["labels"].any():
            best = renumbered(point["labels"])
        self._state = self._chain.start(best, self.rng)

    def resume(self, best: Candidate) -> None:
        """Set up a chain at a scored structure."""
        self._state = self._chain.start(best.labels, self.rng)

    def labelling(self) -> np.ndarray:
        """Return the present structure."""
        return self._state.labels

    def move(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Make one sweep."""
        rows = self._chain.problem
        clusters, slab, centres, whitener = self._state = self._chain.sweep(self._state, self.rng)
        padded = np.zeros((rows.prior.max_clusters, len(rows.scales)))
        padded[: len(centres)] = rows.centre + rows.scales * centres
        values = {"labels": clusters.labels, "slab_variance": slab, "centres": padded}
        if rows.is_full:
            factor = whitener * np.sqrt(rows.noise.sums)
            values["bartlett_diagonal"] = factor.diagonal() ** 2
            values["bartlett_lower"] = factor[below_diagonal(len(factor))]
        else:
            values["noise_variance"] = (rows.scales[: len(whitener)] / whitener) ** 2
        return values, {"log_prior": clusters.log_prior}

    def squares(self) -> tuple[np.ndarray, np.ndarray]:
        """Measure the residuals of the last draw."""
        return self._chain.squares(self._state)

    def reweigh(self, weights: np.ndarray | None) -> None:
        """Weigh the rows."""
        self._chain.reweigh(weights)
