"""The score of a partition at v0 = 0, with the ordered levels, σ² and v1 all integrated out."""

import math
from functools import partial

import numpy as np

from ....models.compiled import kernel
from ...core.candidates import Score
from ...core.variances import Estimates
from .problem import OrderedProblem
from .propagation import integrate_levels

# The grid's step in posterior standard deviations, and its largest on the log scale.
_STEP, _LONGEST_STEP = 1.2, 0.8
# The grid stops where the integrand has fallen this many nats below its peak.
_NEGLIGIBLE = 11.0
_OVERSAMPLING = 4


def score(problem: OrderedProblem, labels: np.ndarray) -> Score:
    """Score a partition of the chain. The evidence is a density in the user's units.

    Any effects are integrated out by Laplace's method.
    """
    problem, precision = problem.adjusted(labels)
    pieces, noise, slab = problem.data.nodes.pooled(labels), problem.noise, problem.slab
    size, freedom = len(pieces.counts), problem.data.n_terms[0] - 1 - len(precision)
    integrate = partial(
        _integrate,
        *(pieces.counts, pieces.means, noise.count + freedom, noise.sums[0] + pieces.squares),
        0.0 if slab.is_fixed or size == 1 else slab.scale,
    )
    # When nearly every value is a piece, σ² may be all but unknown, and a fine grid over it would
    # be huge. A coarse one finds out.
    fine = _grid_step(noise.count + freedom)
    coarse = max(_grid_step(noise.count + max(freedom - size, 0)) / _OVERSAMPLING, fine)
    log_integral, means, converged = integrate(
        *map(math.log, problem.rough_variances(pieces)), coarse
    )
    if coarse > fine and means[2] - means[0] ** 2 < (_OVERSAMPLING * coarse) ** 2:
        log_integral, means, converged = integrate(means[0], means[1], fine)
    constant = (
        noise.count / 2 * math.log(noise.sums[0] / 2)
        - math.lgamma(noise.count / 2)
        - (freedom + 1) / 2 * math.log(2 * math.pi)
        - freedom * math.log(problem.scales[0])
        - np.linalg.slogdet(precision)[1] / 2
    )
    levels = np.maximum.accumulate(means[3:])
    estimates = Estimates(levels, np.exp(means[:1]), math.exp(means[1]))
    log_prior = float(problem.log_priors[size - 1])
    return Score(log_integral + constant, log_prior, size, estimates, converged)


@kernel
def _integrate(
    counts: np.ndarray,
    means: np.ndarray,
    freedom: float,
    squares: float,
    slab_scale: float,
    log_noise: float,
    log_slab: float,
    noise_step: float,
) -> tuple[float, np.ndarray, bool]:
    """Apply the trapezoid rule in log σ² and log v1, on a grid that grows out from a guess.

    With a ``slab_scale`` of 0, v1 stays as given. Returns the log integral; the posterior means of
    log σ², log v1, (log σ²)² and the levels; and whether every inner integral settled.
    """
    slab_step = _grid_step(float(len(counts))) if slab_scale else 1.0
    sites, scaled = np.empty((len(counts) - 1, 2)), np.empty(len(counts))
    for jump in range(len(sites)):
        sites[jump, 0], sites[jump, 1] = math.exp(-log_slab), 0.0
    point, sums = np.empty(3 + len(counts)), np.zeros(3 + len(counts))
    peak, total, converged = -np.inf, 0.0, True
    for noise_way in (1, -1):
        point[0], ridge, last_row_peak = log_noise + min(noise_way, 0) * noise_step, log_slab, peak
        while True:
            sigma, row_start, row_peak = math.exp(point[0] / 2), ridge, -np.inf
            for piece in range(len(means)):
                scaled[piece] = means[piece] / sigma
            log_noise_term = -(freedom * point[0] + squares / sigma**2) / 2
            point[2] = point[0] ** 2
            for slab_way in (1, -1):
                point[1], last = row_start + min(slab_way, 0) * slab_step, row_peak
                while True:
                    slab = math.exp(point[1])
                    value, is_settled = integrate_levels(counts, scaled, slab, sites, point[3:])
                    value += log_noise_term + _log_slab_density(slab, slab_scale)
                    converged &= is_settled
                    if value > row_peak:
                        row_peak, ridge = value, point[1]
                    shrinkage, peak = math.exp(min(peak - value, 0.0)), max(peak, value)
                    weight = math.exp(value - peak)
                    total = total * shrinkage + weight
                    for entry in range(len(sums)):
                        term = point[entry] * (sigma if entry >= 3 else 1.0)
                        sums[entry] = sums[entry] * shrinkage + weight * term
                    if not (slab_scale and _goes_on(value, last, peak)):
                        break
                    point[1], last = point[1] + slab_way * slab_step, value
                if not slab_scale:
                    break
            if not _goes_on(row_peak, last_row_peak, peak):
                break
            point[0], last_row_peak = point[0] + noise_way * noise_step, row_peak
            # The jumps pin down the product of σ² and v1.
            ridge -= noise_way * noise_step if slab_scale else 0.0
    for entry in range(len(sums)):
        sums[entry] /= total
    return peak + math.log(total * noise_step * slab_step), sums, converged


@kernel
def _grid_step(freedom: float) -> float:
    """Return the step for the log of a variance with this many degrees of freedom."""
    return min(_STEP * math.sqrt(2 / freedom), _LONGEST_STEP)


@kernel
def _goes_on(value: float, last: float, peak: float) -> bool:
    return value > last or value > peak - _NEGLIGIBLE


@kernel
def _log_slab_density(slab: float, scale: float) -> float:
    """Return `SlabPrior.log_density`, or 0 where v1 is fixed."""
    return -(math.log(2 * math.pi * slab / scale) + scale / slab) / 2 if scale else 0.0
