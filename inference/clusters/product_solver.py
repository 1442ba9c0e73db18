"""Propose a structure for each side of a product, score them exactly, and improve the best."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ...models.cluster_noise import even_sample
from ...models.graphs.cluster_prior import ClusterPrior, renumbered
from ..candidates import Candidate, Candidates
from ..search import search
from ..solution import PathPoint, Solution
from ..work import Work
from .block_evidence import is_checkerboard, is_separable, score_blocks
from .cluster_moves import divide
from .em import follow_path
from .points import Points
from .product_moves import ProductLandscape

_PATH_RATIOS = (0.2, 1.0, 5.0)
# The path runs on a sample of the lines. The search that follows uses them all.
_PATH_LINES, _PATH_CENTRES = 120, 12
_SWEEPS = 6
_PATIENCE = 4
# Work is counted in values read, never in seconds, so that a fit is reproducible.
_SEARCH_WORK = 100_000_000
_LEAST_BUDGET, _MOST_BUDGET = 24, 160


def solve_product(
    landscape: ProductLandscape,
    work: Work,
    refine: bool = True,
    spike_variances: np.ndarray | None = None,
) -> Solution:
    """Run the EM paths of a biclustering and, with ``refine``, search."""
    problem = landscape.problem
    candidates = Candidates(partial(score_blocks, problem))
    uncut = [factor.side.uncut for factor in problem.factors]
    no_structure = candidates.visit(np.concatenate(uncut), "no structure")
    path = (
        _best_paths(landscape, candidates, spike_variances, work) if problem.is_biclustering else []
    )
    if not refine:
        converged = all(point.converged for point, each in path if each is candidates.best)
        return Solution(candidates, no_structure, path, False, converged)

    starts = [candidates.best]
    for rank in (None, 1)[: 1 + (landscape.components[0].shape[1] > 1)]:
        work.report("Starting from singular vectors")
        rough = [landscape.blind_moves(side, uncut[side], rank).rough() for side in (0, 1)]
        if landscape.allows(np.concatenate(rough)):
            starts.append(candidates.visit(np.concatenate(rough), "singular vectors"))
    starts = [_sweep(landscape, candidates, start, work) for start in dict.fromkeys(starts)]

    cost = problem.values.size
    if not (is_checkerboard(problem) or is_separable(problem)):
        cost += len(problem.ratios) * candidates.best.score.size**3 // 2
    budget = int(np.clip(_SEARCH_WORK / cost, _LEAST_BUDGET, _MOST_BUDGET))
    if budget == _LEAST_BUDGET:
        starts = [candidates.best]
    search(candidates, landscape, starts, 0, work)
    # A summit of one side may be far from the best for the other side as it now stands.
    summit = candidates.best
    rivals = (_best_afresh(landscape, candidates, summit, side) for side in (0, 1))
    starts = [summit, *filter(None, rivals)]
    converged = search(candidates, landscape, starts, budget, work)
    return Solution(candidates, no_structure, path, False, converged)


def _sweep(
    landscape: ProductLandscape, candidates: Candidates, current: Candidate, work: Work
) -> Candidate:
    """Choose each side afresh in turn, given the other, until neither changes."""
    for sweep in range(_SWEEPS):
        work.report(f"Choosing each side in turn: {current.score.size} blocks")
        found = _best_afresh(landscape, candidates, current, sweep % 2)
        if found is not None and found.log_posterior > current.log_posterior:
            current = found
        elif sweep:
            break
    return current


def _best_afresh(
    landscape: ProductLandscape, candidates: Candidates, current: Candidate, side: int
) -> Candidate | None:
    """Score one side's new structures until the score has clearly turned down."""
    best, n_worse = None, 0
    for labels in landscape.around(current).afresh(side):
        found = candidates.visit(labels, "sweep")
        n_worse += 1
        if best is None or found.log_posterior > best.log_posterior:
            best, n_worse = found, 0
        if n_worse == _PATIENCE:
            break
    return best


def _best_paths(
    landscape: ProductLandscape,
    candidates: Candidates,
    spike_variances: np.ndarray | None,
    work: Work,
) -> list[tuple[PathPoint, Candidate]]:
    """Follow the path for several ratios c, and keep the best structure at each v0."""
    best: dict[float, tuple[PathPoint, Candidate]] = {}
    points = list(_paths(landscape, spike_variances, work))
    scored = candidates.visit_all([point.labels for point in points], "path", work)
    for point, found in sorted(zip(points, scored, strict=True), key=lambda p: p[1].log_posterior):
        best[point.spike_variance] = point, found
    return [best[spike] for spike in sorted(best)]


def _paths(
    landscape: ProductLandscape, spike_variances: np.ndarray | None, work: Work
) -> Iterator[PathPoint]:
    problem, scores = landscape.problem, landscape.components
    # The sign of a singular vector is arbitrary, and must not choose the sample.
    samples = [even_sample(np.abs(each[:, :1]), _PATH_LINES) for each in scores]
    start = []
    for factor, each, sample in zip(problem.factors, scores, samples, strict=True):
        assert isinstance(factor.prior, ClusterPrior)
        n_centres = min(factor.prior.max_clusters, _PATH_CENTRES)
        start.append(divide(Points.unweighted(each[sample]), n_centres))
    values = problem.values[np.ix_(*samples)]
    if np.isnan(values).all():
        return
    is_given = problem.product == "cartesian" and len(problem.ratios) == 1
    for ratio in problem.ratios if is_given else _PATH_RATIOS:
        work.report(f"EM path at c = {ratio:g}")
        for point in follow_path(
            values, problem.noise, tuple(start), spike_variances, problem.product, ratio
        ):
            parts = np.split(point.labels, [len(samples[0])])
            labels = np.concatenate([_extend(landscape, side, samples, parts) for side in (0, 1)])
            if landscape.allows(labels):
                yield point._replace(labels=labels)


def _extend(
    landscape: ProductLandscape, side: int, samples: list[np.ndarray], parts: list[np.ndarray]
) -> np.ndarray:
    """Give each line outside the sample the label of its nearest centre."""
    known = np.full(len(landscape.components[side]), -1)
    known[samples[side]] = parts[side]
    if known.min() < 0:
        return Points.unweighted(landscape.components[side]).settle(known, 0.0, rounds=1)
    return renumbered(known)
