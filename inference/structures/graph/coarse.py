"""Search from coarse to fine for large, faint regions, which no fusion of single nodes finds."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import cast

import numpy as np

from ....models.graphs.ladder import Rung, ladders_of_cells
from .boundary_cut import redraw_boundaries
from .gains import Forecast
from .node_values import NodeResiduals

# A border along cells is ragged and misses the true one, so it is judged at this share of its cost.
_HOPE = 0.5
# Each minimum cut moves a border by a few nodes.
_MOST_REDRAWS = 12


def coarse_splits(forecast: Forecast, is_thorough: bool) -> Iterator[np.ndarray]:
    """Split the pieces where cells of many nodes show a difference, and then refine the borders.

    A region of few cells shows only once refined, so a thorough search refines the best split of
    each ladder even if it promises no gain. Fusion favours short borders, so for a first border it
    also refines a split by the cells' signs.
    """
    residuals = cast(NodeResiduals, forecast.residuals)
    labels, prior = forecast.labels, forecast.problem.partition_prior
    values, (pieces, boundaries) = residuals.targets / forecast.noise, forecast.contraction

    def promise(rung: Rung) -> float:
        squares = (rung.totals[:, 1:] ** 2).sum(axis=1) @ (1 / rung.totals[:, 0])
        length, more = rung.boundaries[:, 1].sum() - boundaries[:, 1].sum(), rung.graph.n_nodes
        more -= pieces.n_nodes
        # Noise alone gives each new level a square of 1 in each column, and its choice as much.
        return squares / 2 - more * values.shape[1] - float(forecast.cost(_HOPE * length, more))

    def refined(split: np.ndarray) -> np.ndarray:
        for _ in range(_MOST_REDRAWS):
            levels = np.zeros((split.max() + 1, values.shape[1]))
            near = Forecast(plain, split, forecast.estimates._replace(levels=levels))
            last, split = split, prior.graph.connected_pieces(redraw_boundaries(near, labels))
            if np.array_equal(last, split) or split.max() < prior.graph.n_components:
                break
        return split

    plain = replace(forecast.problem, data=residuals.data)
    ladders = partial(ladders_of_cells, prior, values, residuals.node_weights, labels)
    for rungs in ladders():
        tried = (each for each in rungs if each.graph.n_nodes >= pieces.n_nodes + is_thorough)
        best = max(tried, key=promise, default=None)
        if best is not None and best.graph.n_nodes > pieces.n_nodes:
            yield refined(best.regions())
    for rungs in islice(ladders(), is_thorough and not pieces.rank):
        yield refined(_by_sign(next(rungs), residuals.levels / forecast.noise))


def _by_sign(cells: Rung, levels: np.ndarray) -> np.ndarray:
    """Part each piece's cells into those above and below its level, in their main direction."""
    pulls = cells.totals[:, 1:] - cells.totals[:, :1] * levels[cells.within]
    is_above = pulls @ np.linalg.eigh(pulls.T @ pulls)[1][:, -1] > 0
    return np.unique(2 * cells.within + is_above, return_inverse=True)[1][cells.regions()]
