import networkx as nx
import numpy as np
import pytest
from scipy.special import softmax
from support import graph_oracle as oracle

import slabwise as sw
from slabwise import diagnostics


@pytest.fixture(scope="module")
def enumerated():
    """A fit of six points, with every labelling and its probability found independently."""
    y, graph = np.array([0.3, -0.4, 1.1, 2.9, 2.0, 3.4]), nx.path_graph(6)
    labellings = np.array(oracle.partitions(graph))
    evidences = np.array([oracle.log_evidence(y, graph, labels, 9, 2, 1) for labels in labellings])
    priors = [oracle.log_resistance_prior(graph, labels, 2, 1) for labels in labellings]
    fit = sw.fit(
        sw.models.change_points(
            y, likelihood="normal", slab_variance=9, noise_prior=(2, 1), cut_prior=(2, 1)
        )
    )
    covariances = [9 * oracle.deviation_covariance(graph, labels) for labels in labellings]
    means = [y.mean() + each @ np.linalg.solve(each + np.eye(6), y) for each in covariances]
    return fit, labellings, evidences, softmax(evidences + priors), np.array(means)


def test_the_averages_match_enumeration(enumerated):
    fit, labellings, _, probabilities, means = enumerated
    np.testing.assert_allclose(
        diagnostics.inclusion_probabilities(fit), probabilities @ np.diff(labellings)
    )
    np.testing.assert_allclose(
        diagnostics.size_probabilities(fit), np.bincount(labellings[:, -1], probabilities)
    )
    np.testing.assert_allclose(diagnostics.posterior_mean(fit), probabilities @ means)


def test_the_bayes_factor_is_a_ratio_of_evidences_however_the_structures_are_given(enumerated):
    fit, labellings, evidences, *_ = enumerated
    expected = evidences[(labellings == [0, 0, 0, 1, 1, 1]).all(axis=1)][0] - evidences[0]
    rank = diagnostics.model_probabilities(fit).structure.tolist().index("change at 3")
    for structure in (rank, "change at 3", [3], list("aaabbb")):
        factor = diagnostics.bayes_factor(fit, structure, [])
        assert (factor.log_value, factor.log_error) == (pytest.approx(expected), 0)
    assert float(factor) == pytest.approx(np.exp(expected))


@pytest.mark.parametrize(
    ("structure", "message"),
    [
        ([1880, 1910, 1940, 1950], "is not in this result"),
        ([1492], "1492 is not among"),
        (10**6, "Ranks run"),
    ],
)
def test_an_unknown_structure_is_refused(nile_fit, structure, message):
    with pytest.raises(ValueError, match=message):
        diagnostics.bayes_factor(nile_fit, structure, 0)


def test_the_table_is_ranked_says_what_it_is_and_holds_no_structure(nile_fit):
    table = diagnostics.model_probabilities(nile_fit)
    assert table.probability.is_monotonic_decreasing
    assert table.probability.sum() == pytest.approx(table.attrs["coverage"])
    assert table.structure.is_unique
    assert "no change" in set(table.structure)
    assert table.attrs["probabilities"] == "shares of the whole posterior"


def test_an_images_edges_name_their_pixels():
    image = np.zeros((4, 5))
    image[0, 4] = 1
    edges = diagnostics.inclusion_probabilities(
        sw.fit(sw.models.image_segments(image))
    ).to_dataframe()
    cut = edges[edges.inclusion_probability > 0.5].drop(columns="inclusion_probability")
    assert cut.to_numpy().tolist() == [[0, 3, 0, 4], [0, 4, 1, 4]]


def test_discoveries_count_predictors(rng):
    X = rng.normal(size=(50, 5))
    fit = sw.fit(sw.models.sparse_regression(X, X @ [4, -4, 0, 0, 0] + rng.normal(size=50)))
    assert diagnostics.discoveries(fit, [-1, 0, 1, 1, 1]) == (0.5, 0.25)
    with pytest.raises(ValueError, match=r"shape \(2,\)"):
        diagnostics.discoveries(fit, [1, 0])


def test_what_is_no_result_is_refused(nile):
    with pytest.raises(TypeError, match="not Model"):
        diagnostics.best_structure(sw.models.change_points(nile))


def test_a_size_that_was_scored_but_never_drawn_can_be_selected(nile):
    # A drift would explain the fall now and then, without a change.
    nile_fit = sw.fit(sw.models.change_points(nile, memory=False))
    sizes = sw.diagnostics.size_probabilities(nile_fit)
    assert set(sizes["size"].values) >= set(nile_fit["candidates"]["size"].values)
    assert sizes.sel(size=1) < 0.001
