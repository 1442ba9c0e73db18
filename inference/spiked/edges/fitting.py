"""Fit a model of edges, and label the answer."""

import numpy as np
import xarray as xr
from scipy.special import logsumexp, softmax

from ....models.graphs.nesting import LEVELS, padded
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
_MOST_EDGES_DRAWN, _DRAWS = 3_000, 500


def fit_edges(reader: ModelReader, work: Work) -> dict[str, xr.Dataset]:
    """Return the groups. A candidate stands for all the partitions near it, of its size."""
    problem = read_edges(reader)
    with one_blas_thread():
        found = search_blocks(problem, work)
    graph, floor = problem.graph, found[0].log_posterior - NEGLIGIBLE_NATS

    # Beliefs that differ only at other levels are one candidate.
    alike: dict[bytes, list[Beliefs]] = {}
    for each in (each for each in found if each.log_posterior > floor or each.count == 1):
        alike.setdefault(graph.communities(each.levels, each.gaps).tobytes(), []).append(each)
    ranked = []
    for key, (first, *rest) in alike.items():
        labels, log_prior = (
            np.append(0, np.frombuffer(key, np.int64)),
            problem.log_prior(first.levels),
        )
        total = logsumexp([each.log_posterior for each in (first, *rest)])
        score = Score(total - log_prior, log_prior, int(labels.max()) + 1, first)
        origin = "no structure" if first.count == 1 else "search"
        ranked.append(Candidate(*as_runs(labels), score, origin))
    ranked.sort(key=lambda each: -each.log_posterior)
    best, chances = ranked[0].score.estimates, softmax([each.log_posterior for each in ranked])
    if not best.converged:
        warn("The fit stopped at its limit of iterations, so a better structure may be near.")
    answer = {
        "labels": reader.labelled(ranked[0].labels[None, 1:], reader.dims("labels")),
        "group": reader.labelled([0], reader.dims("labels")[:1]),
    }
    groups = {
        "best": xr.Dataset(answer, attrs={"converged": int(best.converged)}),
        "estimates": _estimates(reader, problem, best),
        "candidates": candidates_group(ranked, chances, "approximate"),
    }
    if len(graph.ends) <= _MOST_EDGES_DRAWN:
        work.report("Weighing the structures that were not visited")
        draws = Sampler(problem, best.levels).run(best.levels, _DRAWS)
        labellings = (np.append(0, graph.communities(*each)) for each in draws)
        groups["ensemble"] = ensemble_by_run(ranked, labellings)
    return groups


def _estimates(reader: ModelReader, problem: EdgeProblem, best: Beliefs) -> xr.Dataset:
    levels, gaps = padded(best.levels), np.pad(best.gaps, (0, LEVELS - len(best.gaps)))
    values = {
        "blocks": best.chances.argmax(axis=1),
        "parents": levels[1:],
        "gap": gaps[0],
        "parent_gap": gaps[1:],
        "spectral_gap": problem.graph.spectral_gaps(levels, gaps),
    }
    found = {name: reader.labelled(each, reader.dims(name)) for name, each in values.items()}
    membership = best.chances.astype(np.float32), (*reader.dims("blocks"), "block")
    return xr.Dataset({"membership": reader.labelled(*membership), **found})
