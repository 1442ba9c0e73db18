"""Sparse regression, which is a partition of a star: a predictor is cut from the centre, or 0."""

from typing import Any

import numpy as np

from ....models.graphs.graph import star
from ...core.centred_rows import is_reduced, read_centred
from ...core.model_reader import ModelReader
from ...core.step import Point
from ..graph.design import Design
from ..graph.fitting import GraphFit
from ..graph.problem import Problem
from ..graph.reading import read_parts, read_response, require_exact_sparsity, require_shape
from ..graph.step import GraphStep
from .fitting import SubsetFit
from .reading import on_all_predictors


def read_star(reader: ModelReader) -> Problem:
    """Read the present data and hyperparameters. Constant predictors are left off the star."""
    require_exact_sparsity(reader, ["inclusion_rate", "included", "intercept"])
    (response, scales), eligible = read_response(reader), reader.data("eligible") > 0
    _, X, n_rows = read_centred(reader, "X")
    require_shape(reader, X, (len(response), len(eligible)))
    X = (X / reader.positive("predictor_scale"))[:, eligible]
    graph = star(X.shape[1])
    with_centre, grounding = np.pad(X, [(0, 0), (1, 0)]), np.eye(1, graph.n_nodes)[0]
    stands_for = n_rows if is_reduced(reader) else None
    data = Design(with_centre, response, graph, grounding, np.inf, True, stands_for)
    return Problem(*read_parts(reader, data, "resistance", scales))


class SparseRegressionStep(GraphStep):
    """Adds, drops and swaps predictors, with their coefficients integrated out."""

    read_problem = staticmethod(read_star)

    def read(self, reader: ModelReader) -> None:
        """Read the predictors too."""
        self._eligible, self._scales = reader.data("eligible") > 0, reader.data("predictor_scale")
        super().read(reader)

    def partition_at(self, point: Point) -> np.ndarray:
        """Cut the included predictors from the centre."""
        return self._problem.graph.pieces_joined_by(point["included"][self._eligible] == 0)

    def restate(self, deviation: np.ndarray, level: np.ndarray) -> dict[str, Any]:
        """Return the indicators, their rate and θ."""
        labels, _, variances = self._state
        effects = on_all_predictors(self._eligible, deviation[1:])
        return {
            "included": on_all_predictors(self._eligible, labels[1:] > 0),
            "deviation": np.vstack([deviation[:1], effects]).T,
            "inclusion_rate": np.clip(1 / (1 + np.exp(variances.cut_penalty)), 1e-300, 1 - 1e-16),
        }

    def coefficients(self, on_nodes: np.ndarray) -> np.ndarray:
        """Drop the centre, and return to the predictors' own units."""
        return on_all_predictors(self._eligible, on_nodes[1:]) / self._scales[:, None]


class SparseRegressionFit(SubsetFit, GraphFit):
    """A candidate's labels are those of the star's centre, and then of its leaves."""

    step = SparseRegressionStep
    read_problem = staticmethod(read_star)

    def coefficients(self, on_nodes: np.ndarray) -> np.ndarray:
        """Drop the centre, and return to the predictors' own units."""
        scales = self.reader.data("predictor_scale")[:, None]
        return on_all_predictors(self.eligible, on_nodes[1:]) / scales
