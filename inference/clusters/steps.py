"""The step methods of clustering, biclustering and products of graphs."""

from typing import Any

import numpy as np
from scipy import linalg

from ...models.graphs.cluster_prior import renumbered
from ...models.graphs.partition_prior import PartitionPrior
from ...models.product_priors import SIDE_NAMES
from ..model_reader import ModelReader
from ..solution import Solution
from ..steps import ModelStep, Point
from ..work import Work
from .chains import ProductChain, RowChain
from .fitting import common_level
from .product_moves import ProductLandscape
from .product_solver import solve_product
from .reading import read_product, read_rows
from .row_solver import solve_rows

MAX_LEVELS_IN_A_DRAW = 100_000
_MOST_STARTS = 40


class _Starts:
    """Where chains begin: at the best fit, or dispersed over its rivals and the EM path."""

    def __init__(self, solution: Solution) -> None:
        rivals = solution.candidates.ranked()[0]
        spread = rivals[:: 1 + len(rivals) // _MOST_STARTS]
        self._dispersed = [each.labels for each in (*spread, *(each for _, each in solution.path))]
        self._no_structure = solution.no_structure.labels

    def choose(self, given: np.ndarray, is_dispersed: bool, rng: np.random.Generator) -> np.ndarray:
        """Keep the user's start. PyMC's own is "no structure", from which a climb can be long."""
        if is_dispersed:
            return self._dispersed[rng.integers(len(self._dispersed))]
        return self._dispersed[0] if np.array_equal(given, self._no_structure) else given


class ClusteringStep(ModelStep):
    """Samples a model from `slabwise.models.clustering`."""

    name = "clustering"
    builders = ("clustering",)

    def prepare(self, reader: ModelReader) -> None:
        """Read the model, and fit it to find starts and the scale of the proposals."""
        problem = read_rows(reader)
        solution = solve_rows(problem, Work())
        self._chain = RowChain(problem, solution.candidates.best.labels)
        self._starts = _Starts(solution)

    def start(self, point: Point) -> None:
        """Start from a partition, and draw all else given it."""
        labels = self._starts.choose(renumbered(point["labels"]), self.dispersed, self.rng)
        self._state = self._chain.start(labels, self.rng)

    def draw(self) -> tuple[dict[str, Any], dict[str, Any]]:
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


class ProductStep(ModelStep):
    """Samples a model from `slabwise.models.biclustering` or `slabwise.models.product_graph`."""

    name = "graph_product"
    builders = ("biclustering", "product_graph")

    def prepare(self, reader: ModelReader) -> None:
        """Read the model, and fit it to find starts and to shape the proposals."""
        self._room = [len(reader.model.coords[dim]) for dim in reader.dims("levels")]
        if np.prod(self._room) > MAX_LEVELS_IN_A_DRAW:
            raise ValueError(
                f"Each draw would hold {self._room[0]:,} × {self._room[1]:,} levels, and the limit "
                f"is {MAX_LEVELS_IN_A_DRAW:,}. Use slabwise.fit."
            )
        landscape = ProductLandscape(read_product(reader))
        solution = solve_product(landscape, Work())
        self._chain = ProductChain(landscape, solution.candidates.ranked()[0])
        self._starts, self._common = _Starts(solution), common_level(landscape.problem)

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
