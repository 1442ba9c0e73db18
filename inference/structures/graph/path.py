"""Candidates from EM along rising spike variances (section 3.4)."""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtri

from ...core.solver import PathPoint
from ...core.work import Work
from .em import Relaxation, SoftCuts, run_em
from .problem import GraphProblem

# The path runs from where most edges are cut to where none is, below a slab that is all but flat.
_RELATIVE_SPIKE_VARIANCES = 0.02, 10
_RELATIVE_SLAB_VARIANCE = 1e4
# A low quantile of the jumps still measures the noise where most edges are cut.
_LOW_QUANTILE = 0.15


def follow_path(
    problem: GraphProblem,
    rough_values: np.ndarray,
    spike_variances: np.ndarray | None,
    work: Work,
    n_points: int = 12,
) -> Iterator[PathPoint]:
    """Run EM at each v0, starting from where the last one ended, until nothing is cut."""
    graph, data = problem.graph, problem.data
    # An edge of resistance r is cut when its squared jump passes about r v0 σ² times a log, and a
    # node's value is known to σ² / precision.
    unit = graph.n_edges / graph.rank / data.precision
    slab = problem.slab.scale if problem.slab.is_fixed else _RELATIVE_SLAB_VARIANCE * unit
    if spike_variances is None:
        spike_variances = min(unit, slab / 100) * np.geomspace(*_RELATIVE_SPIKE_VARIANCES, n_points)
    elif not problem.slab.is_fixed:
        slab = max(slab, 100 * spike_variances[-1])
    jumps = np.abs(graph.differences(rough_values))
    spread = np.quantile(jumps, _LOW_QUANTILE, axis=0) / ndtri(0.5 + _LOW_QUANTILE / 2)
    guess = spread**2 / 2 * data.precision
    noise = problem.noise.estimate(guess * data.n_terms, data.n_terms)
    state = SoftCuts(rough_values, np.full(graph.n_edges, 0.5), noise)
    for position, spike in enumerate(spike_variances, start=1):
        work.report(f"EM path: {position} of {len(spike_variances)}")
        # Where much is cut, σ² shrinks to nothing. Carried on, it would keep everything cut.
        start = state._replace(noise_variances=noise)
        state, iterations, converged = run_em(problem, start, Relaxation(spike, slab))
        labels = graph.pieces_joined_by(state.cut <= 0.5)
        yield PathPoint(float(spike), labels, iterations, converged)
        if labels.max() + 1 == graph.n_components:
            return
