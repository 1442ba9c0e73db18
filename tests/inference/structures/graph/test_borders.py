"""Large, faint regions, the doubt about their borders, and volumes."""

import networkx as nx
import numpy as np
import pymc as pm
import pytest
from scipy import special
from sklearn.metrics import adjusted_rand_score
from support import graph_oracle as oracle
from support.graph_models import best_of, problem_of

import slabwise as sw
from slabwise import diagnostics
from slabwise.inference.core.candidates import Candidates
from slabwise.inference.core.solver import solve
from slabwise.inference.core.work import Work
from slabwise.inference.structures.graph.boundary_cut import without_fragments
from slabwise.inference.structures.graph.solver import Partitions
from slabwise.inference.structures.graph.wandering import wander
from slabwise.models.graphs.graph import grid
from slabwise.models.graphs.partition_prior import PartitionPrior

QUIETLY = {"chains": 1, "random_seed": 1, "quiet": True, "compute_convergence_checks": False}


def disc(side):
    return np.hypot(*(np.indices((side, side)) / side - 0.45)) < 0.33


@pytest.mark.parametrize(("side", "contrast"), [(60, 1.1), (150, 0.7)])
def test_a_large_faint_region_is_found_however_the_image_is_turned(side, contrast, rng):
    y = rng.normal(contrast * disc(side))
    for turn in (np.asarray, np.transpose, np.flipud):
        labels = turn(best_of(sw.models.image_segments(turn(y))).labels.values)
        assert labels.max() == 1
        assert adjusted_rand_score(labels.ravel(), disc(side).ravel()) > 0.85


def test_the_search_finds_a_faint_region_of_few_cells(rng):
    shortfalls, truth = [], disc(20)
    for _ in range(8):
        model = sw.models.image_segments(rng.normal(1.4 * truth), shading=False)
        alone, told = (
            solve(Partitions(problem_of(model)), Work(), known).candidates.best.log_posterior
            for known in ([], [1 * truth.ravel()])
        )
        shortfalls.append(told - alone)
    assert np.mean(shortfalls) < 1.5


def test_a_thin_place_does_not_spoil_the_rest_of_a_redrawn_border():
    labels = np.tile(np.repeat(range(3), [3, 2, 4]), (9, 1))
    graph, redrawn = grid(9, 9), labels.copy()
    redrawn[1, 2], redrawn[6, 3:5] = 1, 0
    mended = without_fragments(graph, labels.ravel(), redrawn.ravel()).reshape(9, 9)
    assert np.argwhere(mended != labels).tolist() == [[1, 2]]


def test_wandering_borders_agree_with_enumeration(rng):
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(3, 4))
    start, y = 1 * (np.arange(12) % 4 > 1), rng.normal(1.5 * (np.arange(12) % 4 > 1))
    problem = problem_of(sw.models.graph_sparsity(y, graph, slab_variance=9, noise_prior=(9, 9)))
    best, edges = Candidates(Partitions(problem).score).visit(start, "search"), problem.graph.edges
    levels, noise, _ = best.score.estimates
    sides = np.array(list(np.ndindex(*[2] * 12)))
    sides = np.array([e for e in sides if problem.graph.connected_pieces(e).max() == 1])
    cuts = sides[:, edges[:, 0]] != sides[:, edges[:, 1]]
    logs = -((problem.data.values[:, 0] - levels[sides, 0]) ** 2).sum(axis=1) / noise / 2
    logs += [oracle.log_borders_prior(graph, each, 11, 1) for each in sides]
    chances, found = special.softmax(logs), wander(problem, best)
    np.testing.assert_allclose(found.inclusion, chances @ cuts, atol=0.03)
    np.testing.assert_allclose(found.levels[:, 0], chances @ levels[sides, 0], atol=0.03)
    assert found.entropy == pytest.approx(-np.log(chances[(sides == start).all(1)][0]), abs=0.2)


def test_the_entropy_of_a_long_border_is_that_of_its_transfer_matrix(rng):
    heights, y = np.arange(1, 8), rng.normal(1.5 * (np.arange(8) > 3), size=(120, 8))
    problem = problem_of(model := sw.models.image_segments(y, shading=False))
    start = best_of(model).labels.values.ravel()
    best = Candidates(Partitions(problem).score).visit(start, "search")
    (levels, noise, _), prior = best.score.estimates, problem.partition_prior
    # Borders without overhangs, as paths of one height for each row.
    price = prior.mean_price(prior.priced_length(start))
    rows, costs = 1 * (np.arange(8) >= heights[:, None]), price * prior.resistances
    across, down = costs[: 120 * 7].reshape(120, 7), costs[120 * 7 :].reshape(119, 8)
    own = -((problem.data.values.reshape(120, 1, 8) - levels[rows, 0]) ** 2).sum(2) / noise / 2
    own, total = own - across, np.zeros(7)
    for row in range(119):
        steps = (rows[:, None] != rows) @ down[row]
        total = special.logsumexp(total + own[row] - steps, axis=1)
    of_best = ((problem.data.values - levels[start]) ** 2).sum() / noise / 2
    of_best += costs @ (problem.graph.differences(start) != 0)
    exact = special.logsumexp(total + own[-1]) + of_best.item()
    assert exact > 10
    assert wander(problem, best).entropy == pytest.approx(exact, rel=0.15)


def test_a_large_fit_has_the_samplers_doubt(rng):
    model = sw.models.image_segments(rng.normal(2.0 * disc(70)), shading=False)
    fit, draws = sw.fit(model), pm.sample(1500, tune=20, model=model, **QUIETLY)
    assert "marginals" in fit
    own, drawn = (diagnostics.inclusion_probabilities(each).values for each in (fit, draws))
    in_doubt = (drawn > 0.1) & (drawn < 0.9)
    assert in_doubt.sum() > 100
    assert np.abs(own - drawn)[in_doubt].mean() < 0.05
    sizes = [diagnostics.size_probabilities(each).sel(size=2) for each in (fit, draws)]
    np.testing.assert_allclose(*sizes, atol=0.05)


def test_a_volume_may_have_channels_along_any_axis(rng):
    box = np.pad(np.ones((4, 5, 6)), 2)
    y = rng.normal(np.multiply.outer([4, -3], box))
    with pytest.raises(ValueError, match="too long to be colour"):
        sw.models.image_segments(y[0])
    for data, axis in ((y[0], None), (y, 0)):
        model = sw.models.image_segments(data, channel_axis=axis)
        for result in (sw.fit(model), pm.sample(60, tune=10, model=model, **QUIETLY)):
            assert np.mean(diagnostics.best_structure(result).labels == box) > 0.99
            borders = diagnostics.inclusion_probabilities(result)
            assert borders.where(borders.source_plane != borders.target_plane).sum() > 55
            assert diagnostics.plot_structure(result).has_data()
            assert diagnostics.plot_inclusion(result).has_data()


def test_low_counts_are_taken_as_counts(rng):
    y = rng.poisson(0.2 + 2 * disc(32))
    best = best_of(sw.models.image_segments(y))
    assert best.labels.max() == 1
    assert np.mean(best.labels.values == disc(32)) > 0.95
    assert (
        "variance_function"
        in sw.models.graph_sparsity(y.ravel(), nx.grid_2d_graph(32, 32)).named_vars
    )
    rounded = rng.normal(3 + 4 * disc(32), 0.8).round().clip(0)
    for other, options in (
        (y, {"likelihood": "normal"}),
        (y / 2, {}),
        (rounded - rounded.min(), {}),
    ):
        assert "sigma" in sw.models.image_segments(other, **options).named_vars


def test_the_price_is_learned_from_the_share_that_is_cut():
    prior = PartitionPrior(grid(60, 60), "borders", 3599, 1)
    halves, stripes = np.arange(3600) // 1800, np.arange(3600) // 240
    dear, cheap = (prior.mean_price(prior.priced_length(each)) for each in (halves, stripes))
    length = prior.priced_length(stripes)
    assert dear == pytest.approx(np.log(4 * np.e), abs=0.01)
    assert cheap == pytest.approx(np.log((3599 - length) / length), abs=0.05)
    assert cheap < dear - 0.2


def test_photon_counts_are_drawn_as_rates(rng):
    model = sw.models.image_segments(rng.poisson(0.3 + 3 * disc(20)), likelihood="poisson")
    assert diagnostics.best_structure(fit := sw.fit(model)).labels.max() == 1
    assert diagnostics.plot_structure(fit).figure.axes[1].get_ylabel() == "fitted rate"
