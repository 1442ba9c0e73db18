"""How many independent edges a weight stands for.

Weights come in any unit, a few of them can dwarf the rest, and edges that close triangles repeat
what others have said. Taken as independent counts, each of these would make communities of noise.
A quick partition shows how much the communities themselves explain.
"""

from dataclasses import replace

import numpy as np
from scipy.special import kl_div

from ....models.graphs.planted import checked_ends
from .climbing import nested, summit
from .evidence import TalliedGraph, in_canonical_order
from .problem import EdgeProblem
from .spectral import divided
from .ties import Ties

# The weights, their roots, which tame a long tail, and only whether there is an edge.
_POWERS = (1.0, 0.5, 0.0)
# Each round of winsorising takes about the root of the excess, so these leave little of any.
_ROUNDS = 10
# A smaller discount is not worth a second search.
_SLIGHT_SHARE = 0.02


def edge_counts(edges: np.ndarray, weights: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """Take the power under which communities stand out most, over the dispersion that it leaves.

    A tie that closure caused repeats another, so the share of such ties adds to the design effect.
    """
    size, rng = int(nodes), np.random.default_rng(0)
    ends = checked_ends(edges, weights, size)
    graph, trials = in_canonical_order(TalliedGraph(size, ends, weights / weights.max()))[0], []
    for power in _POWERS[-1 if np.ptp(weights) == 0 else 0 :]:
        counted = _as_counts(TalliedGraph(size, graph.ends, graph.counts**power))
        problem = EdgeProblem(counted, counted.least_gap, size)
        levels = max(
            summit(problem, np.empty((0, size), np.int64), rng, 1.0), key=problem.log_posterior
        )
        trials.append((problem.log_posterior(levels), problem, levels[0]))
    _, problem, blocks = max(trials, key=lambda trial: trial[0])
    levels = nested(problem, blocks, rng)
    share = Ties(size, graph.ends, [levels], None).closed_share
    # The triangles of a finer level would pass for closure.
    if share > _SLIGHT_SHARE:
        finer = nested(problem, divided(problem.graph, blocks), rng)
        if problem.log_posterior(finer) > problem.log_posterior(levels):
            share = Ties(size, graph.ends, [finer], None).closed_share
    return problem.graph.counts / (1 + share)


def _as_counts(graph: TalliedGraph) -> TalliedGraph:
    """Divide by the dispersion, and winsorise any weight whose deviance would pay for a node.

    The prior asks about log n for each node of a small community, so no heavy tree is one.
    """
    for _ in range(_ROUNDS):
        counts, typical = (
            graph.counts / graph.dispersion,
            np.median(graph.counts) / graph.dispersion,
        )
        expected = graph.degrees[graph.ends].prod(axis=1) * counts.sum() / graph.pairs
        excess = (kl_div(counts, expected) / np.log(graph.n_nodes)).clip(1)
        lowered = np.maximum(expected + (counts - expected) / np.sqrt(excess), typical)
        if (lowered >= counts * (1 - 1e-9)).all():
            break
        graph = replace(graph, counts=np.minimum(counts, lowered))
    return replace(graph, counts=graph.counts / graph.dispersion)
