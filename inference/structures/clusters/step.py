"""The step method of clustering."""

from typing import Any

import numpy as np

from ....models.graphs.cluster_prior import renumbered
from ....models.skews import STRAIGHT
from ...core.model_reader import ModelReader
from ...core.solver import Structures
from ...core.step import Point
from ...core.work import Work
from .evidence import RowTable
from .forms import Forms
from .reading import read_rows, read_shapes
from .shape_chain import ShapeState
from .shapes import ShapedTable
from .solver import Clusterings
from .switching import Explain, SwitchingStep
from .triangles import below_diagonal


class ClusteringStep(SwitchingStep):
    """Samples a model from `slabwise.models.clustering`."""

    name = "clustering"

    def explainer(self, reader: ModelReader) -> Explain:
        """Read the rows, and their shapes if the model has them."""
        rows = read_rows(reader)
        self._shapes = read_shapes(reader, rows) if reader.has("shape_prior") else None
        self._has_factor = rows.is_full
        return Forms(reader, Clusterings(rows), self._noise, Work())

    def labels_at(self, point: Point, structures: Structures) -> np.ndarray:
        """Return the rows' labels."""
        return renumbered(point["labels"])

    def variables(self, chain: Any, state: Any) -> tuple[dict[str, Any], float]:
        """Those that the present setting does not use come from their prior."""
        if is_own := isinstance(state, ShapeState):
            rows, sums, whitener = chain.problem.rows, chain.problem.sums, state.common.whitener
            log_prior = rows.prior.log_probability(np.bincount(state.labels))
        else:
            rows, sums, whitener = chain.problem, chain.problem.noise.sums, state.whitener
            log_prior = state.log_prior
        padded = np.zeros((rows.prior.max_clusters, len(rows.scales)))
        padded[: len(state.centres)] = rows.centre + rows.scales * state.centres
        values = {"labels": state.labels, "slab_variance": state.slab_variance, "centres": padded}
        values |= self._common(rows, sums, whitener)
        if self._shapes:
            values |= _shape_variables(self._shapes, state if is_own else None, self.rng)
        return values, log_prior

    def _common(self, rows: RowTable, sums: np.ndarray, whitener: np.ndarray) -> dict[str, Any]:
        """Take the inverse of the noise's factor or deviations. ``sums`` are the prior's b."""
        if not self._has_factor:
            return {"noise_variance": (rows.scales[: len(whitener)] / whitener.ravel()) ** 2}
        factor, size = whitener * np.sqrt(sums), len(sums)
        if rows.is_full:
            diagonal, below = factor.diagonal(), factor[below_diagonal(size)]
        else:
            diagonal, below = factor, self.rng.standard_normal(size * (size - 1) // 2)
        return {"bartlett_diagonal": diagonal**2, "bartlett_lower": below}


def _shape_variables(
    table: ShapedTable, state: ShapeState | None, rng: np.random.Generator
) -> dict[str, Any]:
    size, most = len(table.sums), table.rows.prior.max_clusters
    likeness = table.log_prior + rng.gumbel(size=len(table.log_prior))
    shape = state.choices.shape if state else likeness.argmax()
    nu = table.freedoms[shape]
    diagonal = np.array([rng.chisquare(nu - fewer, most) for fewer in reversed(range(size))]).T
    lower = rng.standard_normal((most, size * (size - 1) // 2))
    if state:
        factors = state.whiteners @ state.common.root * nu**0.5
        diagonal[: len(factors)] = factors.diagonal(0, 1, 2) ** 2
        lower[: len(factors)] = factors[:, below_diagonal(size)]
    return {
        "shape_index": shape,
        "skew_index": state.choices.skews if state else np.full(size, STRAIGHT),
        "shape_diagonal": np.ascontiguousarray(diagonal),
        "shape_lower": lower,
    }
