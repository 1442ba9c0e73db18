from itertools import product as pairs_of

import networkx as nx
import numpy as np
import pytest

import slabwise as sw
from slabwise.inference.core.model_reader import ModelReader
from slabwise.inference.structures.product import em
from slabwise.inference.structures.product.reading import read_product

pytestmark = pytest.mark.parametrize("product", ["cartesian", "kronecker"])
SIDES = [("chain", nx.cycle_graph(4)), ("star", "chain"), ("star", "star"), (None, "star")]
NAMES = ["chain, ring", "star, chain", "star, star", "none, star"]
SPIKE, SLAB = 0.2, 50.0


def relaxed(graphs, product, rng, **options):
    Y = rng.normal(size=(len(options.get("row_design", range(5))), 4))
    Y[2:, 2:] += 2
    Y[0, 1] = np.nan
    if product == "cartesian" and graphs[0] is not None:
        options["ratio"] = 3.0
    model = sw.models.product_graph(Y, *graphs, product=product, likelihood="normal", **options)
    problem = read_product(ModelReader(model))
    ties = em.ties_of(problem)
    kept = [rng.random(side.ends.shape[1]) for side in (ties.rows, ties.columns)]
    start = em.SoftProduct(rng.normal(size=(5, 4)), 0.0, 1.0, kept)
    return em.RelaxedProduct(problem, ties, SPIKE, SLAB), start


def edges_of_product(ties):
    """List each edge's difference, the sides' edges in it (-1 for a loop) and its weight."""
    cells = np.pad(np.eye(20).reshape(5, 4, 20), [(0, 1), (0, 1), (0, 0)])
    first, second = (
        [(-1, node, node) for node in range(side.n_nodes)]
        + [(edge, *ends) for edge, ends in enumerate(side.ends.T)]
        for side in (ties.rows, ties.columns)
    )
    found = []
    for (one, i, j), (other, k, h) in pairs_of(first, second):
        if min(one, other) < 0 <= max(one, other):
            found.append((cells[i, k] - cells[j, h], one, other, 1 / ties.ratio ** (one < 0)))
        elif ties.is_kronecker and one >= 0:
            found += [(cells[i, a] - cells[j, b], one, other, 1) for a, b in ((k, h), (h, k))]
    return map(np.array, zip(*found, strict=True))


@pytest.mark.parametrize("graphs", SIDES, ids=NAMES)
def test_a_step_is_the_papers_on_the_explicit_product(graphs, product, rng, monkeypatch):
    monkeypatch.setattr(em, "_SOLVED", 1e-12)
    model, state = relaxed(graphs, product, rng)
    D, one, other, weights = edges_of_product(model.ties)
    resistances = weights * np.diag(D @ np.linalg.pinv(D.T * weights @ D) @ D.T)
    squares = weights * (D @ state.theta.ravel()) ** 2
    gains = (resistances * np.log(SLAB / SPIKE) - squares * (1 / SPIKE - 1 / SLAB)) / 2
    # The prior's odds are the same at two values of θ, and so cancel.
    moved, flat = (model.expect(each) for each in (state, state._replace(theta=0 * state.theta)))
    if graphs[0] is not None:
        chances = np.append(state.kept[1], 1)[other]
        expected = np.bincount(one + 1, chances * (gains - resistances * np.log(SLAB / SPIKE) / 2))
        is_open = (flat.kept[0] < 1 - 1e-9) & (moved.kept[0] > 1e-20)
        odds = [
            np.log(each.kept[0][is_open] / (1 - each.kept[0][is_open])) for each in (moved, flat)
        ]
        np.testing.assert_allclose(odds[0] - odds[1], expected[1:][is_open], atol=1e-4)
    down, along, across = model.ties.resistances
    for edge, totals in ((one, down.sum(1) + across.sum(1)), (other, along.sum(0) + across.sum(0))):
        np.testing.assert_allclose(totals, np.bincount(edge + 1, resistances)[1:], atol=1e-9)

    kept = np.append(state.kept[0], 1)[one] * np.append(state.kept[1], 1)[other]
    ties = np.pad(D.T * weights * (kept / SPIKE + (1 - kept) / SLAB) @ D, (0, 1))
    problem = model.problem
    X = np.column_stack([np.eye(20), np.full(20, problem.has_intercept)])
    gram = X.T * problem.present.ravel() @ X + ties
    solved = np.linalg.lstsq(gram, X.T @ problem.sums.ravel())[0]
    found = model.maximise(state)
    np.testing.assert_allclose(np.append(found.theta, found.intercept), solved, atol=1e-6)


@pytest.mark.parametrize("graphs", SIDES, ids=NAMES)
def test_no_step_lowers_the_bound(graphs, product, rng):
    model, state = relaxed(graphs, product, rng, row_design=rng.normal(size=(12, 5)))
    bounds = [model.objective(state)]
    for step in (model.maximise, model.expect) * 5:
        bounds.append(model.objective(state := step(state)))
    assert np.diff(bounds).min() > -1e-8
    assert bounds[-1] > bounds[0] + 1


def test_the_path_alone_finds_clear_blocks(product, rng):
    Y = rng.normal(size=(16, 20))
    Y[6:, 12:] += 5
    model = sw.models.product_graph(Y, "chain", "chain", product=product, likelihood="normal")
    fit = sw.fit(model, refine=False)
    best = sw.diagnostics.best_structure(fit)
    assert best.row_labels.values.tolist() == [0] * 6 + [1] * 10
    assert best.column_labels.values.tolist() == [0] * 12 + [1] * 8
    assert sw.diagnostics.plot_path(fit).has_data()
    given = sw.fit(model, spike_variances=[0.05, 0.02])["path"]["spike_variance"]
    assert given.values.tolist() == [0.02, 0.05]
