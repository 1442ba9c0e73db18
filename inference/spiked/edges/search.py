"""Search for the number of blocks, and the best beliefs with each number."""

from dataclasses import replace

import numpy as np
from scipy.special import gammaln

from ....models.graphs.cluster_prior import renumbered
from ....models.inputs.messages import warn
from ...core.candidates import NEGLIGIBLE_NATS
from ...core.work import Work
from .beliefs import Beliefs, one_block, propagate
from .climbing import by_modularity, climbed, own_resolution
from .evidence import in_canonical_order, indicator
from .problem import EdgeProblem
from .spectral import spectral_blocks

# A graph is climbed from as many of these as keep the edges visited within the budget.
_RESOLUTIONS = (1.0, 0.5, 2.0, 0.25, 4.0, 1.0, 0.5, 2.0)
_EDGE_BUDGET = 300_000
# A block is merged away only while that does not lower the evidence so many times in a row.
_PATIENCE = 2


def search_blocks(problem: EdgeProblem, work: Work) -> list[Beliefs]:
    """Return the best beliefs found for each number of blocks, the most probable first."""
    graph, places = in_canonical_order(problem.graph)
    problem = replace(problem, graph=graph)
    uncapped = replace(problem, most_blocks=graph.n_nodes)
    found = {1: one_block(problem)}

    def weigh(blocks: np.ndarray) -> Beliefs:
        work.report(f"Weighing {blocks.max() + 1} communities")
        beliefs = propagate(problem, blocks)
        if beliefs.log_posterior > found.setdefault(beliefs.count, beliefs).log_posterior:
            found[beliefs.count] = beliefs
        return beliefs

    work.report("Climbing")
    starts, rivals = _starts(uncapped), []
    for blocks in starts:
        if blocks.max() >= problem.most_blocks:
            rivals.append(blocks)
            blocks = _within_cap(problem, blocks)
        weigh(blocks)
    several = [each for each in found.values() if each.count > 1]
    if several:
        beliefs, misses = max(several, key=lambda each: each.log_posterior), 0
        height = beliefs.log_posterior
        while beliefs.count > 2 and misses < _PATIENCE:
            blocks, gain = _merged(problem, beliefs.blocks)
            # Doubt about the nodes, which a merge turns to profit, cannot make up for more.
            doubt = beliefs.log_posterior - problem.log_posterior(beliefs.blocks)
            if gain + doubt < -NEGLIGIBLE_NATS:
                break
            beliefs = weigh(blocks)
            misses = 0 if beliefs.log_posterior > height else misses + 1
            height = max(height, beliefs.log_posterior)
    ranked = sorted(found.values(), key=lambda each: -each.log_posterior)
    _tell_of_cap(uncapped, rivals, ranked[0], problem.most_blocks)
    return [replace(each, chances=each.chances[places]) for each in ranked]


def _starts(problem: EdgeProblem) -> list[np.ndarray]:
    """Return the best climb to each of the most probable counts, and a spectral partition."""
    graph, least_gap, rng = problem.graph, problem.least_gap, np.random.default_rng(0)
    n_climbs, summits = max(_EDGE_BUDGET // len(graph.ends), 1), []
    for resolution in _RESOLUTIONS[:n_climbs]:
        summits.append(climbed(graph, by_modularity(graph, resolution, rng), least_gap, rng))
    # A climb never splits a block, so one more starts as finely as the best asks.
    resolution = own_resolution(graph, max(summits, key=problem.log_posterior), least_gap)
    summits.append(climbed(graph, by_modularity(graph, resolution, rng), least_gap, rng))
    summits.sort(key=problem.log_posterior)
    starts = list({each.max(): each for each in summits}.values())
    starts = sorted(starts, key=problem.log_posterior)[::-1][: min(n_climbs, 3)]
    # Climbing finds what is clear. Faint communities show only in the spectrum.
    if n_climbs > 1 or problem.log_posterior(starts[0]) <= one_block(problem).log_posterior:
        starts.append(spectral_blocks(graph))
    return [each for each in starts if each.any()]


def _merged(problem: EdgeProblem, blocks: np.ndarray) -> tuple[np.ndarray, float]:
    """Join the two blocks that the posterior misses least. Return also about what that gains."""
    graph, members = problem.graph, indicator(blocks)
    attraction, repulsion = graph.forces(graph.tally(blocks), problem.least_gap)
    volumes, sizes = graph.degrees @ members, np.bincount(blocks)
    gains = attraction * (members.T @ (graph.adjacency @ members)).toarray()
    gains += gammaln(np.add.outer(sizes, sizes) + 1) - repulsion * np.outer(volumes, volumes)
    gains -= np.add.outer(gammaln(sizes + 1), gammaln(sizes + 1))
    np.fill_diagonal(gains, -np.inf)
    kept, lost = np.unravel_index(gains.argmax(), gains.shape)
    return renumbered(np.where(blocks == lost, kept, blocks)), float(gains.max())


def _within_cap(problem: EdgeProblem, blocks: np.ndarray) -> np.ndarray:
    while blocks.max() >= problem.most_blocks:
        blocks = _merged(problem, blocks)[0]
    return blocks


def _tell_of_cap(uncapped: EdgeProblem, rivals: list[np.ndarray], best: Beliefs, cap: int) -> None:
    for blocks in rivals:
        # One partition often settles it, without the memory that the cap may be there to save.
        is_better = uncapped.log_posterior(blocks) > best.log_posterior
        if not is_better:
            beliefs = propagate(uncapped, blocks)
            is_better = beliefs.count > cap and beliefs.log_posterior > best.log_posterior
        if is_better:
            warn(
                f"The network has more communities than max_communities={cap} allows. Raise it, or "
                "leave it out."
            )
            return
