"""Search for the number of blocks, and the best beliefs with each number."""

from dataclasses import replace

import numpy as np

from ....models.graphs.nesting import distinct, parents_of
from ....models.graphs.planted import ROUNDING
from ....models.inputs.messages import warn
from ...core.candidates import NEGLIGIBLE_NATS
from ...core.work import Work
from .beliefs import Beliefs, one_block, propagate
from .climbing import nested, summit
from .evidence import in_canonical_order, indicator
from .problem import EdgeProblem
from .spectral import divided, spectral_blocks

# A graph is climbed from as many of these as keep the edges visited within the budget.
_RESOLUTIONS = (1.0, 0.5, 2.0, 0.25, 4.0)
_EDGE_BUDGET = 300_000
# A block is merged away only while that does not lower the evidence so many times in a row.
_PATIENCE = 2
# Scoring this many merges takes about as long as one sweep of the beliefs.
_MERGES_SCORED = 5
# Beliefs this close to the best hold a hundredth of the posterior, and are settled in full.
RIVAL_NATS = 5.0


def search_blocks(problem: EdgeProblem, work: Work) -> list[Beliefs]:
    """Return the best beliefs found for each number of blocks, the most probable first."""
    graph, places = in_canonical_order(problem.graph)
    problem, rng = replace(problem, graph=graph), np.random.default_rng(0)
    uncapped = replace(problem, most_blocks=graph.n_nodes)
    found = {1: one_block(problem)}

    def weigh(levels: np.ndarray) -> Beliefs:
        work.report(f"Weighing {levels.max() + 1} communities")
        bar = max(each.log_posterior for each in found.values()) - RIVAL_NATS
        beliefs = propagate(problem, levels, bar)
        if beliefs.log_posterior > found.setdefault(beliefs.count, beliefs).log_posterior:
            found[beliefs.count] = beliefs
        return beliefs

    work.report("Climbing")
    starts, rivals = [], []
    for blocks in _starts(uncapped, rng):
        if blocks.max() >= problem.most_blocks:
            rivals.append(blocks[None])
        while blocks.max() >= problem.most_blocks:
            (blocks,) = _merged(problem, blocks[None])
        starts.append(nested(problem, blocks, rng))
    for levels in sorted(starts, key=problem.log_posterior, reverse=True):
        weigh(levels)
    # A strong level hides a fainter one within it, from climbs and from the whole spectrum alike.
    blocks = max(found.values(), key=lambda each: each.log_posterior).levels[0]
    finer = divided(graph, blocks) if blocks.any() else blocks
    if blocks.max() < finer.max() < problem.most_blocks:
        weigh(nested(problem, finer, rng))
    several = [each for each in found.values() if each.count > 1]
    if several:
        beliefs, misses = max(several, key=lambda each: each.log_posterior), 0
        height = beliefs.log_posterior
        while beliefs.count > 2 and misses < _PATIENCE:
            levels = _merged(problem, beliefs.levels)
            # Doubt about the nodes, which a merge turns to profit, cannot make up for more.
            sure = problem.log_posterior(beliefs.levels)
            gain, doubt = problem.log_posterior(levels) - sure, beliefs.log_posterior - sure
            if gain + doubt < -NEGLIGIBLE_NATS:
                break
            beliefs = weigh(max(levels, nested(problem, levels[0], rng), key=problem.log_posterior))
            misses = 0 if beliefs.log_posterior > height else misses + 1
            height = max(height, beliefs.log_posterior)
    ranked = sorted(found.values(), key=lambda each: -each.log_posterior)
    _tell_of_cap(uncapped, rivals, ranked[0], problem.most_blocks)
    return [replace(each, chances=each.chances[places]) for each in ranked]


def _starts(problem: EdgeProblem, rng: np.random.Generator) -> list[np.ndarray]:
    """Return the best climb to each of the most probable counts, and a spectral partition."""
    graph, n_climbs = problem.graph, max(_EDGE_BUDGET // len(problem.graph.ends), 1)
    summits = summit(problem, np.empty((0, graph.n_nodes), np.int64), rng, *_RESOLUTIONS[:n_climbs])
    by_count = {each.max(): each for each in sorted(summits, key=problem.log_posterior)}
    best = sorted(by_count.values(), key=problem.log_posterior)[::-1][: min(n_climbs, 3)]
    # In a dense graph a fine resolution leaves the nodes alone, where they explain next to nothing.
    evidences = [problem.tallies(each)[0].log_evidence for each in best]
    least = min(evidences[0], evidences[0] / 2)
    starts = [each[0] for each, evidence in zip(best, evidences, strict=True) if evidence >= least]
    # Climbing finds what is clear. Faint communities show only in the spectrum.
    if n_climbs > 1 or problem.log_posterior(best[0]) <= one_block(problem).log_posterior:
        starts.append(spectral_blocks(graph))
    return [each for each in starts if each.any()]


def _merged(problem: EdgeProblem, levels: np.ndarray) -> np.ndarray:
    """Of the few pairs of blocks that are tied most closely, join that which scores best."""
    blocks, members = levels[0], indicator(levels[0])
    links = (members.T @ problem.graph.adjacency @ members).toarray()
    links /= links.sum(axis=1, keepdims=True) + ROUNDING
    pairs = np.transpose(np.triu_indices(len(links), 1))
    closest = pairs[np.argsort(-(links + links.T)[*pairs.T], kind="stable")[:_MERGES_SCORED]]
    tree = parents_of(blocks, levels)
    options = (distinct(tree[:, np.where(blocks == lost, kept, blocks)]) for kept, lost in closest)
    return max(options, key=problem.log_posterior)


def _tell_of_cap(uncapped: EdgeProblem, rivals: list[np.ndarray], best: Beliefs, cap: int) -> None:
    for levels in rivals:
        # One partition often settles it, without the memory that the cap may be there to save.
        is_better = uncapped.log_posterior(levels) > best.log_posterior
        if not is_better:
            beliefs = propagate(uncapped, levels)
            is_better = beliefs.count > cap and beliefs.log_posterior > best.log_posterior
        if is_better:
            warn(
                f"The network has more communities than max_communities={cap} allows. Raise it, or "
                "leave it out."
            )
            return
