"""Covariates, positions and the smooth surface."""

from itertools import combinations
from types import SimpleNamespace

import networkx as nx
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import special, stats
from sklearn.metrics import adjusted_rand_score
from support import graph_oracle as oracle
from support import linked_oracle
from support.graph_models import best_of, problem_of

import slabwise as sw
from slabwise import diagnostics
from slabwise.cli import main
from slabwise.inference.structures.graph.evidence import score
from slabwise.models.graphs import smooth
from slabwise.models.graphs.graph import grid
from slabwise.models.inputs.maps import nearest_neighbours

LATTICE = nx.convert_node_labels_to_integers(nx.grid_2d_graph(5, 6))
PLACES = np.indices((5, 6)).reshape(2, -1).T
ONE_REGION = {"positions": PLACES, "cut_prior": (1e9, 1)}
QUIETLY = {"chains": 1, "random_seed": 1, "quiet": True, "compute_convergence_checks": False}


def chance_of_surface(result):
    return diagnostics.assumptions(result).probability["smooth background"]


def log_evidence(model, y, x, labels, n_terms):
    """By dense algebra, with v1 = 4 and a noise prior of (3, 2)."""
    terms = smooth.terms_of_points(PLACES)[:, :n_terms] * model["smooth_scale"].get_value()
    shape = np.eye(30) + 4 * oracle.deviation_covariance(LATTICE, labels) + terms @ terms.T
    seen, flat = ~np.isnan(y[:, 0]), np.column_stack([np.ones(30), x])
    return oracle.log_t_density(y[seen], shape[np.ix_(seen, seen)], flat[seen], 3, 2)


def in_doubt(rng):
    x = rng.normal(size=30)
    y = rng.normal((0.42 * PLACES[:, 1] + x)[:, None], 1, (30, 2))
    y[7] = np.nan
    priors = {"slab_variance": 4, "noise_prior": (3, 2), "likelihood": "normal", "smooth": True}
    return sw.models.graph_sparsity(y, LATTICE, covariates=x, **ONE_REGION, **priors), y, x


@pytest.mark.parametrize("choice", [0, 1])
def test_the_evidence_is_that_of_dense_algebra(choice, rng):
    model, y, x = in_doubt(rng)
    for labels in (np.zeros(30, int), np.arange(30) // 12):
        found = score(problem_of(model).under(choice), labels).log_evidence
        assert found == pytest.approx(log_evidence(model, y, x, labels, 5 * choice))


def test_a_switch_in_doubt_has_its_exact_probability(rng):
    model, y, x = in_doubt(rng)
    logs = np.array([log_evidence(model, y, x, np.zeros(30, int), count) for count in (0, 5)])
    prior = special.softmax(np.log([0.6, 0.4]) - logs)
    pm.set_data({"smooth_switch_prior": [*prior, 0]}, model)
    fit, draws = sw.fit(model), pm.sample(4000, tune=20, model=model, **QUIETLY)
    assert chance_of_surface(fit) == pytest.approx(0.4, abs=1e-3)
    assert chance_of_surface(draws) == pytest.approx(0.4, abs=0.05)
    means = [diagnostics.posterior_mean(each) for each in (fit, draws)]
    np.testing.assert_allclose(*means, atol=0.08)


def test_regions_and_a_surface_in_their_place_share_the_posterior(rng):
    """On a ring, a prior that allows two regions at most leaves few enough partitions to sum."""
    ring, turns = nx.cycle_graph(26), np.linspace(0, 2 * np.pi, 26, endpoint=False)
    places, y = np.column_stack([np.cos(turns), np.sin(turns)]), rng.normal(4.0 * (turns < 3))
    priors = {"cut_prior": (1e4, 1), "partition_prior": "borders", "likelihood": "normal"}
    model = sw.models.graph_sparsity(y, ring, positions=places, smooth=True, **priors)
    arcs = [(0, 0), *combinations(range(1, 27), 2)]
    labellings = [1 * np.isin(range(26), range(*each)) for each in arcs]
    problems = [problem_of(model).under(choice) for choice in (0, 1)]
    logs = [special.logsumexp([sum(score(p, z)[:2]) for z in labellings]) for p in problems]
    pm.set_data({"smooth_switch_prior": [*special.softmax(np.log([0.6, 0.4]) - logs), 0]}, model)
    assert chance_of_surface(sw.fit(model)) == pytest.approx(0.4, abs=0.05)
    draws = pm.sample(3000, tune=20, model=model, **QUIETLY)
    assert chance_of_surface(draws) == pytest.approx(0.4, abs=0.05)


@pytest.mark.parametrize("light", ["plane", "bowl", "steps"])
def test_an_images_surface_does_not_outbid_nested_regions(light, rng):
    rows, columns = np.indices((24, 24))
    radii = np.hypot(rows - 4, columns - 8)
    means = {"plane": 0.2 * rows, "bowl": radii**2 / 50, "steps": 2.0 * (radii // 6)}[light]
    fit = sw.fit(sw.models.image_segments(rng.normal(means)))
    labels = diagnostics.best_structure(fit).labels.values.ravel()
    if light == "steps":
        assert adjusted_rand_score(means.ravel(), labels) > 0.7
    else:
        assert labels.max() == 0
        assert chance_of_surface(fit) > 0.99


def test_under_a_link_it_agrees_with_integration(rng):
    x = rng.normal(size=30)
    y, standard = rng.poisson(5 * np.exp(0.1 * PLACES[:, 1] + 0.3 * x)), stats.zscore(x)
    design = np.column_stack([np.full(30, 5), 2.5 * standard, smooth.terms_of_points(PLACES) / 2])

    def evidence(count):
        def log_density(points):
            means = y.mean() * np.exp((points @ design[:, :count].T).clip(-50, 50))
            return stats.norm.logpdf(points).sum(1) + stats.poisson.logpmf(y, means).sum(1)

        return linked_oracle.log_integral(log_density, count, rng, 20_000)

    options = {"likelihood": "poisson", "covariates": x, "slab_variance": 0.01}
    model = sw.models.graph_sparsity(y, LATTICE, **ONE_REGION, **options)
    prior = special.softmax(np.log([0.6, 0.4]) - [evidence(2), evidence(7)])
    pm.set_data({"smooth_switch_prior": [*prior, 0]}, model)
    assert chance_of_surface(sw.fit(model)) == pytest.approx(0.4, abs=0.05)


def test_a_border_is_found_beside_a_gradient_and_a_covariate(rng):
    places = pd.DataFrame(rng.random((300, 2)) * 1e4, [f"n{i}" for i in range(300)])
    east, north = places.to_numpy().T / 1e4
    soil = pd.Series(np.where(north + rng.normal(0, 0.1, 300) > 0.6, "sand", "clay"), places.index)
    inside = np.hypot(east - 0.6, north - 0.4) < 0.25
    y = pd.Series(rng.normal(5 * inside + 7 * east + 3 * (soil == "sand")), places.index)
    model = sw.models.graph_sparsity(y, positions=places[::-1], covariates=soil[::-1])
    for result in (sw.fit(model), pm.sample(100, tune=20, model=model, **QUIETLY)):
        best = diagnostics.best_structure(result)
        assert adjusted_rand_score(inside, best.labels) > 0.9
        assert best.effects.item() == pytest.approx(3, abs=0.5)
        assert chance_of_surface(result) > 0.99
        (effect,) = diagnostics.coefficients(result).itertuples()
        assert effect.lower < best.effects.item() < effect.upper < effect.lower + 1
        assert np.std(y - best.fitted) == pytest.approx(1, abs=0.15)
    dots = diagnostics.plot_structure(result).collections[-1]
    np.testing.assert_array_equal(dots.get_offsets(), places)


@pytest.mark.parametrize("shape", ["ramp", "bump", "nothing"])
def test_smooth_change_is_one_region_without_positions(shape, rng):
    graph = nx.random_geometric_graph(300, 0.11, seed=2)
    places = np.array([place for _, place in graph.nodes(data="pos")])
    means = {"ramp": 6 * places[:, 0], "bump": 8 * np.exp(-8 * ((places - 0.5) ** 2).sum(axis=1))}
    fit = sw.fit(sw.models.graph_sparsity(rng.normal(means.get(shape, np.zeros(300))), graph))
    assert diagnostics.best_structure(fit).labels.max() + 1 == nx.number_connected_components(graph)
    assert (chance_of_surface(fit) > 0.5) == (shape in means)


def test_a_wavy_surface_takes_waves_and_leaves_a_faint_region(rng):
    places = rng.random((500, 2))
    inside, waves = np.hypot(*(places - 0.5).T) < 0.25, 2 * np.sin(places @ [9, 6])
    regions, wavy = (
        sw.fit(sw.models.graph_sparsity(rng.normal(means), positions=places))
        for means in (1.5 * inside, waves)
    )
    assert adjusted_rand_score(inside, diagnostics.best_structure(regions).labels) > 0.8
    assert diagnostics.best_structure(wavy).labels.max() == 0
    assert np.std(diagnostics.posterior_mean(wavy) - waves) < 0.45


def test_communities_and_the_papers_model_have_no_surface(rng):
    blocks = nx.planted_partition_graph(2, 60, 0.12, 0.02, seed=0)
    for graph, options in ((blocks, {}), (nx.grid_2d_graph(10, 12), {"likelihood": "normal"})):
        model = sw.models.graph_sparsity(rng.normal(size=120), graph, **options)
        assert "smooth_switch" not in model.named_vars


def test_a_grids_terms_are_those_of_its_points():
    for shape in ((6, 7), (2, 9), (3, 4, 5)):
        own, points = smooth.terms_of_grid(np.array(shape)), np.indices(shape)
        same = smooth.terms_of_points(points.reshape(len(shape), -1).T)[:, : own.shape[1]]
        np.testing.assert_allclose(own @ own.T, same @ same.T, atol=1e-9)


def test_repeated_points_and_islands_are_joined(rng):
    points = np.repeat(rng.normal(size=(20, 2)) + 50 * (np.arange(20) % 2)[:, None], 9, axis=0)
    assert nearest_neighbours(points).n_components == 1


def test_a_libpysal_graph_gives_its_neighbours(rng):
    y, weights = rng.normal(6 * (PLACES[:, 1] > 2)), SimpleNamespace(neighbors=dict(LATTICE.adj))
    labels = best_of(sw.models.graph_sparsity(y, weights)).labels
    np.testing.assert_array_equal(labels, PLACES[:, 1] > 2)


@pytest.mark.parametrize("intercept", [False, True])
def test_beside_a_design_the_evidence_is_that_of_dense_algebra(intercept, rng):
    graph, labels, weights = nx.cycle_graph(6), np.arange(6) // 2, rng.uniform(0.2, 2, 14)
    X, Z, y = (rng.normal(1, 1, (14, count)) for count in (6, 2, 2))
    priors = {"slab_variance": 4, "noise_prior": (3, 2), "likelihood": "normal"}
    model = sw.models.graph_sparsity(y, graph, X, covariates=Z, intercept=intercept, **priors)
    shape = np.diag(1 / weights) + 4 * X @ oracle.deviation_covariance(graph, labels) @ X.T
    flat = np.column_stack([X.sum(axis=1), Z, np.ones((14, int(intercept)))])
    found = score(problem_of(model).reweighted(weights), labels).log_evidence
    assert found + np.log(weights).sum() == pytest.approx(
        oracle.log_t_density(y, shape, flat, 3, 2)
    )


@pytest.mark.parametrize("likelihood", ["auto", "poisson"])
def test_covariates_beside_a_design(likelihood, rng):
    X = pd.DataFrame(rng.normal(size=(150, 6)), rng.permutation(150) + 7)
    age = (X[0] + rng.normal(4, 1, 150)).rename("age")
    linear = X @ np.repeat([0.3, -0.3], 3) + 0.5 * age
    drawn = rng.normal(linear, 0.3) if likelihood == "auto" else rng.poisson(np.exp(linear))
    y, age.iloc[3] = pd.Series(drawn, X.index), np.nan
    options = {"covariates": age[::-1], "likelihood": likelihood, "missing": "drop"}
    with pytest.warns(UserWarning, match="Dropped 1 of 150"):
        model = sw.models.graph_sparsity(y, nx.path_graph(6), X, **options)
    results = sw.fit(model), pm.sample(500, tune=100, model=model, **QUIETLY)
    for best in map(diagnostics.best_structure, results):
        assert best.labels.values.tolist() == [0, 0, 0, 1, 1, 1]
        links = best.fitted if likelihood == "auto" else np.log(best.fitted)
        np.testing.assert_allclose(links, linear.drop(X.index[3]), atol=0.25)
        assert best.intercept == pytest.approx(0.5 * age.mean(), abs=0.1)
    own, drawn = (diagnostics.coefficients(each)[["mean", "lower", "upper"]] for each in results)
    np.testing.assert_allclose(own, drawn, atol=0.015)
    assert own["mean"].item() == pytest.approx(0.5, abs=0.06)
    assert not diagnostics.check(results[0]).misfits


def test_covariates_on_a_chain(rng):
    x = rng.normal(size=60)
    y = rng.normal(4 * (np.arange(60) >= 25) + 9 * x)
    model = sw.models.graph_sparsity(y, grid(1, 60), covariates=x)
    for result in (sw.fit(model), pm.sample(100, tune=20, model=model, **QUIETLY)):
        assert diagnostics.best_structure(result).labels.sum() == 35


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"graph": None}, "Give a graph, or the positions"),
        ({"positions": PLACES[1:]}, "29 rows, and there are 30 nodes"),
        ({"positions": 0 * PLACES}, "All the positions are the same"),
        ({"covariates": np.full(30, 0.1)}, "is constant on each connected part"),
        ({"covariates": np.outer(PLACES[:, 0], [1, 2])}, "follows from the others"),
        ({"covariates": np.where(PLACES[:, 0], 1, np.nan)}, "missing value at the node 0"),
        ({"smooth": True, "X": np.eye(30)}, "X= does not apply with smooth=True"),
        ({"covariates": PLACES[1:], "X": np.eye(30)}, "covariates has 29 rows, and X 30"),
        ({"covariates": PLACES[:, 0] / 3, "X": np.diag(PLACES[:, 0])}, "from the sum of X"),
    ],
)
def test_bad_input_is_named(options, message, rng):
    with pytest.raises(ValueError, match=message):
        sw.models.graph_sparsity(rng.normal(size=30), **{"graph": LATTICE} | options)


def test_the_command_takes_positions_and_covariates(rng, tmp_path, capsys):
    table = pd.DataFrame(PLACES, columns=["north", "east"]).assign(age=rng.normal(size=30))
    table["rate"] = rng.normal(20 * (table.east > 2) + 5 * table.age)
    table.rename_axis("node").to_csv(path := tmp_path / "map.csv")
    flags = "--position north --position east --covariate age --no-smooth".split()  # noqa: SIM905
    assert main(["graph-sparsity", str(path), *flags]) == 0
    assert "2 regions" in capsys.readouterr().out
