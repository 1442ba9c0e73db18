"""The samplers of networks against enumeration and their own priors."""

from dataclasses import replace
from functools import cache

import networkx as nx
import numpy as np
import pymc as pm
import pytest
from scipy.special import softmax
from support import edges_oracle, spiked_oracle
from support.calibration import ENOUGH, FAILS, N_DRAWS, PASSES, calibrate
from support.cluster_oracle import partition_priors

import slabwise as sw
from slabwise.inference.core.model_reader import ModelReader
from slabwise.inference.spiked import em, fitting, step
from slabwise.inference.spiked.edges import step as edge_step
from slabwise.inference.spiked.edges.evidence import TalliedGraph
from slabwise.inference.spiked.edges.problem import EdgeProblem
from slabwise.inference.spiked.edges.reading import read_edges
from slabwise.inference.spiked.sweep import sweep
from slabwise.models.graphs import nesting
from slabwise.models.graphs.cluster_prior import ClusterPrior, all_clusterings

BARBELL = nx.barbell_graph(3, 0)
LEVELS = np.array([[0, 0, 1, 2, 3, 3], [0, 0, 0, 1, 2, 2], [0, 0, 0, 1, 1, 1]])


@pytest.fixture
def often_nested(monkeypatch):
    for module in (nesting, edge_step):
        monkeypatch.setattr(module, "CONCENTRATION", 1.0)


def together(levels):
    return np.equal(levels[..., None], levels[..., None, :])


@pytest.mark.usefixtures("often_nested")
def test_the_sampler_agrees_with_enumeration_at_every_level():
    model = sw.models.spiked_laplacian(BARBELL, max_communities=4)
    problem = read_edges(ModelReader(model))
    (first, second), counts = problem.graph.ends.T, problem.graph.counts
    degrees, grid = np.bincount([*first, *second], np.tile(counts, 2)), np.arange(0.5, 200) / 200

    @cache
    def evidence(finer, blocks, least):
        left = np.triu(~together(np.array(finer)), 1)
        if not left.any():
            return 0.0
        gaps, is_left = least + (1 - least) * grid[:, None, None], left[first, second]
        dealt, plain = (
            edges_oracle.deal(left, degrees, np.array(blocks), each) for each in (gaps, 0 * gaps)
        )
        ratios = dealt[:, first[is_left], second[is_left]] / plain[:, first, second][:, is_left]
        return np.log(np.mean(np.prod(ratios ** counts[is_left], axis=1)))

    priors, alone = partition_priors(6, 4, "wary"), tuple(range(6))
    states = [
        ([z], np.log(priors[tuple(z)]) + evidence(alone, tuple(z), problem.least_gap))
        for z in all_clusterings(6, 4)
    ]
    for _ in range(2):
        states = [
            (
                [*rows, up[rows[-1]]],
                log
                + np.log(edges_oracle.seating_chance(up, 1.0))
                + evidence(tuple(rows[-1]), tuple(up[rows[-1]]), 0.0),
            )
            for rows, log in states
            for up in all_clusterings(rows[-1].max() + 1, 4)
        ]
    levels, logs = map(np.array, zip(*states, strict=True))
    ours = [problem.log_posterior(each) for each in levels[::50]]
    np.testing.assert_allclose(ours, logs[::50], atol=0.02)
    drawn = np.array([z for z, _ in edge_step.Sampler(problem, LEVELS).run(LEVELS, 8_000)])
    for summary in (together, lambda each: each.max(axis=-1)[..., None] == np.arange(4)):
        exact = np.tensordot(softmax(logs), summary(levels), 1)
        np.testing.assert_allclose(summary(drawn).mean(axis=0), exact, atol=0.03)


def test_the_models_density_draws_and_spectrum_are_those_written_out():
    model, gaps = sw.models.spiked_laplacian(BARBELL), np.array([0.6, 0.5, 0.4])
    ends, counts = model["edges"].get_value().astype(int), model["edge_count"].get_value()
    degrees = np.bincount(ends.ravel(), counts.repeat(2))
    chances = edges_oracle.pair_chances(degrees, LEVELS, gaps)
    values = {"blocks": LEVELS[0], "parents": LEVELS[1:], "gap": gaps[0], "parent_gap": gaps[1:]}
    point = {name: np.asarray(each, model[name].dtype) for name, each in values.items()}
    logp = model.compile_logp([model["obs"], model["parents"]], sum=False)
    of_edges, of_parents = map(np.sum, logp(point))
    assert of_edges == pytest.approx(counts @ np.log(chances[*ends.T]))
    seatings = (edges_oracle.seating_chance(each, 0.1) for each in ([0, 0, 1, 2], [0, 1, 1]))
    assert of_parents == pytest.approx(sum(map(np.log, seatings)))
    assert logp(point | {"parents": point["parents"][::-1]})[1].sum() == -np.inf
    drawn = pm.draw(pm.do(model, point)["obs"], 1_000, random_seed=0).reshape(-1, 2)
    shares = np.histogram2d(*drawn.T, 6, [[0, 6]] * 2)[0] / len(drawn)
    np.testing.assert_allclose(shares, chances, atol=0.015)

    levels = np.arange(400) // np.array([[50], [100], [200]])
    chances = edges_oracle.pair_chances(np.ones(400), levels, gaps)
    spectrum = np.linalg.eigvalsh(200 * (chances + chances.T))[::-1]
    ring = TalliedGraph(400, np.array(nx.cycle_graph(400).edges), np.ones(400))
    widths = -np.diff(spectrum)[[7, 3, 1]]
    np.testing.assert_allclose(ring.spectral_gaps(levels, gaps), widths, atol=0.01)


@pytest.mark.usefixtures("often_nested")
@pytest.mark.parametrize("is_broken", [False, True])
def test_the_sampler_of_edges_is_calibrated_in_the_count_of_communities(is_broken, rng):
    """The degrees are held at known values. Broken: each edge counts three times."""

    def replicate():
        blocks, gaps = ClusterPrior(12, 12, "mixture").draw(rng), rng.uniform([0.3, 0, 0], 1)
        # Thinning the draws of one block turns that prior into the model's.
        if blocks.any() and rng.random() > 1 / 4:
            return replicate()
        levels = np.vstack([blocks, nesting.draw_parents(rng, None, blocks)])
        degrees = rng.uniform(1, 3, 12)
        chances = edges_oracle.pair_chances(degrees, levels, gaps)
        counts = rng.multinomial(30, chances.ravel()).reshape(12, 12) * (1.0 + 2 * is_broken)
        graph = TalliedGraph(12, np.argwhere(counts), counts[counts > 0])
        vars(graph)["degrees"] = degrees * 2 * graph.total / degrees.sum()

        def summary(levels, gaps):
            sizes = {"blocks": levels[0].max(), "parents": levels[1].max(), "gap": gaps[0]}
            return sizes | {"communities": graph.communities(levels, gaps).max()}

        sampler, state, draws = (
            edge_step.Sampler(EdgeProblem(graph, 0.3, 12), 0 * levels),
            0 * levels,
            [],
        )
        for _ in range(10 * (N_DRAWS + 2)):
            state, drawn = sampler.advance(state, rng)
            draws.append((state, drawn))
        return summary(levels, gaps), [summary(*each) for each in draws[29::10]]

    least = calibrate(replicate, 40 if is_broken else ENOUGH, rng).least_p_value
    assert least < FAILS if is_broken else least > PASSES


def test_the_papers_sampler_is_calibrated_in_the_count_of_communities(rng):
    settings = {"n_atoms": 1, "root_degree": np.full(16, 0.25), "laplacians": np.zeros((1, 16, 16))}
    template, counts = replace(spiked_oracle.small_problem(True, 0.01), **settings), []

    def replicate():
        truth = step.state_at(template, spiked_oracle.draw_parameters(template, rng))
        problem = replace(template, laplacians=spiked_oracle.draw_laplacians(truth, rng))

        def summary(state):
            labels = fitting._communities(problem, state, False)[1]
            return {"communities": labels.max(), "spikes": state.spike.sum()}

        state, draws = step.start_from(problem, em.run_em(problem, truth.group)), []
        for _ in range(N_DRAWS + 1):
            for _ in range(15):
                sweep(problem, state, None, rng)
            draws.append(summary(state))
        counts.append([each["communities"] for each in draws])
        return summary(truth), draws[1:]

    assert calibrate(replicate, ENOUGH, rng).least_p_value > PASSES
    assert np.mean(np.ptp(counts, axis=1) > 0) > 0.25, "the count must be in doubt"
