"""Fit a spiked Laplacian model, and label the answer."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from scipy.special import softmax

from ...models.graphs.cluster_prior import renumbered
from ...models.graphs.communities import clear_spikes, community_labels
from ...models.inputs.messages import warn
from ...models.threads import one_blas_thread
from ..core.candidates import NEGLIGIBLE_NATS, Candidate, Score, as_runs, candidates_group
from ..core.model_reader import ModelReader
from ..core.work import Work
from .em import Estimate, run_em
from .ensemble import ensemble_by_run
from .frame_proposal import FrameProposals
from .grouping import search_groupings
from .polishing import polished
from .problem import LaplacianProblem, SpikedDraw
from .reading import read_problem
from .step import start_from
from .sweep import sweep

# Work is counted in products, never in seconds, so that a fit is reproducible. The fewest sweeps
# take about half as long as EM does. A run is thinned to the most draws.
_RUN_WORK, _WORK_OF_A_SWEEP, _FEWEST_SWEEPS, _MOST_DRAWS = 8e8, 1e5, 16, 1_000


def fit_spiked(reader: ModelReader, work: Work) -> dict[str, xr.Dataset]:
    """Return the groups ``best``, ``estimates``, ``candidates`` and ``ensemble``.

    A candidate's labelling is the group of each graph, followed by each graph's communities.
    """
    problem, by_sign = read_problem(reader), reader.data("partition_by_sign")
    with one_blas_thread():
        estimates = search_groupings(problem, work)
        options = [(*each, "EM") for estimate in estimates for each in _near(problem, estimate)]
        floor = estimates[0].log_posterior - NEGLIGIBLE_NATS
        options = [option for option in options if option[1] + option[2] > floor]
        if problem.is_nested:
            plain = run_em(problem, np.zeros(problem.n_graphs, np.int64), most_vectors=1)
            options.append((*plain.at_widths(problem, [1]), plain.log_prior, "no structure"))
        ranked = _distinct(problem, options, by_sign)
        work.report("Weighing the structures that were not visited")
        ensemble = ensemble_by_run(ranked, _seeded_draws(problem, estimates[0], by_sign))
    converged = estimates[0].converged
    if not converged:
        warn("The fit stopped at its limit of iterations, so a better structure may be near.")
    if 1 < len(estimates[0].fits) == problem.n_atoms < problem.n_graphs:
        warn(f"The graphs fill all {problem.n_atoms} groups. Raise max_groups to allow more.")

    graph, node, _ = reader.dims("laplacian")
    state, counted = ranked[0].score.estimates
    labels = ranked[0].labels[problem.n_graphs :].reshape(problem.n_graphs, -1)
    answer = {"labels": (labels, (graph, node)), "group": (state.group, (graph,))}
    parameters = {
        "dictionary": (
            state.dictionary[: state.group.max() + 1],
            ("used_atom", node, "eigenvector"),
        ),
        "group": answer["group"],
        "theta": (state.gaps[:, 0], (graph,)),
        "eigenvalues": (state.gaps[:, :1] - state.gaps, (graph, "eigenvector")),
        "counted": (counted.astype(np.int8), (graph, "eigenvector")),
        "sigma": (np.sqrt(state.scales.noise_variance), ()),
    }
    groups = {
        name: xr.Dataset({key: reader.labelled(*each) for key, each in variables.items()})
        for name, variables in [("best", answer), ("estimates", parameters)]
    }
    groups["best"].attrs["converged"] = int(converged)
    probabilities = softmax([candidate.log_posterior for candidate in ranked])
    candidates = candidates_group(ranked, probabilities, "approximate")
    return groups | {"candidates": candidates, "ensemble": ensemble}


def _seeded_draws(
    problem: LaplacianProblem, estimate: Estimate, by_sign: np.ndarray
) -> Iterator[np.ndarray]:
    """Yield the labellings of a seeded chain, which starts where EM ended."""
    afforded = _RUN_WORK / (_WORK_OF_A_SWEEP + problem.laplacians.size * problem.n_vectors)
    n_sweeps, rng = max(int(afforded), _FEWEST_SWEEPS), np.random.default_rng(0)
    state = start_from(problem, estimate)
    proposals = FrameProposals(problem, state.mean_diagonals())
    for count in range(-min(n_sweeps // 4, _FEWEST_SWEEPS), n_sweeps):
        sweep(problem, state, proposals, rng)
        if count >= 0 and count % (1 + n_sweeps // _MOST_DRAWS) == 0:
            yield np.append(renumbered(state.group), _communities(problem, state, by_sign)[1])


def _communities(
    problem: LaplacianProblem, state: SpikedDraw, by_sign: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the model's variables ``counted`` and ``labels``."""
    spectrum = state.dictionary, state.group, state.gaps
    counted = (
        clear_spikes(*spectrum, np.sqrt(state.scales.noise_variance), problem.laplacians)
        if problem.is_nested
        else np.column_stack([np.ones(problem.n_graphs, bool), state.spike])
    )
    return counted, community_labels(*spectrum, counted, by_sign, problem.laplacians)


def _near(
    problem: LaplacianProblem, estimate: Estimate
) -> Iterator[tuple[SpikedDraw, float, float]]:
    """Yield the best widths and each likely change of one, with log evidence and log prior."""
    best = [fit.width for fit in estimate.fits]
    yield (*estimate.at_widths(problem, best), estimate.log_prior)
    for place, fit in enumerate(estimate.fits):
        for width in 1 + np.flatnonzero(
            fit.log_evidences > fit.log_evidences.max() - NEGLIGIBLE_NATS
        ):
            if width != fit.width and (width > 1 or len(best) > 1):
                widths = [*best[:place], int(width), *best[place + 1 :]]
                yield (*estimate.at_widths(problem, widths), estimate.log_prior)


def _distinct(
    problem: LaplacianProblem,
    options: list[tuple[SpikedDraw, float, float, str]],
    by_sign: np.ndarray,
) -> list[Candidate]:
    """Pool the evidence of states that give the same communities. The best comes first."""
    pooled: dict[bytes, Candidate] = {}
    is_plain_scored = False
    for state, log_evidence, log_prior, origin in sorted(options, key=lambda each: -each[1]):
        if not (state.group.any() or state.gaps[:, 1:].any()):
            if is_plain_scored:
                continue
            is_plain_scored = True
        counted, labels = _communities(problem, state, by_sign)
        labelling = np.append(state.group, labels if by_sign else polished(problem, state, labels))
        score = Score(log_evidence, log_prior, int(labels.max()) + 1, (state, counted))
        if earlier := pooled.get(labelling.tobytes()):
            total = np.logaddexp(earlier.score.log_evidence, log_evidence)
            score, origin = earlier.score._replace(log_evidence=total), earlier.origin
        pooled[labelling.tobytes()] = Candidate(*as_runs(labelling), score, origin)
    return sorted(pooled.values(), key=lambda candidate: -candidate.log_posterior)
