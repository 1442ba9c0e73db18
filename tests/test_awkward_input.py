"""Each kind of awkward input in the manual, on every model that it applies to."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from support.every_model import CASES, structure

import slabwise as sw
from slabwise import models
from slabwise.diagnostics import best_structure, inclusion_probabilities
from slabwise.models.inputs import limits

# Awkward data often are a misfit. That is judged in test_criticism.py.
pytestmark = pytest.mark.filterwarnings("ignore:(The model does not suit|y has two outcomes)")
ON_VALUES = [name for name, case in CASES.items() if case.takes_gaps]
REGRESSIONS = ["sparse_regression", "disjunct_regression"]
ON_ROWS = [*REGRESSIONS, "clustering", "variable_clustering"]


def fit(name, table):
    return sw.fit(CASES[name].build(table))


def regression(name, X, y, **options):
    options |= {"delta": 0.3} if name == "disjunct_regression" else {}
    return sw.fit(getattr(models, name)(X, y, **options))


def split(name):
    table = CASES[name].table
    return table.drop(columns="c0"), table["c0"]


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("kind", [int, "Int64", bool])
def test_integers_and_booleans_are_read_as_floats(name, kind):
    table = CASES[name].table
    whole = table > table.median(axis=None) if kind is bool else (100 * table).round().astype(kind)
    ours, expected = (best_structure(fit(name, each)) for each in (whole, whole.astype(float)))
    assert ours.equals(expected)


@pytest.mark.parametrize(
    "name", [name for name in CASES if name not in ("graph_sparsity", "variable_clustering")]
)
def test_dates_label_the_result_and_its_picture(name):
    table = CASES[name].table
    table.index = pd.date_range("2020-01-01", periods=len(table), name="day")
    if name == "spiked_laplacian":
        table.columns = table.index
    result = fit(name, table)
    assert any(table.index.equals(index) for index in best_structure(result).indexes.values())
    assert sw.diagnostics.plot_structure(result).has_data()


@pytest.mark.parametrize("name", CASES)
def test_names_stay_text_in_pictures_and_saved_files(name, tmp_path):
    table = CASES[name].table.rename(
        index={"r1": "$\\bad{$ [red]"}, columns={"c2": "$\\bad{$ [red]"}
    )
    if name == "spiked_laplacian":
        table.columns = table.index
    graph = nx.path_graph(table.index)
    model = (
        models.graph_sparsity(table, graph)
        if name == "graph_sparsity"
        else CASES[name].build(table)
    )
    sw.save(sw.fit(model), tmp_path / "fit.nc")
    result = sw.load(tmp_path / "fit.nc")
    assert any("$\\bad{$ [red]" in index for index in best_structure(result).indexes.values())
    for plot in (sw.diagnostics.plot_structure, sw.diagnostics.plot_model_probabilities):
        plot(result).figure.canvas.draw()


@pytest.mark.parametrize("name", ON_VALUES)
@pytest.mark.filterwarnings("ignore:Y is constant")
def test_a_constant_is_one_piece(name):
    found = structure(fit(name, 0 * CASES[name].table + 0.1))
    assert {label for labels in found.values() for label in labels} == {0}


@pytest.mark.parametrize("name", ON_VALUES)
def test_a_signal_without_noise_gives_its_exact_pieces(name):
    table = CASES[name].table
    noisy = fit(name, table)
    exact = pd.DataFrame(best_structure(noisy).fitted.values.round(), table.index, table.columns)
    result = fit(name, exact)
    assert structure(result) == structure(noisy)
    np.testing.assert_allclose(
        sw.diagnostics.posterior_mean(result).values.reshape(exact.shape), exact, atol=1e-3
    )


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.filterwarnings("ignore:.* is constant in")
def test_a_row_or_a_column_of_zeros_works(name, axis):
    table = CASES[name].table
    if axis or name == "spiked_laplacian":
        table.iloc[:, -1] = 0
    if not axis or name == "spiked_laplacian":
        table.iloc[-1] = 0
    result = fit(name, table)
    verdict = sw.diagnostics.check(result)
    assert verdict.converged
    # A column without noise does contradict a model that gives all columns the same.
    assert {each.name for each in verdict.misfits} <= ({"spread", "tails"} if axis else set())
    assert all(np.isfinite(values).all() for values in best_structure(result).values())


@pytest.mark.parametrize(
    "name", sorted(set(CASES) - {"isotonic", "graph_sparsity", "spiked_laplacian"})
)
def test_more_columns_than_rows_work(name, rng):
    table = pd.DataFrame(rng.normal(size=(6, 9))).add_prefix("c")
    result = fit(name, table)
    table = sw.diagnostics.model_probabilities(result)
    assert table.probability.sum() == pytest.approx(np.nan_to_num(table.attrs["coverage"], nan=1))
    assert all(np.isfinite(values).all() for values in best_structure(result).values())


@pytest.mark.parametrize("name", ON_ROWS)
def test_incomplete_rows_are_counted_and_dropped_on_request(name):
    table = CASES[name].table
    table.iloc[[2, 5], -1] = np.nan

    def run(table, **options):
        if name in REGRESSIONS:
            return regression(name, table.drop(columns="c0"), table["c0"], **options)
        return sw.fit(getattr(models, name)(table, **options))

    with pytest.raises(ValueError, match=rf"'{table.columns[-1]}' \(2\).*missing=\"drop\""):
        run(table, missing="error")
    with pytest.warns(UserWarning, match=f"Dropped 2 of {len(table)} rows"):
        dropped = run(table, missing="drop")
    assert best_structure(dropped).equals(best_structure(run(table.dropna())))


@pytest.mark.parametrize("name", ON_ROWS)
def test_a_constant_column_is_named_and_set_aside(name):
    table = CASES[name].table
    with pytest.warns(UserWarning, match="constant in column 'flat'"):
        found = structure(fit(name, table.assign(flat=0.1)))
    ((key, labels),) = structure(fit(name, table)).items()
    last = {"clustering": [], "variable_clustering": [max(labels) + 1]}.get(name, [0])
    assert found == {key: labels + last}


@pytest.mark.parametrize("name", REGRESSIONS)
def test_the_rows_of_y_and_x_are_aligned_by_label(name):
    X, y = split(name)
    chances = (inclusion_probabilities(regression(name, each, y)) for each in (X, X[::-1]))
    np.testing.assert_allclose(*chances, atol=1e-9)
    with pytest.raises(ValueError, match="only y has 'r0'; only X has 'other'"):
        regression(name, X.rename(index={"r0": "other"}), y)
    with pytest.raises(ValueError, match=r"\(60, 5\) and y has shape \(59,\)"):
        regression(name, X, y.to_numpy()[1:])


@pytest.mark.parametrize("name", REGRESSIONS)
@pytest.mark.parametrize("kind", [object, "category"])
def test_text_becomes_indicators_and_identifiers_are_refused(name, kind):
    X, y = split(name)
    X["soil"] = pd.Series(["clay", "loam", "sand"] * 20, X.index, kind)
    chances = inclusion_probabilities(regression(name, X, y + 4 * (X.soil == "sand"))).to_series()
    assert chances["soil"] > 0.99 > chances["c1"]
    with pytest.raises(ValueError, match=r"'plot'.*identifier"):
        regression(name, X.assign(plot=X.index), y)


@pytest.mark.parametrize("name", REGRESSIONS)
def test_duplicate_predictors_share_their_probability(name):
    X, y = split(name)
    chances = inclusion_probabilities(regression(name, X.assign(twin=2 * X.c2), y)).to_series()
    assert chances["c2"] == pytest.approx(chances["twin"], abs=0.1)
    assert 0.4 < chances["c2"] < 0.95


def test_a_singular_covariance_works():
    table = CASES["variable_clustering"].table
    covariance = table.assign(twin=table.c0).cov()
    result = sw.fit(models.variable_clustering(covariance=covariance, n=len(table)))
    labels = best_structure(result).labels.to_series()
    assert labels["twin"] == labels["c0"] != labels["c5"]


def _on_graph(build, variable):
    """Return the labels of the nodes, for one of the arguments that take a graph."""
    return lambda graph, **options: pd.factorize(
        best_structure(sw.fit(build(graph, **options)))[variable].values.ravel()
    )[0].tolist()


NODES = CASES["biclustering"].table.iloc[4:12]
CLIQUES = nx.relabel_nodes(nx.barbell_graph(4, 0), dict(enumerate(NODES.index)))
TAKE_GRAPHS = {
    "graph_sparsity": _on_graph(lambda g, **k: models.graph_sparsity(NODES.c0, g, **k), "labels"),
    "product_graph": _on_graph(
        lambda g, **k: models.product_graph(NODES, g, "chain", **k), "row_labels"
    ),
    "convex_biclustering": _on_graph(
        lambda g: models.convex_biclustering(NODES, row_weights=g), "row_labels"
    ),
    "spiked_laplacian": _on_graph(models.spiked_laplacian, "labels"),
}
MATRIX, HALVES = nx.to_pandas_adjacency(CLIQUES), [0] * 4 + [1] * 4
on_graphs = pytest.mark.parametrize("name", TAKE_GRAPHS)


@on_graphs
@pytest.mark.parametrize(
    "graph",
    [
        MATRIX + np.eye(8),
        MATRIX + 1e-12 * np.triu(MATRIX),
        sparse.csr_array(MATRIX.to_numpy()),
        [*CLIQUES.edges, *CLIQUES.edges, *((b, a) for a, b in CLIQUES.edges), ("r4", "r4")],
    ],
    ids=["self-loops", "rounding", "sparse", "repeated edges"],
)
def test_harmless_blemishes_of_a_graph_change_nothing(name, graph):
    assert TAKE_GRAPHS[name](graph) == TAKE_GRAPHS[name](CLIQUES) == HALVES


@on_graphs
def test_nothing_fuses_across_components(name):
    graph = CLIQUES.copy()
    graph.remove_edges_from([*graph.edges("r4"), ("r7", "r8")])
    assert TAKE_GRAPHS[name](graph) == [0, 1, 1, 1, 2, 2, 2, 2]


@on_graphs
@pytest.mark.parametrize(
    ("graph", "message"),
    [
        (nx.DiGraph(CLIQUES.edges), "to_undirected"),
        (MATRIX * np.tri(8), r"not symmetric.*\(A \+ A.T\) / 2"),
        (-MATRIX, "negative"),
    ],
    ids=["directed", "asymmetric", "negative"],
)
def test_a_bad_graph_is_refused_with_the_way_out(name, graph, message):
    if name == "spiked_laplacian" and isinstance(graph, nx.DiGraph):
        assert TAKE_GRAPHS[name](graph) == TAKE_GRAPHS[name](graph.to_undirected())
        return
    with pytest.raises(ValueError, match=message):
        TAKE_GRAPHS[name](graph)


@pytest.mark.parametrize("name", ["graph_sparsity", "product_graph", "spiked_laplacian"])
@pytest.mark.parametrize("negative", ["clip", "abs", "keep"])
@pytest.mark.filterwarnings("ignore:.*Only their presence")
def test_negative_weights_are_taken_on_request(name, negative):
    signed = MATRIX.copy()
    signed.loc["r7", "r8"] = signed.loc["r8", "r7"] = -1
    assert TAKE_GRAPHS[name](signed, negative=negative) == HALVES


@pytest.mark.parametrize("name", ["graph_sparsity", "product_graph", "convex_biclustering"])
def test_a_graphs_nodes_are_aligned_with_the_data_by_label(name):
    order = ["r4", "r8", "r5", "r9", "r6", "r10", "r7", "r11"]
    assert TAKE_GRAPHS[name](MATRIX.loc[order, order]) == HALVES
    with pytest.raises(ValueError, match="'stranger'"):
        TAKE_GRAPHS[name](nx.relabel_nodes(CLIQUES, {"r4": "stranger"}))


@pytest.mark.parametrize("name", CASES)
def test_a_job_beyond_the_memory_is_refused_when_the_model_is_built(name, monkeypatch):
    monkeypatch.setattr(limits, "memory_limit", lambda: 100)
    with pytest.raises(ValueError, match=r"needs about .* GB, and the limit here is"):
        CASES[name].build(CASES[name].table)
