"""The probabilities of a fit's parts allow for the structures that it did not visit."""

import networkx as nx
import numpy as np
import pytest

import slabwise as sw
from slabwise.diagnostics.views import view_of
from slabwise.inference.families import FAMILIES


def long_run(model, name, count=1_500):
    step = FAMILIES[str(model.coords["slabwise_model"][0])].step(model=model, rng=1, dispersed=True)
    step.start({name: np.zeros(model[name].shape.eval(), int)})
    return np.array([step.draw()[0][name] for _ in range(count)])[100:]


@pytest.mark.parametrize("size", [200, 4_000])
def test_the_sums_of_a_series_agree_with_its_sampler(size, rng):
    y = rng.normal(np.repeat(1.5 * rng.choice([-1, 1], size // 50).cumsum(), 50))
    model = sw.models.change_points(y, likelihood="normal")
    fit, drawn = sw.fit(model), long_run(model, "labels")
    claimed, rates = sw.diagnostics.inclusion_probabilities(fit), np.diff(drawn).mean(axis=0)
    assert claimed.attrs["probabilities"] == "sums over all structures"
    assert np.abs(claimed - rates)[rates > 0.1].mean() < 0.025
    sizes = sw.diagnostics.size_probabilities(fit)
    assert sizes @ sizes["size"] == pytest.approx(drawn[:, -1].mean() + 1, rel=0.1)


def test_a_seeded_run_finds_what_the_candidates_leave_out(rng):
    X = rng.normal(3 * rng.normal(size=(50, 10)).repeat(8, axis=1))
    model = sw.models.sparse_regression(
        X, rng.normal(X[:, :48:8].sum(axis=1) / 3), likelihood="normal"
    )
    fit, rates = sw.fit(model), long_run(model, "included", 3_000).mean(axis=0)
    view = view_of(fit)
    among_candidates = view.structures.probabilities @ np.array(list(view.structures))
    claimed = sw.diagnostics.inclusion_probabilities(fit).values
    assert sw.diagnostics.model_probabilities(fit).attrs["coverage"] < 0.7
    assert np.abs(claimed - rates).max() < min(0.12, np.abs(among_candidates - rates).max())
    assert claimed.tolist() == sw.diagnostics.inclusion_probabilities(sw.fit(model)).values.tolist()


def test_an_answer_that_leaves_structures_out_is_never_certain(rng):
    y = rng.normal(np.repeat([0, 9], 10))
    view = view_of(sw.fit(sw.models.graph_sparsity(y, nx.cycle_graph(20)), refine=False))
    assert np.isnan(view.coverage)
    assert (view.told(1.0), view.told(0.5)) == ("high", "0.50")


def test_many_faint_partitions_outweigh_one_clear_cluster(rng):
    Y = rng.normal(np.repeat([[0, 0], [2.2, 0]], 20, axis=0))
    priors = {"likelihood": "normal", "noise_prior": (50, 50), "slab_variance": 400}
    model = sw.models.clustering(Y, noise="spherical", **priors)
    fit, rate = sw.fit(model), (long_run(model, "labels").max(axis=1) == 0).mean()
    sizes = sw.diagnostics.size_probabilities(fit)
    among_candidates = fit["candidates"]["probability"][fit["candidates"]["size"] == 1].item()
    assert abs(sizes.sel(size=1) - rate) < 0.2 < among_candidates - rate
