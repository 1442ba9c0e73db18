"""The hold-out problem of section 5.1."""

from typing import NamedTuple

import numpy as np

from ...models.graphs.neighbors import KernelRule, kernel_weights
from ..core.work import Work
from .path import PathPoint, trace_path
from .problem import FusionProblem, Side, block_totals
from .solvers import Settings

HELD_OUT = 0.1


class Curve(NamedTuple):
    """The root mean squared error on the held-out entries, at each gamma tried.

    ``is_near_best`` marks the errors within one standard error of the least, among the gammas
    that give biclusters.
    """

    gammas: np.ndarray
    errors: np.ndarray
    is_near_best: np.ndarray


def training_problem(problem: FusionProblem, rule: KernelRule) -> FusionProblem:
    """Return the problem without a tenth of its entries."""
    matrix, (rows, columns) = problem.matrix, problem.sides
    rest = np.where(hold_out(matrix), np.nan, matrix)
    return FusionProblem.of(
        rest, _blinded(rows, matrix, rest, rule), _blinded(columns, matrix.T, rest.T, rule)
    )


def validation_curve(
    problem: FusionProblem, training: FusionProblem, settings: Settings, work: Work
) -> Curve:
    """Predict the entries that ``training`` lacks, along its path."""
    is_held = problem.known > training.known

    def squares(point: PathPoint) -> np.ndarray:
        return (point.fitted - problem.data)[is_held] ** 2

    points = trace_path(training, settings, lambda point: -squares(point).mean(), work)
    # The fit at gamma = 0 says nothing about a missing entry.
    points = points[1:] or points
    losses = np.array([squares(point) for point in points])
    # Just before a burst of fusions the predictions are as good, but each entry is its own block.
    has_blocks = np.array([_share_in_known_blocks(point, training, is_held) for point in points])
    is_eligible = has_blocks >= min(has_blocks.max(), 0.5)
    excess = losses - losses[np.where(is_eligible, losses.mean(axis=1), np.inf).argmin()]
    standard_errors = excess.std(axis=1) / np.sqrt(is_held.sum())
    is_near_best = is_eligible & (excess.mean(axis=1) <= standard_errors)
    gammas = np.array([point.gamma for point in points])
    return Curve(gammas, np.sqrt(losses.mean(axis=1)), is_near_best)


def _share_in_known_blocks(point: PathPoint, training: FusionProblem, is_held: np.ndarray) -> float:
    counts = block_totals(training.known, point.labels)[np.ix_(*point.labels)]
    return float(np.mean(counts[is_held] > 0))


def hold_out(matrix: np.ndarray) -> np.ndarray:
    """Mark a tenth of the known entries: the same ones in any order of the rows and columns."""
    ranks = np.searchsorted(np.sort(matrix, axis=None), matrix)
    places = [np.argsort(np.lexsort(np.sort(side, axis=1).T)) for side in (ranks, ranks.T)]
    lots = np.random.default_rng(0).random(matrix.shape)[np.ix_(*places)]
    is_known = ~np.isnan(matrix)
    return is_known & (lots <= np.quantile(lots[is_known], HELD_OUT))


def _blinded(side: Side, values: np.ndarray, rest: np.ndarray, rule: KernelRule) -> tuple:
    """Build the weights again without the held-out entries, unless they are the user's own.

    Neighbours that were chosen with those entries predict them better than the noise allows, and
    the least gamma would always win.
    """
    if 2 * len(np.unique(np.nan_to_num(values), axis=0)) <= len(values):
        # Gaps would hide that most rows are repeats, and gamma would be on another scale.
        return side.graph, side.weights
    graph, weights = kernel_weights(values, rule)
    is_kernel = np.array_equal(graph.edges, side.graph.edges) and np.allclose(
        weights, side.weights, rtol=1e-3, atol=0
    )
    return kernel_weights(rest, rule) if is_kernel else (side.graph, side.weights)
