"""What `check` advises can be done, and has not been done already."""

from functools import partial

import networkx as nx
import numpy as np
import pytest
from support.advice import advised

import slabwise as sw
from slabwise import models
from slabwise.diagnostics.views import view_of

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
_rng = np.random.default_rng(5)
X = _rng.normal(size=(60, 3))
MEANS = np.repeat([-1.0, 2.0], 30)
STEPS, COUNTS = _rng.normal(MEANS, 0.5), _rng.poisson(np.exp(MEANS + 1))
TABLE = _rng.normal(np.outer(MEANS[::3], [1, 1, 1, -1, -1, -1]), 0.5)
RING = nx.cycle_graph(60)

NOISES = [{}, {"likelihood": "normal"}, {"likelihood": "student"}]
LINKS = [{"likelihood": "poisson"}, {"likelihood": "negative_binomial"}]
PARTS = [{name: True} for name in ("slope", "memory", "variances", "skew")] + [{"season": 4}]
SETUPS = {
    "series": (partial(models.change_points, STEPS), NOISES + PARTS + [{"tolerance": 0.5}]),
    "counts": (partial(models.change_points, COUNTS), [{}, *LINKS, LINKS[0] | PARTS[0]]),
    "isotonic": (partial(models.isotonic, STEPS), NOISES),
    "image": (partial(models.image_segments, TABLE), NOISES),
    "wide image": (partial(models.image_segments, np.tile(TABLE, 2)), [{}, {"shading": True}]),
    "graph": (partial(models.graph_sparsity, STEPS, RING), NOISES),
    "map": (partial(models.graph_sparsity, COUNTS, RING), [{}, *LINKS]),
    "regression": (partial(models.sparse_regression, X, STEPS), NOISES),
    "regression of counts": (partial(models.sparse_regression, X, COUNTS), LINKS),
    "disjunct": (partial(models.disjunct_regression, X, STEPS, delta=0.1), NOISES),
    "clusters": (
        partial(models.clustering, TABLE[:, 2:4]),
        [*NOISES, {"shapes": "own"}, {"noise": "diagonal"}],
    ),
    "biclusters": (partial(models.biclustering, TABLE), NOISES),
    "convex": (partial(models.convex_biclustering, TABLE), [{}]),
    "variables": (partial(models.variable_clustering, TABLE), NOISES[:2]),
}
GENERAL = "size", "repeats", "borders", "skew", "spread", "memory", "drift"
FURTHER = {"variables": ("dependence",), "regression": ("curvature",)}


@pytest.mark.parametrize(
    ("name", "options"),
    [(name, options) for name, (_, each) in SETUPS.items() for options in each],
    ids=str,
)
def test_every_remedy_is_new_and_runs(name, options):
    build = SETUPS[name][0]
    view = view_of(sw.fit(build(**options)))
    misfits = [*GENERAL, *FURTHER.get(name, ()), *["tails"] * (options == NOISES[1])]
    remedies = {view.remedy(each) for each in misfits if each not in view.excused()}
    if name == "variables":
        remedies = {view.remedy(each) for each in ("dependence", "borders")}
    tried = []
    for remedy in remedies:
        assert "logarithm" not in remedy or view.observed.min() > 0
        for change in advised(remedy):
            assert not any(options.get(key) == value for key, value in change.items()), remedy
            assert not any(options.get(key) and value is True for key, value in change.items())
            if change not in tried:
                tried.append(change)
                assert sw.fit(build(**options | change))["best"].attrs["converged"]


@pytest.mark.parametrize(
    ("build", "y"),
    [
        (partial(models.sparse_regression, X), 1.0 * (X[:, 0] > STEPS)),
        (partial(models.sparse_regression, X), _rng.poisson(np.exp(1.5 * X[:, 0]))),
        (models.change_points, 1.0 * (X[:, 0] > STEPS)),
    ],
)
def test_an_advised_likelihood_takes_the_values(build, y):
    misfits = sw.diagnostics.check(sw.fit(build(y, likelihood="normal"))).misfits
    changes = [
        change
        for each in misfits
        if each.name in ("two values", "impossible values")
        for change in advised(each.message)
    ]
    assert changes
    for change in changes:
        assert sw.diagnostics.check(sw.fit(build(y, **change))).ok


def test_two_other_values_must_be_coded_first():
    fit = sw.fit(models.sparse_regression(X, 1.0 + (X[:, 0] > STEPS), likelihood="normal"))
    assert "Code them as 0 and 1" in str(sw.diagnostics.check(fit))
