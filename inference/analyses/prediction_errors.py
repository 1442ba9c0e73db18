"""The expected squared errors by which section 3.6.2 of the thesis compares values of δ."""

from collections import Counter
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...models.threads import one_blas_thread
from ..core.solver import solve
from ..core.work import Work
from ..likelihoods.chain import frequencies, run
from ..likelihoods.structures import State, UnderLink
from ..structures.subset.disjunct.chain import Chain, dispersed_start, state_at
from ..structures.subset.disjunct.gibbs import EffectsDraw, update_effects, update_variances
from ..structures.subset.disjunct.problem import DisjunctProblem
from ..structures.subset.disjunct.subsets import ridge_start, with_delta

_CHAINS = 2


class Assessment(NamedTuple):
    """The most frequent subset at one δ, with its frequency and two means of the noise variance.

    ``subset_error`` is that of a regression on the subset alone, and ``average_error`` that of the
    average over all subsets.
    """

    included: np.ndarray
    probability: float
    subset_error: float
    average_error: float


def assess(draws: int, job: tuple[DisjunctProblem, np.random.SeedSequence]) -> Assessment:
    """Sample the subsets, then the most frequent one on its own."""
    problem, rng, counts, errors = job[0], np.random.default_rng(job[1]), Counter[bytes](), []
    with one_blas_thread():
        for _ in range(_CHAINS):
            chain = Chain(problem, dispersed_start(problem, rng))
            for _ in range(_burn_in(draws)):
                chain.advance(rng, tune=True)
            for _ in range(-(-draws // _CHAINS)):
                chain.advance(rng)
                counts[np.flatnonzero(chain.state.included).tobytes()] += 1
                errors.append(_expected_noise_variance(problem, chain.state))
    places, count = counts.most_common(1)[0]
    included = np.isin(np.arange(len(problem.norms)), np.frombuffer(places, np.intp))
    subset_error = _subset_error(problem.restricted(included), draws, rng)
    return Assessment(included, count / len(errors), subset_error, float(np.mean(errors)))


def assess_under_link(draws: int, job: tuple[UnderLink, np.random.SeedSequence]) -> Assessment:
    """Do as `assess` does, with the variance of a normal that has the same expected log loss."""
    subsets, likelihood = job[0], job[0].likelihood

    def height(state: State) -> float:
        return likelihood.log_likelihood(subsets.linear(state.values), state.dispersion)

    with one_blas_thread():
        states = run(subsets, solve(subsets, Work()).candidates.best.score.estimates, job[1], draws)
        (frequent, share), *_ = frequencies(subsets, states)
        # Without the small effects, the subset stands alone.
        mode = with_delta_of(subsets, 0.0).score(frequent.labels).estimates
    # Draws lie half a nat below the mode for each parameter.
    alone = height(mode) - np.count_nonzero(mode.values) / 2
    heights = np.array([alone, np.mean([height(each) for each in states])])
    errors = np.exp(-2 * heights / len(likelihood.y)) / (2 * np.pi * np.exp(1))
    return Assessment(frequent.labels > 0, share, *errors)


def with_delta_of(subsets: Any, delta: float) -> Any:
    """Return subsets under a link with another δ."""
    normal = subsets.normal
    return replace(subsets, normal=replace(normal, prior=with_delta(normal.prior, delta, True)))


def _subset_error(problem: DisjunctProblem, draws: int, rng: np.random.Generator) -> float:
    included = np.ones(len(problem.norms), bool)
    q = ridge_start(problem, included)
    state, errors = state_at(problem, included, q.means, tuple(q.variances)), []
    for _ in range(_burn_in(draws) + draws):
        update_effects(problem, state, True, rng)
        update_variances(problem, state, rng)
        errors.append(_expected_noise_variance(problem, state))
    return float(np.mean(errors[-draws:]))


def _expected_noise_variance(problem: DisjunctProblem, state: EffectsDraw) -> float:
    """Return the mean given the effects, which varies less than the draws do."""
    squares = problem.prior.noise_sum + state.residual @ state.residual
    return squares / (problem.prior.noise_count + problem.n_rows - 2)


def _burn_in(draws: int) -> int:
    return max(draws // 8, 100)
