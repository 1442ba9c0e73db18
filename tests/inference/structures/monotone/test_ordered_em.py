import numpy as np
import pymc as pm
import pytest
from scipy.optimize import lsq_linear
from support.graph_models import objective
from support.isotonic_models import problem_of, small_model

import slabwise as sw
from slabwise.inference.structures.graph.em import Relaxation, SoftCuts, em_step
from slabwise.inference.structures.monotone.ordered_values import smoothed_isotonic


@pytest.mark.parametrize("seed", range(20))
def test_the_m_step_is_the_constrained_minimum(seed):
    rng = np.random.default_rng(seed)
    counts, precisions = rng.integers(0, 4, 30) * 1.0, 10 ** rng.uniform(-3, 3, 29)
    means = np.linspace(0, 3, 30) + rng.normal(size=30)
    sums_of_jumps = np.tri(30)
    design = np.vstack(
        [np.sqrt(counts)[:, None] * sums_of_jumps, np.eye(30)[1:] * np.sqrt(precisions)[:, None]]
    )
    target = np.concatenate([np.sqrt(counts) * means, np.zeros(29)])
    jumps = lsq_linear(design, target, ([-np.inf] + [0] * 29, np.inf), "bvls", tol=1e-14).x
    found = smoothed_isotonic(counts, counts * means, precisions)
    np.testing.assert_allclose(found, sums_of_jumps @ jumps, atol=1e-7)


@pytest.mark.parametrize("spike", [0.001, 0.1])
def test_em_never_lowers_its_objective(spike, rng):
    x = rng.integers(0, 60, 150)
    y = np.where(rng.random(150) < 0.1, np.nan, x // 15 + rng.normal(size=150))
    problem, relaxation = problem_of(sw.models.isotonic(y, x=x)), Relaxation(spike, 100.0)
    state = SoftCuts(problem.data.rough_values(), np.full(problem.graph.n_edges, 0.5), np.ones(1))
    values = []
    for _ in range(25):
        values.append(objective(problem, state, relaxation))
        state = em_step(problem, state, relaxation)
        assert np.diff(state.nodes[:, 0]).min() >= 0
    assert np.diff(values).min() > -1e-8
    assert values[-1] > values[0] + 1


def test_the_objective_is_the_models_logp(rng):
    model = small_model(-1, slab_variance=9.0)
    problem = problem_of(model)
    pm.set_data({"spike_variance": 0.2}, model=model)
    logp, scale, gaps = model.compile_logp(jacobian=False), problem.scales[0], []
    for _ in range(6):
        nodes, cut = np.sort(rng.normal(size=6)), rng.integers(0, 2, 5)
        variance = rng.uniform(0.5, 2)
        point = {
            "labels": np.cumsum([0, *cut]).astype("int32"),
            "deviation": scale * (nodes - nodes.mean()),
            "level": scale * np.array([problem.data.centre - nodes.mean()]),
            "noise_variance_log__": np.log(variance * scale**2),
        }
        state = SoftCuts(nodes[:, None], 1.0 * cut, np.array([variance]))
        gaps.append(logp(point) - objective(problem, state, Relaxation(0.2, 9.0)))
    assert np.ptp(gaps) < 1e-9
