"""Geweke's test: sweeps that alternate with fresh data must keep the prior."""

import pickle
from copy import deepcopy
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy import stats
from support.spiked_oracle import blind_proposals, draw_laplacians, draw_parameters, small_problem

from slabwise.diagnostics.monte_carlo import standard_error
from slabwise.inference.spiked import frame_proposal, split_merge, sweep
from slabwise.inference.spiked.step import state_at


def summaries(state, laplacians):
    frames, scales = state.dictionary[state.group], state.scales
    quotients = np.einsum("sik,sij,sjk->sk", frames, np.eye(5) - laplacians, frames)
    return [
        *np.log([scales.noise_variance, scales.theta_variance, scales.spike_variance]),
        scales.spike_rate,
        state.spike.mean(),
        len(set(state.group)),
        state.group[0] == state.group[1],
        *state.gaps.mean(axis=0),
        *(state.gaps**2).mean(axis=0),
        frames[..., 0].mean(),
        (frames[:, 0, 1] ** 2).mean(),
        *(quotients * state.gaps).mean(axis=0),
    ]


def largest_z(problem, n_sweeps, seed):
    rng, forward, chain = np.random.default_rng(seed), [], []
    for _ in range(n_sweeps // 2):
        state = state_at(problem, draw_parameters(problem, rng))
        forward.append(summaries(state, draw_laplacians(state, rng)))
    for _ in range(n_sweeps):
        laplacians = draw_laplacians(state, rng)
        given = replace(problem, laplacians=laplacians)
        sweep.sweep(given, state, blind_proposals(given), rng)
        chain.append(summaries(state, laplacians))
    forward, chain = np.array(forward, float), np.array(chain, float)
    errors = np.array([standard_error(each[None]) for each in chain.T])
    errors = np.sqrt(errors**2 + forward.var(axis=0) / len(forward))
    return np.abs((chain.mean(axis=0) - forward.mean(axis=0)) / errors).max()


def test_sweeps_keep_the_joint_distribution():
    assert largest_z(small_problem(True), 1000, seed=0) < 4


def test_the_check_fails_without_the_latent_diagonal(monkeypatch):
    update = sweep._update_noise
    monkeypatch.setattr(sweep, "_update_noise", lambda *arguments: 0 * update(*arguments))
    assert largest_z(small_problem(True), 300, seed=0) > 4


@pytest.mark.study
@pytest.mark.parametrize("is_nested", [True, False])
def test_long_runs_keep_the_joint_distribution(is_nested):
    worst = largest_z(small_problem(is_nested), 12_000, seed=1)
    print(f"Geweke, nested {is_nested}: largest z of 18 summaries {worst:.1f}")
    assert worst < 4


@pytest.mark.study
def test_splits_and_merges_balance():
    """From exact draws of the posterior, as many moves go one way as the other."""
    problem, rng, changes = small_problem(True, 0.15), np.random.default_rng(2), []
    for _ in range(24_000):
        state = state_at(problem, draw_parameters(problem, rng))
        given = replace(problem, laplacians=draw_laplacians(state, rng))
        diagonals = rng.normal(state.mean_diagonals(), np.sqrt(2 * state.scales.noise_variance))
        before = deepcopy(state)
        split_merge.split_or_merge(given, state, diagonals, blind_proposals(given), rng)
        changes.append(len(set(state.group)) - len(set(before.group)))
    splits, merges = changes.count(1), changes.count(-1)
    print(f"{splits} splits and {merges} merges")
    assert splits > 200
    assert abs(splits - merges) < 3.5 * np.sqrt(splits + merges)


def test_a_kept_proposal_is_the_one_that_would_be_built(rng):
    template = small_problem(True)
    state = state_at(template, draw_parameters(template, rng))
    problem = replace(template, laplacians=draw_laplacians(state, rng))
    kept, frame = blind_proposals(problem), state.dictionary[0]
    heights = set()
    for members, variance in product(([0], [1], [0, 1]), (0.0011, 0.001, 0.004)):
        ours, fresh = (
            each.for_group(np.array(members), variance).log_density(frame)
            for each in (kept, blind_proposals(problem))
        )
        assert ours == fresh
        heights.add(ours)
    assert len(heights) >= 6
    # A step that has run goes to other processes with what it has kept.
    sent = pickle.loads(pickle.dumps(kept))
    assert sent.for_group(np.array(members), variance).log_density(frame) == ours


def test_the_frame_proposal_draws_from_its_own_density(rng):
    """Weighted by the inverse of that density, its draws are uniform."""
    frame = np.linalg.qr(np.column_stack([np.ones(5), rng.normal(size=(5, 2))]))[0]
    laplacians = np.eye(5) - (frame * [0.3, 1.05, -1.0] @ frame.T)[None]
    problem = replace(small_problem(True), laplacians=laplacians, degree_concentration=0.0)
    diagonals = 1 - np.diagonal(laplacians, 0, 1, 2)
    proposal = frame_proposal.FrameProposal(problem, diagonals, np.array([0]), 0.026)
    drawn = np.array([proposal.draw(rng) for _ in range(2000)])
    assert ((drawn[:, :, 1:].swapaxes(1, 2) @ frame[:, 1:]) ** 2).mean() > 0.28
    # Pooling with as many uniform frames keeps the weights bounded.
    frames = np.concatenate([drawn, stats.ortho_group.rvs(5, 2000, random_state=0)[..., :3]])
    weights = 2 / (1 + np.exp([proposal.log_density(each) for each in frames]))
    assert weights.mean() == pytest.approx(1, abs=0.03)
    squares = (frames.swapaxes(1, 2) @ frame) ** 2
    np.testing.assert_allclose(np.average(squares, 0, weights), 1 / 5, atol=0.02)
