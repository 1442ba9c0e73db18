"""The step method of biclustering and products of graphs."""

from typing import Any

import numpy as np

from ....models.graphs.partition_prior import PartitionPrior
from ....models.product_priors import SIDE_NAMES
from ...core.model_reader import ModelReader
from ...core.solver import solve
from ...core.step import ModelStep, Point
from ...core.work import Work
from ..clusters.step import Starts
from .chain import ProductChain
from .fitting import common_level
from .reading import read_product
from .solver import Products

MAX_LEVELS_IN_A_DRAW = 100_000


class ProductStep(ModelStep):
    """Samples a model from `slabwise.models.biclustering` or `slabwise.models.product_graph`."""

    name = "graph_product"

    def prepare(self, reader: ModelReader) -> None:
        """Read the model, and fit it to find starts and to shape the proposals."""
        self._room = [len(reader.model.coords[dim]) for dim in reader.dims("levels")]
        if np.prod(self._room) > MAX_LEVELS_IN_A_DRAW:
            raise ValueError(
                f"Each draw would hold {self._room[0]:,} × {self._room[1]:,} levels, and the limit "
                f"is {MAX_LEVELS_IN_A_DRAW:,}. Use slabwise.fit."
            )
        landscape = Products(read_product(reader))
        solution = solve(landscape, Work())
        self._chain = ProductChain(landscape, solution.candidates.ranked()[0])
        self._starts, self._common = (
            Starts(solution, landscape.nothing),
            common_level(landscape.problem),
        )

    def start(self, point: Point) -> None:
        """Start from a structure, and draw all else given it."""
        parts = [
            factor.side.canonical(point.get(f"{name}_labels", factor.side.uncut).astype(np.int64))
            for name, factor in zip(SIDE_NAMES, self._chain.problem.factors, strict=True)
        ]
        labels = self._starts.choose(np.concatenate(parts), self.dispersed, self.rng)
        self._state = self._chain.start(labels, self.rng)

    def draw(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Make one sweep."""
        problem = self._chain.problem
        labels, drawn = self._state = self._chain.sweep(self._state, self.rng)
        levels, (n_rows, n_columns) = np.zeros(self._room), drawn.levels.shape
        levels[:n_rows, :n_columns] = problem.scale * drawn.levels
        if not problem.has_intercept:
            firsts = (np.unique(index, return_index=True)[1] for index in problem.indexes(labels))
            levels[:n_rows, :n_columns] += problem.centre * self._common[np.ix_(*firsts)]
        values = {
            "levels": levels,
            "noise_variance": drawn.noise_variance * problem.scale**2,
            "slab_variance": drawn.slab_variance,
            "ratio_index": np.argmax(problem.ratios == drawn.ratio),
            "intercept": problem.centre + problem.scale * drawn.intercept,
            "shift": problem.scale * drawn.shift,
        }
        log_prior = 0.0
        for name, factor, part in zip(
            SIDE_NAMES, problem.factors, problem.parts(labels), strict=True
        ):
            values[f"{name}_labels"] = part
            log_prior += factor.log_prior(part)
            if factor.side.kind == "star" and isinstance(factor.prior, PartitionPrior):
                values[f"{name}_rate"] = self.rng.beta(
                    *factor.prior.beta_arguments(part.sum())[::-1]
                )
        return values, {"log_prior": log_prior}
