"""The terms, against enumeration and simulation, and under plain ``pm.sample``."""

from itertools import product

import networkx as nx
import numpy as np
import pymc as pm
import pytest
from scipy import special, stats
from support import graph_oracle
from support.calibration import ENOUGH, FAILS, PASSES, calibrate
from support.prior_replicates import thinned

import slabwise as sw
from slabwise.inference.composed.term_steps import EffectsStep, PiecesStep
from slabwise.models.distributions import DisjunctSpikeSlab

QUICK = {
    "tune": 200,
    "chains": 1,
    "random_seed": 1,
    "quiet": True,
    "compute_convergence_checks": False,
}
SPREAD = 1.5


def chain_of(step, values):
    """Tune a step with the spread held, and return a function that draws."""
    points = [{"term": np.array(values, float), "term_spread_log__": np.array(np.log(SPREAD))}]

    def advance():
        points.append(step.step(points.pop())[0])
        return points[0]["term"]

    step.reset_tuning()
    for _ in range(70):
        advance()
    step.tune = False
    return advance


@pytest.mark.parametrize("graph", [nx.path_graph(6), nx.house_graph()], ids=["chain", "cycles"])
def test_pieces_agree_with_enumeration(graph):
    y, labellings = (
        np.array([0.1, -0.4, 2.2, 2.9, 1.4, 0.3])[: len(graph)],
        graph_oracle.partitions(graph),
    )
    with pm.Model() as model:
        pm.Normal("y", sw.terms.pieces("term", graph), 0.6, observed=y)
    counts = ((len(graph) - 1) / (4 if nx.is_forest(graph) else 1), 1)
    logs = [
        graph_oracle.log_resistance_prior(graph, z, *counts)
        + stats.multivariate_normal(
            cov=1e4 + SPREAD**2 * (z[:, None] == z) + 0.36 * np.eye(len(y))
        ).logpdf(y)
        for z in labellings
    ]
    first, second = np.transpose(graph.edges)
    exact = special.softmax(logs) @ [z[first] != z[second] for z in labellings]
    advance = chain_of(PiecesStep([model["term"]], model=model, rng=1), 0 * y)
    draws = np.array([advance() for _ in range(4_000)])
    np.testing.assert_allclose((draws[:, first] != draws[:, second]).mean(axis=0), exact, atol=0.02)


@pytest.mark.parametrize("delta", [0, 0.3])
def test_effects_agree_with_enumeration(delta, rng):
    X = rng.normal(2 * rng.normal(size=(12, 1)), [1, 2])
    y = rng.normal(0.35 * X[:, 0])
    with pm.Model() as model:
        pm.Normal("y", X @ sw.terms.effects("term", 2, delta=delta), observed=y)
    shares, subsets = (np.arange(600) + 0.5) / 600, np.array(list(product([0, 1], repeat=2)))
    slab = stats.norm(0, SPREAD).ppf(shares)
    grids = delta * (2 * shares - 1), slab + delta * np.sign(slab)
    logs = [
        special.betaln(3 - a - b, 1 + a + b)
        + special.logsumexp(
            -((y - grids[a][:, None, None] * X[:, 0] - grids[b][:, None] * X[:, 1]) ** 2).sum(2) / 2
        )
        for a, b in subsets
    ]
    advance = chain_of(EffectsStep([model["term"]], model=model, rng=1), [0, 0])
    drawn = np.mean([abs(advance()) > delta for _ in range(5_000)], axis=0)
    np.testing.assert_allclose(drawn, special.softmax(logs) @ subsets, atol=0.02)


@pytest.mark.parametrize("kind", ["pieces", "effects"])
def test_under_a_poisson_likelihood_the_ranks_are_uniform_unless_the_prior_is_wrong(kind, rng):
    with pm.Model() as model:
        term = (
            sw.terms.pieces("term", 8, scale=0.01)
            if kind == "pieces"
            else sw.terms.effects("term", 8)
        )
        pm.Poisson("y", pm.math.exp(term), observed=pm.Data("counts", np.ones(8, int)))
    step = (PiecesStep if kind == "pieces" else EffectsStep)([term], model=model, rng=rng)
    step.chain.moves = 300

    def summary(values):
        return {"distinct": len(set(values)), "first": values[0], "largest": values.max()}

    def replicate(kept):
        is_new = rng.random(8) > rng.beta(kept, 1)
        levels = rng.normal(rng.normal() * (kind == "pieces"), SPREAD, 9)
        truth = (
            levels[np.append(0, is_new[1:].cumsum())] if kind == "pieces" else is_new * levels[1:]
        )
        model["counts"].set_value(rng.poisson(np.exp(truth)).astype(model["counts"].dtype))
        return summary(truth), thinned(chain_of(step, np.zeros(8)), summary, 4)

    kept = 7 / 4 if kind == "pieces" else 2
    assert calibrate(lambda: replicate(kept), ENOUGH, rng).least_p_value > PASSES
    assert calibrate(lambda: replicate(0.2), 80, rng).least_p_value < FAILS


def test_the_densities_are_those_of_the_priors():
    with pm.Model() as model:
        sw.terms.pieces("a", 4)
        sw.terms.effects("b", 3, delta=0.5)
    point = {"a": [1.0, 1, 3, 3], "b": [0.2, -2, 0.1], "a_spread_log__": 0.0, "b_spread_log__": 0.0}
    of_a, of_b = model.compile_logp([model["a"], model["b"]], sum=False)(point)
    levels = stats.multivariate_normal(cov=1e4 + np.eye(2)).logpdf([1, 3])
    assert of_a == pytest.approx(special.betaln(3, 2) + levels)
    assert of_b == pytest.approx(special.betaln(3, 2) + stats.norm.logpdf(1.5))


def test_two_terms_beside_a_random_intercept_are_sampled_saved_and_read(rng, tmp_path):
    X, groups = rng.normal(size=(120, 6)), np.arange(120) % 4
    counts = rng.poisson(np.exp(1 + (np.arange(120) >= 70) + 0.6 * X[:, 2] + 0.2 * (groups - 1.5)))
    with pm.Model(coords={"year": range(1900, 2020), "predictor": list("abcdef")}) as model:
        rate = sw.terms.pieces("rate", 120, dims="year")
        effects = sw.terms.effects("effects", 6, dims="predictor")
        linear = rate + X @ effects + pm.Normal("group", 0, 0.3, shape=4)[groups]
        pm.Poisson("counts", pm.math.exp(linear), observed=counts)
        sw.save(pm.sample(300, **QUICK), tmp_path / "draws.nc")
    draws, read = sw.load(tmp_path / "draws.nc"), sw.diagnostics
    assert abs(read.changes(draws, var_name="rate").index.item() - 1970) <= 2
    assert read.model_probabilities(draws, var_name="effects").structure[0] == "c"
    assert read.credible_sets(draws, var_name="effects").members.tolist() == [["c"]]
    assert read.posterior_mean(draws, var_name="effects").sel(predictor="c") == pytest.approx(
        0.6, abs=0.15
    )
    for name in ("rate", "effects"):
        assert read.plot_structure(draws, var_name=name).has_data()
        assert read.check(draws, var_name=name).table.ess.notna().all()
    with pytest.raises(ValueError, match=r"var_name=.*(rate|effects)"):
        read.best_structure(draws)
    with pytest.raises(ValueError, match=r"Use pm\.sample"):
        sw.fit(model)


def test_a_graphs_nodes_are_matched_to_the_dimension():
    with pm.Model(coords={"area": list("cabd")}):
        term = sw.terms.pieces("term", nx.cycle_graph("abcd"), dims="area")
        pm.Normal("y", term, 0.1, observed=[5, 0, 0, 5])
        draws = pm.sample(100, **QUICK)
    cuts = sw.diagnostics.inclusion_probabilities(draws)
    cut = {frozenset((e.source.item(), e.target.item())) for e in cuts if e > 0.5}
    assert cut == {frozenset("bc"), frozenset("ad")}
    assert sw.diagnostics.plot_structure(draws).has_data()


def test_plain_sampling_of_a_point_spike_leaves_effects_out():
    with pm.Model():
        pm.Normal("y", DisjunctSpikeSlab("effects", 0.2, 0, 2, shape=2), 0.1, observed=[0, 3])
        draws = pm.sample(100, **QUICK)
    assert (draws["posterior"]["effects"] != 0).mean(("chain", "draw")).values.round().tolist() == [
        0,
        1,
    ]


def test_bad_arguments_are_named():
    with pytest.raises(TypeError, match=r"pm\.Model"):
        sw.terms.pieces("term", 5)
    with pm.Model(coords={"day": range(4)}):
        with pytest.raises(ValueError, match=r"5 values.*'day' 4"):
            sw.terms.pieces("term", 5, dims="day")
        with pytest.raises(ValueError, match="scale"):
            sw.terms.effects("term", 5, scale=0)
