"""The step method of biclustering and products of graphs."""

from typing import Any

import numpy as np

from ....models.block_kinds import SHIFTED
from ....models.graphs.partition_prior import PartitionPrior
from ....models.product_priors import SIDE_NAMES
from ...core.model_reader import ModelReader
from ...core.solver import Structures
from ...core.step import Point
from ...core.work import Work
from ..clusters.switching import Explain, SwitchingStep
from .chain import ProductState
from .kinds import Kinds
from .matrix import ProductMatrix
from .reading import read_product
from .rough.chain import RoughState
from .rough.reading import read_rough
from .rough.variables import rough_variables, unused_variables
from .solver import Products

MAX_LEVELS_IN_A_DRAW = 100_000


class ProductStep(SwitchingStep):
    """Samples a model from `slabwise.models.biclustering` or `slabwise.models.product_graph`."""

    name = "graph_product"

    def explainer(self, reader: ModelReader) -> Explain:
        """Read the flat blocks, and the rough ones if the model has them."""
        self._room = [len(reader.model.coords[dim]) for dim in reader.dims("levels")]
        if np.prod(self._room) > MAX_LEVELS_IN_A_DRAW:
            raise ValueError(
                f"Each draw would hold {self._room[0]:,} × {self._room[1]:,} levels, and the limit "
                f"is {MAX_LEVELS_IN_A_DRAW:,}. Use slabwise.fit."
            )
        flat = Products(read_product(reader))
        self._problem, self._common = flat.problem, flat.problem.common_level()
        self._rough = (
            read_rough(reader, flat, True, False, 0) if reader.has("cluster_cost") else None
        )
        return Kinds(reader, flat, self._noise, Work())

    def labels_at(self, point: Point, structures: Structures) -> np.ndarray:
        """Return the rows' labels followed by the columns'."""
        return np.concatenate(
            [
                factor.side.canonical(
                    point.get(f"{name}_labels", factor.side.uncut).astype(np.int64)
                )
                for name, factor in zip(SIDE_NAMES, self._problem.factors, strict=True)
            ]
        )

    def starts_on_path(self) -> bool:
        """Keep the path to flat blocks: other chains from there stay on a lower peak."""
        return self._setting["blocks"] < SHIFTED

    def variables(self, chain: Any, state: Any) -> tuple[dict[str, Any], float]:
        """Those that the present setting does not use come from their prior."""
        if self._rough is None:
            return self._flat_variables(self._problem, state)
        matrix, rough = self._rough.matrix, self._rough.problem
        if isinstance(state, RoughState):
            values = rough_variables(chain.matrix, state, rough.centre, rough.scale, self.rng)
            return values, chain.matrix.log_prior(state.parts)
        values, log_prior = self._flat_variables(self._problem, state)
        parts, variance = rough.parts(state.labels), state.values.noise_variance
        return values | unused_variables(matrix, parts, variance, rough.scale, self.rng), log_prior

    def _flat_variables(
        self, problem: ProductMatrix, state: ProductState
    ) -> tuple[dict[str, Any], float]:
        labels, drawn = state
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
        return values, log_prior
