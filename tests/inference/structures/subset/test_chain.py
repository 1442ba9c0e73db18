from collections import Counter

import numpy as np
import pytest
from support import disjunct_oracle as oracle
from support.disjunct_kernels import (
    DESIGNS,
    design_of,
    forgets_truncation,
    overrates_the_data,
    states_from_prior,
    whole,
    with_new_data,
)

import slabwise as sw
from slabwise.inference.core.model_reader import ModelReader
from slabwise.inference.structures.subset.disjunct.blocks import update_blocks
from slabwise.inference.structures.subset.disjunct.chain import Chain, dispersed_start, state_at
from slabwise.inference.structures.subset.disjunct.gibbs import update_effects
from slabwise.inference.structures.subset.disjunct.unlisted import flip_unlisted, rescale_noise
from slabwise.inference.structures.subset.reading import read_disjunct
from slabwise.inference.structures.subset.rows import compress


def summaries(problem, state):
    residual, squashed = problem.response - state.effects @ problem.columns, np.tanh(state.effects)
    size, standardized = state.included.sum(), residual @ residual / state.variances[0]
    joint = [size, size**2, squashed @ squashed, squashed[0] * squashed[1], np.log(standardized)]
    return np.concatenate([joint, state.included[[0, -1]], np.log(state.variances)])


def geweke_score(kernel, design, rng, chains=1200, rounds=6):
    """Alternate new data with the kernel. Chains that start from the prior must stay in it."""
    problem, shortlist = design_of(design, rng)
    drifts = []
    for state in states_from_prior(problem, chains, rng):
        before = summaries(with_new_data(problem, state, rng), state)
        for _ in range(rounds):
            problem = with_new_data(problem, state, rng)
            kernel(problem, shortlist, state, rng)
        drifts.append(summaries(problem, state) - before)
    assert state.residual == pytest.approx(problem.response - state.effects @ problem.columns)
    errors = np.std(drifts, axis=0) / np.sqrt(chains)
    assert errors.max() > 0.002
    return np.max(np.abs(np.mean(drifts, axis=0)) / errors.clip(1e-9))


KERNELS = [
    *((whole, name) for name in DESIGNS),
    *((update_blocks, name) for name in DESIGNS),
    (flip_unlisted, "wide"),
    (rescale_noise, "wide"),
]


@pytest.mark.parametrize(("kernel", "design"), KERNELS)
def test_the_joint_distribution_is_invariant(kernel, design, rng):
    assert geweke_score(kernel, design, rng) < 3.8


@pytest.mark.parametrize("kernel", [forgets_truncation, overrates_the_data])
def test_a_broken_kernel_fails_that_test(kernel, rng):
    assert geweke_score(kernel, "tall", rng) > 5


@pytest.mark.parametrize("delta", [0.0, 0.5])
def test_frequencies_match_numerical_integration(delta, rng):
    X, y, priors = oracle.three_predictors()
    exact = oracle.subset_probabilities(oracle.log_evidences(X, y, delta, **priors))
    model = sw.models.disjunct_regression(X, y, delta=delta, **priors)
    problem = read_disjunct(ModelReader(model)).problem
    chain, counts, chances, n = Chain(problem, dispersed_start(problem, rng)), Counter(), 0, 10_000
    for _ in range(n):
        chances += chain.advance(rng) / n
        counts[tuple(chain.state.included.astype(int))] += 1
    for subset, probability in exact.items():
        assert abs(counts[subset] / n - probability) < 4.5 * np.sqrt(probability / n) + 1 / n
    inclusion = sum(probability * np.array(subset) for subset, probability in exact.items())
    assert chances == pytest.approx(inclusion, abs=0.008)


def test_held_indicators_stay(rng):
    problem, _ = design_of("tall", rng)
    state = state_at(problem, np.array([1, 0, 1, 0]), np.zeros(4), (1.0, 1.0))
    for _ in range(20):
        update_effects(problem, state, True, rng)
        assert (np.abs(state.effects) > 0.8).tolist() == state.included.tolist() == [1, 0, 1, 0]


def test_a_tall_table_shrinks_and_keeps_its_inner_products(rng):
    table = rng.normal(size=(500, 4)) @ rng.normal(size=(4, 5)) * [1, 1, 1, 1, 1e-9]
    vectors = compress(table)
    assert vectors.shape == (5, 5)
    np.testing.assert_allclose(vectors @ vectors.T, table.T @ table, rtol=1e-9)
