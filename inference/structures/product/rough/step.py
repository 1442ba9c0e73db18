"""The step method of a biclustering whose blocks are rough."""

from typing import Any

import numpy as np

from .....models.graphs.cluster_prior import renumbered
from .....models.product_priors import SIDE_NAMES
from ....core.model_reader import ModelReader
from ....core.solver import solve
from ....core.step import ModelStep, Point
from ....core.work import Work
from ...clusters.step import Starts
from .chain import Effects, complete, sweep
from .reading import TEXTURE, read_rough

# A prior draw with few degrees of freedom can underflow.
_LEAST_CHI_SQUARE = 1e-100


class RoughStep(ModelStep):
    """Samples a model from `slabwise.models.biclustering` whose blocks are rough."""

    name = "rough_blocks"

    def prepare(self, reader: ModelReader) -> None:
        """Read the model, and fit it to find starts."""
        structures = read_rough(reader)
        self._problem, self._matrix = structures.problem, structures.matrix
        solution = solve(structures, Work())
        self._best = solution.candidates.best.labels
        # The path is that of flat blocks, and a chain from there would stay on a lower peak.
        self._starts = Starts(solution._replace(path=[]), structures.nothing)

    def start(self, point: Point) -> None:
        """Start from a structure, and draw all else given it."""
        given = [renumbered(point[f"{name}_labels"].astype(np.int64)) for name in SIDE_NAMES]
        labels = self._starts.choose(np.concatenate(given), self._best, self.dispersed, self.rng)
        parts = self._problem.parts(labels)
        fit = self._matrix.fit(parts)
        self._state = complete(self._matrix, fit.filled, parts, fit.texture, fit.shifts, self.rng)

    def draw(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Make one sweep."""
        parts, texture, *_ = self._state = sweep(self._matrix, self._state, self.rng)
        effects, scale = self._padded(), self._problem.scale
        values = dict(zip(TEXTURE, texture, strict=True)) | {
            "noise_variance": scale**2 * texture[0],
            "block_variances": scale**2 * effects.variances,
            "levels": self._problem.centre + scale * effects.levels,
            "row_offsets": scale * effects.row_offsets,
            "column_offsets": scale * effects.column_offsets,
        }
        for side, name in enumerate(SIDE_NAMES):
            values[f"{name}_labels"] = parts[side]
            values[f"{name}_shifts"] = scale * self._state.shifts[side]
            values[f"{name}_shift_variance"] = scale**2 * self._state.shift_variances[side]
        return values, {"log_prior": self._matrix.log_prior(parts)}

    def _padded(self) -> Effects:
        """Draw the effects of the clusters that are not in use from their prior."""
        (rows, columns), texture, used, *_ = self._state
        room = [prior.max_clusters for prior in self._matrix.priors]
        variances = texture[4] * texture[0]
        variances /= self.rng.chisquare(texture[4], room).clip(_LEAST_CHI_SQUARE)
        variances[: len(used.levels), : used.levels.shape[1]] = used.variances
        padded, spreads = [variances], np.sqrt(variances)
        of_effects = spreads, spreads[rows], spreads[:, columns]
        for drawn, spread, ratio in zip(used[1:], of_effects, texture[1:4], strict=True):
            padded.append(ratio**0.5 * spread * self.rng.standard_normal(spread.shape))
            padded[-1][: len(drawn), : drawn.shape[1]] = drawn
        return Effects(*padded)
