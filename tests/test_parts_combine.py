"""Every structure, under every likelihood and beside every background that it takes."""

import warnings
from itertools import product

import networkx as nx
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy.special import expit
from support.every_model import CASES, structure

import slabwise as sw
from slabwise import diagnostics, models
from slabwise.models import change_points
from slabwise.models.likelihoods import WITH_LINK

LIKELIHOODS = ["auto", "normal", "student", *WITH_LINK]
TIME = np.arange(96)
STEP = 2.5 * (TIME >= 48) - 1.25
X = pd.DataFrame(np.random.default_rng(0).normal(size=(96, 4)), columns=list("abcd"))
WAVE = 0.6 * np.sin(np.pi * TIME / 4)
BOTH = {"slope": True, "season": 8}
BESIDE, SITES = {"covariates": X[["a"]]}, np.tile(list("uvwxyz"), 16)
PLACES = np.indices((12, 8)).reshape(2, -1).T


def observed(likelihood, linear, rng):
    """Return the data, and the keyword for their sizes. The default gets outliers."""
    if likelihood == "bernoulli":
        return rng.binomial(80, expit(linear)), {"trials": 80}
    if likelihood in WITH_LINK:
        return WITH_LINK[likelihood].draw(rng, 60 * np.exp(linear), 1.0, 0.02), {}
    y = linear + 0.15 * (rng.standard_t(2, 96) if likelihood == "student" else rng.normal(size=96))
    y[[9, 30, 77]] += (likelihood == "auto") * np.array([8, -6, 9])
    return y, {}


def on_ring(y, **options):
    return models.graph_sparsity(y, nx.circulant_graph(96, [1, 2]), **options)


def on_map(y, **options):
    return models.graph_sparsity(y, positions=PLACES, **options)


def on_design(y, **options):
    return models.graph_sparsity(y, nx.path_graph(4), X.values, **options)


def as_image(y, **options):
    return models.image_segments(y.reshape(12, 8), **options)


def sparse(y, **options):
    return models.sparse_regression(X, y, **options)


def by_site(y, **options):
    return models.sparse_regression("y ~ a + b + (1 | site)", X.assign(y=y, site=SITES), **options)


def disjunct(y, **options):
    return models.disjunct_regression(X, y, delta=0.1, **options)


# The builder, the link of the mean, the background's keywords, and the true labels.
CELLS = {
    "changes": (change_points, STEP, {}, TIME >= 48),
    "changes, slope": (change_points, STEP + TIME / 96 - 0.5, {"slope": True}, TIME >= 48),
    "changes, season": (change_points, STEP + WAVE, {"season": 8}, TIME >= 48),
    "changes, both": (change_points, STEP + WAVE + TIME / 96, BOTH, TIME >= 48),
    "changes, covariate": (change_points, STEP + X.a.values / 3, BESIDE, TIME >= 48),
    "changes, drift": (change_points, STEP + np.sin(TIME / 6) / 3, {"drift": True}, TIME >= 48),
    "regions": (on_ring, STEP, {}, TIME >= 48),
    "regions, covariate": (on_ring, STEP + X.a.values / 3, BESIDE, TIME >= 48),
    "regions, surface": (on_map, STEP + PLACES[:, 1] / 8, {"smooth": True}, TIME >= 48),
    "regions of coefficients": (on_design, X.values @ [0, 0, 0.6, 0.6], {}, [0, 0, 1, 1]),
    "image": (as_image, STEP, {}, TIME >= 48),
    "steps": (models.isotonic, STEP, {}, TIME >= 48),
    "steps down": (models.isotonic, -STEP, {"increasing": False, "x": TIME // 4}, TIME >= 48),
    "subset": (sparse, 0.8 * X.b.values, {}, [0, 1, 0, 0]),
    "subset, forced": (sparse, X.values @ [0, 0.8, 0, 0.5], {"always": ["d"]}, [0, 1, 0, 1]),
    "subset, groups": (by_site, 0.8 * X.b.values + TIME % 6 / 5, {}, [0] + [1] * 7),
    "large effects": (disjunct, 0.8 * X.b.values, {}, [0, 1, 0, 0]),
    "large, forced": (disjunct, X.values @ [0, 0.8, 0, 0.5], {"always": ["d"]}, [0, 1, 0, 1]),
}


@pytest.mark.parametrize(("cell", "likelihood"), list(product(CELLS, LIKELIHOODS)))
def test_a_cell_fits_and_samples(cell, likelihood, rng):
    build, linear, background, truth = CELLS[cell]
    y, sizes = observed(likelihood, linear, rng)
    if build is as_image and sizes:
        # An image has no trials, so its outcomes must be nearly sure.
        y, sizes = rng.binomial(1, expit(6 * linear)), {}
    model = build(y, likelihood=likelihood, **sizes, **background)
    quietly = {"progressbar": False, "compute_convergence_checks": False}
    draws = pm.sample(100, tune=50, chains=1, model=model, random_seed=1, **quietly)
    for result in (sw.fit(model), draws):
        (labels,) = structure(result).values()
        assert np.ravel(labels).tolist() == list(truth)


@pytest.mark.parametrize(
    ("cell", "likelihood"), [("subset, groups", "ordinal"), ("large, forced", "survival")]
)
def test_a_regression_takes_a_transformation_model(cell, likelihood, rng):
    build, linear, background, truth = CELLS[cell]
    ranks, times = (
        np.digitize(rng.logistic(4 * linear), [-2, 0, 2, 4]),
        rng.exponential(np.exp(-2 * linear)),
    )
    model = build(ranks if likelihood == "ordinal" else times, likelihood=likelihood, **background)
    (labels,) = structure(sw.fit(model)).values()
    assert np.ravel(labels).tolist() == list(truth)


@pytest.mark.parametrize("likelihood", WITH_LINK)
@pytest.mark.parametrize("part", ["memory", "variances", "skew"])
def test_a_link_refuses_the_parts_of_additive_noise(part, likelihood):
    with pytest.raises(ValueError, match=part):
        change_points(np.ones(20), likelihood=likelihood, **{part: True})


@pytest.mark.parametrize(
    "name",
    sorted(CASES.keys() - {"convex_biclustering", "variable_clustering", "spiked_laplacian"}),
)
def test_data_that_are_set_give_the_answer_of_a_model_built_on_them(name, rng):
    case = CASES[name]
    other = 300 * case.table + 1e3 + 30 * rng.normal(size=case.values.shape)
    other.iloc[3] += 9e3 * (name not in ("sparse_regression", "disjunct_regression"))
    built, model = case.build(other), case.build(case.table)
    given = {key: built[key].get_value() for key in ("y", "X", "delta") if key in built.named_vars}
    pm.set_data(given, model=model)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        fits = sw.fit(model), sw.fit(built)
    assert structure(fits[0]) == structure(fits[1])
    for ask in (diagnostics.assumptions, diagnostics.model_probabilities):
        np.testing.assert_allclose(*(ask(fit).probability for fit in fits), atol=1e-6)
