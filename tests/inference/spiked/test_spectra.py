import numpy as np
import pytest
from scipy import special, stats
from support.spiked_oracle import draw_parameters

import slabwise as sw
from slabwise.case_studies.spiked_graphs import population
from slabwise.inference.core.model_reader import ModelReader
from slabwise.inference.kernels.truncated_normal import TruncatedNormal
from slabwise.inference.spiked.problem import residual_squares
from slabwise.inference.spiked.reading import read_problem
from slabwise.inference.spiked.spectra import Spectra
from slabwise.inference.spiked.step import state_at


@pytest.mark.parametrize("centre", [-30.0, -0.2, 0.7, 2.4, 50.0])
def test_the_truncated_normal_matches_scipy_in_both_tails(centre):
    ours, theirs = (
        TruncatedNormal(centre, 0.25, 0, 2),
        stats.truncnorm(-2 * centre, 4 - 2 * centre, centre, 0.5),
    )
    levels = np.linspace(0.1, 0.9, 5)
    np.testing.assert_allclose(np.sort(ours.quantile(levels)), theirs.ppf(levels), atol=1e-9)
    assert ours.log_mass() == pytest.approx(stats.norm.logpdf(1, centre, 0.5) - theirs.logpdf(1))


@pytest.mark.parametrize("spikes", ["bulk", "paper"])
def test_the_solvers_objective_is_the_models_log_density(spikes, rng):
    graphs = population(0, n_graphs=3, n_nodes=8, n_communities=2, noise=0.2).adjacency
    model = sw.models.spiked_laplacian(
        graphs, max_communities=2, spikes=spikes, concentration=3.0, noise_prior=(5.0, 0.1)
    )
    problem = read_problem(ModelReader(model))
    values = draw_parameters(problem, rng)
    state, variance = state_at(problem, values), values["noise_variance"]
    names = ["obs", "dictionary", "free_eigenvalues", "n_spikes" if spikes == "bulk" else "spike"]
    terms = model.logp([model[name] for name in names], jacobian=False, sum=False)
    logp = model.compile_fn(
        terms, inputs=model.value_vars, on_unused_input="ignore", mode="FAST_COMPILE"
    )

    def terms_at(**changes):
        point, given = {}, {**values, **changes}
        for rv, value in model.rvs_to_values.items():
            if rv in model.free_RVs:
                link = {"": np.asarray, "_log__": np.log, "_logodds__": special.logit}
                linked = link[value.name.removeprefix(rv.name)](given[rv.name])
                point[value.name] = np.asarray(linked, value.dtype)
        return logp(point)

    likelihood, frames, *_ = terms_at()
    normaliser = problem.n_entries * np.log(2 * np.pi * variance)
    everyone = np.arange(problem.n_graphs)
    diagonals = np.add.outer(everyone, np.arange(problem.n_nodes) / 7)
    quotients = problem.quotients_in(diagonals, everyone, state.dictionary, state.group)
    squares = residual_squares(problem, state, diagonals, quotients)
    assert -(normaliser + squares / variance) / 2 == pytest.approx(likelihood.sum())
    assert np.ptp([problem.log_frame_prior(U) for U in state.dictionary] - frames) < 1e-6

    # Graph 0, with a diagonal filled in, summed over its indicator and a grid of its eigenvalue.
    diagonals, frame = rng.normal(0.2, 0.1, (3, 8)), state.dictionary[state.group[0]]
    grid, total = np.arange(0.005, 2, 0.01), []
    for spike in (0, 1):
        for eigenvalue in grid:
            changes = {"free_eigenvalues": np.full((3, 1), eigenvalue)}
            changes |= {"spike": np.full((3, 1), spike), "n_spikes": np.full(3, spike)}
            likelihood, _, *priors = terms_at(**changes)
            mean = state_at(problem, {**values, **changes}).mean_diagonals()[0]
            on_diagonal = -((diagonals[0] - mean) ** 2).sum() / (4 * variance)
            total.append(likelihood[0] + on_diagonal + sum(each.flat[0] for each in priors))
    squares = 2 * (np.triu(problem.laplacians[0], 1) ** 2).sum() + (diagonals[0] ** 2).sum()
    quotients = problem.quotients(diagonals, np.array([0]), frame)
    evidence = Spectra(problem, state.scales, state.gaps[:1, 0], quotients).log_evidence[0]
    expected = special.logsumexp(total) + np.log(0.01) + normaliser / 6 + squares / (4 * variance)
    assert evidence == pytest.approx(expected, abs=5e-3)
