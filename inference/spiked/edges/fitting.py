"""Fit a model of edges, and label the answer."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from scipy.special import softmax

from ....models.graphs.cluster_prior import renumbered
from ....models.graphs.graph import Graph
from ....models.graphs.planted import communities_of
from ....models.inputs.messages import warn
from ....models.threads import one_blas_thread
from ...core.candidates import NEGLIGIBLE_NATS, Candidate, Score, as_runs, candidates_group
from ...core.model_reader import ModelReader
from ...core.work import Work
from ..ensemble import ensemble_by_run
from .beliefs import Beliefs
from .problem import EdgeProblem
from .reading import read_edges
from .search import search_blocks
from .step import Sampler

# Short cycles make the beliefs of a small network too sure. There a run takes under a second.
_MOST_EDGES_DRAWN, _DRAWS = 3_000, 1_000


def fit_edges(reader: ModelReader, work: Work) -> dict[str, xr.Dataset]:
    """Return the groups. A candidate stands for all the partitions near it, of its size."""
    problem = read_edges(reader)
    with one_blas_thread():
        found = search_blocks(problem, work)
    best, floor = found[0], found[0].log_posterior - NEGLIGIBLE_NATS
    if not best.converged:
        warn("The fit stopped at its limit of iterations, so a better structure may be near.")
    components, ranked = Graph(problem.graph.n_nodes, problem.graph.ends).components, []
    for each in (each for each in found if each.log_posterior > floor or each.count == 1):
        labels = communities_of(each.blocks, components)
        log_prior = problem.prior.log_probability(np.bincount(each.blocks))
        score = Score(each.log_posterior - log_prior, log_prior, int(labels.max()) + 1)
        origin = "no structure" if each.count == 1 else "search"
        ranked.append(Candidate(*as_runs(np.append(0, labels)), score, origin))
    (graph, _), chances = reader.dims("labels"), softmax([each.log_posterior for each in ranked])
    answer = {
        "labels": reader.labelled(ranked[0].labels[None, 1:], reader.dims("labels")),
        "group": reader.labelled([0], (graph,)),
    }
    groups = {
        "best": xr.Dataset(answer, attrs={"converged": int(best.converged)}),
        "estimates": _estimates(reader, problem, best),
        "candidates": candidates_group(ranked, chances, "approximate"),
    }
    if len(problem.graph.ends) <= _MOST_EDGES_DRAWN:
        work.report("Weighing the structures that were not visited")
        groups["ensemble"] = ensemble_by_run(ranked, _seeded_draws(problem, best, components))
    return groups


def _seeded_draws(
    problem: EdgeProblem, best: Beliefs, components: np.ndarray
) -> Iterator[np.ndarray]:
    sampler, blocks = Sampler.near(problem, best), renumbered(best.blocks)
    rng = np.random.default_rng(0)
    for _ in range(_DRAWS):
        blocks = sampler.advance(blocks, rng)[0]
        yield np.append(0, communities_of(blocks, components))


def _estimates(reader: ModelReader, problem: EdgeProblem, best: Beliefs) -> xr.Dataset:
    node = reader.dims("blocks")
    variables = {
        "membership": (best.chances.astype(np.float32), (*node, "block")),
        "blocks": (best.blocks, node),
        "gap": (problem.graph.likeliest_gap(best.tally, problem.least_gap), ()),
    }
    return xr.Dataset({name: reader.labelled(*each) for name, each in variables.items()})
