"""The expected squared errors by which section 3.6.2 of the thesis compares values of δ."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from ...models.threads import one_blas_thread
from ..linked.fitting import Run
from ..linked.laplace import score
from ..linked.subsets import Subsets
from ..structures.subset.chain import Chain, dispersed_start, state_at
from ..structures.subset.gibbs import EffectsDraw, update_effects, update_variances
from ..structures.subset.problem import Problem
from ..structures.subset.solver import ridge_start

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


def assess(draws: int, job: tuple[Problem, np.random.SeedSequence]) -> Assessment:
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


def assess_linked(draws: int, job: tuple[Subsets, np.random.SeedSequence]) -> Assessment:
    """Do as `assess` does, with the variance of a normal that has the same expected log loss."""
    problem, response = job[0], job[0].response

    def height(values: np.ndarray, spread: float, dispersion: float) -> float:
        return response.log_likelihood(problem.linear(values), dispersion)

    with one_blas_thread():
        run = Run(problem, job[1], draws)
        labels = problem.labels(run.frequent[0][0].values)
        # Draws lie half a nat below the mode for each parameter.
        alone = height(*score(problem, labels, run.frequent[0][0]).estimates)
        heights = alone - (labels.sum() + 1) / 2, np.mean([height(*each) for each in run.states])
    errors = np.exp(-2 * np.array(heights) / len(response.y)) / (2 * np.pi * np.exp(1))
    return Assessment(labels > 0, len(run.frequent[0]) / draws, *errors)


def _subset_error(problem: Problem, draws: int, rng: np.random.Generator) -> float:
    included = np.ones(len(problem.norms), bool)
    q = ridge_start(problem, included)
    state, errors = state_at(problem, included, q.means, tuple(q.variances)), []
    for _ in range(_burn_in(draws) + draws):
        update_effects(problem, state, True, rng)
        update_variances(problem, state, rng)
        errors.append(_expected_noise_variance(problem, state))
    return float(np.mean(errors[-draws:]))


def _expected_noise_variance(problem: Problem, state: EffectsDraw) -> float:
    """Return the mean given the effects, which varies less than the draws do."""
    squares = problem.prior.noise_sum + state.residual @ state.residual
    return squares / (problem.prior.noise_count + problem.n_rows - 2)


def _burn_in(draws: int) -> int:
    return max(draws // 8, 100)
