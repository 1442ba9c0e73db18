"""The step method of biclustering and products of graphs."""

from typing import Any

import numpy as np

from ....models.graphs.partition_prior import PartitionPrior
from ....models.product_priors import SIDE_NAMES
from ...core.model_reader import ModelReader
from ...core.step import Point
from ...core.structure_step import StructureStep
from ..clusters.step import Starts
from .block_evidence import is_affordable
from .chain import ProductChain
from .fitting import common_level
from .reading import read_product
from .solver import Products

MAX_LEVELS_IN_A_DRAW = 100_000


class ProductStep(StructureStep):
    """Samples a model from `slabwise.models.biclustering` or `slabwise.models.product_graph`."""

    name = "graph_product"

    def read(self, reader: ModelReader) -> None:
        """Read the model, and fit it to find starts and to shape the proposals."""
        self._room = [len(reader.model.coords[dim]) for dim in reader.dims("levels")]
        if np.prod(self._room) > MAX_LEVELS_IN_A_DRAW:
            raise ValueError(
                f"Each draw would hold {self._room[0]:,} × {self._room[1]:,} levels, and the limit "
                f"is {MAX_LEVELS_IN_A_DRAW:,}. Use slabwise.fit."
            )
        solution, landscape, *_ = self.fitted(Products(read_product(reader)))
        assert isinstance(landscape, Products)
        self._chain = ProductChain(landscape, solution.candidates.ranked()[0])
        self._starts = Starts(solution, landscape.nothing)
        self._common = common_level(landscape.problem)
        self._uneven = landscape.problem.reweighted(np.ones(landscape.problem.values.size))

    def begin(self, point: Point, best: Any) -> None:
        """Start from a structure, and draw all else given it."""
        parts = [
            factor.side.canonical(point.get(f"{name}_labels", factor.side.uncut).astype(np.int64))
            for name, factor in zip(SIDE_NAMES, self._chain.problem.factors, strict=True)
        ]
        labels = self._starts.choose(np.concatenate(parts), best, self.dispersed, self.rng)
        self._state = self._chain.start(labels, self.rng)

    def move(self) -> tuple[dict[str, Any], dict[str, Any]]:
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

    def squares(self) -> tuple[np.ndarray, np.ndarray]:
        """Measure the residuals of the last draw."""
        return self._chain.problem.squares(*self._state)

    def reweigh(self, weights: np.ndarray | None) -> None:
        """Weigh the cells."""
        self._chain.reweigh(weights)

    def can_weigh(self) -> bool:
        """Unequal weights couple all the blocks, so that fewer are allowed."""
        return is_affordable(self._uneven, self._uneven.shape_of(self._state.labels))
