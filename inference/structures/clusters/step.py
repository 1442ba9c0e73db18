"""The step method of clustering."""

from typing import Any

import numpy as np

from ....models.graphs.cluster_prior import renumbered
from ...core.candidates import Candidate
from ...core.model_reader import ModelReader
from ...core.solver import Solution
from ...core.step import Point
from ...core.structure_step import ResumableStep
from ...core.work import Work
from ...noise.normal import Mode
from .chain import RowChain
from .reading import read_rows, read_shapes
from .shape_chain import ShapeChain
from .shape_choice import weigh_shapes
from .shape_variables import common_variables, shape_variables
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
    """Samples a model from `slabwise.models.clustering`.

    Its chains share one shape, or have their own, as the fit finds more probable.
    """

    name = "clustering"

    def read(self, reader: ModelReader) -> None:
        """Read the model, and fit it to find starts and the scale of the proposals."""
        rows, self._own = read_rows(reader), None
        self._shapes, outcome = read_shapes(reader, rows), self.fitted(Clusterings(rows))
        solution, clusterings = outcome[:2]
        assert isinstance(clusterings, Clusterings)
        self._chain: Any = RowChain(clusterings.problem, solution.candidates.best.labels)
        self._rows, self._starts = rows, Starts(solution, clusterings.nothing)
        # A fit's own run is given an outcome only if one shape has won.
        if self._shapes and not self._outcome:
            own = weigh_shapes(self._shapes, self._noise, outcome, Work())
            if own.probability > 0.5:
                self._own = best = own.candidates.best
                self._chain, fit = (
                    ShapeChain(self._shapes, best.score.estimates),
                    best.score.estimates,
                )
                self._modes = [Mode(best.labels, fit.tail, fit.weights if fit.tail else None)]
                rivals = solution._replace(candidates=own.candidates, path=[])
                self._starts = Starts(rivals, clusterings.nothing)

    def begin(self, point: Point, best: Any) -> None:
        """Start from a partition, and draw all else given it."""
        labels = self._starts.choose(renumbered(point["labels"]), best, self.dispersed, self.rng)
        self._state = self._chain.start(labels, self.rng)

    def resume(self, best: Candidate) -> None:
        """Set up a chain at a scored structure."""
        self._state = self._chain.start(best.labels, self.rng)

    def labelling(self) -> np.ndarray:
        """Return the present structure."""
        return self._state.choices.labels if self._own else self._state.labels

    def move(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Make one sweep."""
        rows, shapes = self._rows, self._shapes
        state = self._state = self._chain.sweep(self._state, self.rng)
        labels, padded = self.labelling(), np.zeros((rows.prior.max_clusters, len(rows.scales)))
        padded[: len(state.centres)] = rows.centre + rows.scales * state.centres
        values = {"labels": labels, "slab_variance": state.slab_variance, "centres": padded}
        if self._own and shapes:
            values |= common_variables(rows, shapes.sums, state.common.whitener)
        else:
            values |= common_variables(rows, rows.noise.sums, state.whitener)
        if shapes and not self._outcome:
            values |= shape_variables(shapes, state if self._own else None, self.rng)
        log_prior = (
            rows.prior.log_probability(np.bincount(labels)) if self._own else state.log_prior
        )
        return values, {"log_prior": log_prior}

    def squares(self) -> tuple[np.ndarray, np.ndarray]:
        """Measure the residuals of the last draw."""
        if self._own:
            squares = self._chain.squares(self._state)
            return squares, np.full(len(squares), float(len(self._rows.scales)))
        state = self._state
        return self._chain.problem.squares(state.centres.take(state.labels, 0), state.whitener)

    def reweigh(self, weights: np.ndarray | None) -> None:
        """Weigh the rows."""
        self._chain.reweigh(weights)
