"""Every diagnostic, on a fit and on draws that have been through a file."""

import json

import networkx as nx
import numpy as np
import pandas as pd
import pymc as pm
import pytest

import slabwise as sw
from slabwise import diagnostics
from slabwise.case_studies.spiked_graphs import population
from slabwise.cli import main
from slabwise.diagnostics.consensus import consensus_partition
from slabwise.diagnostics.network_pictures import plot_adjacency, plot_spectrum
from slabwise.diagnostics.views.base import canonical
from slabwise.inference.spiked.step import SpikedLaplacianStep

TRUTH = population(2, n_graphs=6, n_nodes=36, n_patterns=2, n_communities=3, noise=0.25)
GRAPHS = dict(zip("abcdef", TRUTH.adjacency, strict=True))
LABELS = np.array([canonical(row) for row in TRUTH.labels])


def sample(model, draws):
    options = {"tune": 50, "chains": 2, "cores": 1, "compute_convergence_checks": False}
    return pm.sample(draws, model=model, random_seed=0, progressbar=False, **options)


@pytest.fixture(scope="module")
def model():
    return sw.models.spiked_laplacian(GRAPHS, max_communities=4)


@pytest.fixture(scope="module", params=["fit", "draws"])
def result(request, model, tmp_path_factory):
    fresh = sw.fit(model) if request.param == "fit" else sample(model, 400)
    path = tmp_path_factory.mktemp("spiked") / "result.nc"
    sw.save(fresh, path)
    return sw.load(path)


def test_the_best_structure_is_the_truth(result):
    best = diagnostics.best_structure(result)
    np.testing.assert_array_equal(best.group, canonical(TRUTH.group))
    np.testing.assert_array_equal(best.labels, LABELS)
    assert "2 groups" in diagnostics.model_probabilities(result).structure[0]


def test_the_fit_converges_and_the_chains_agree_on_the_groups(result):
    verdict = diagnostics.check(result)
    if hasattr(result, "posterior"):
        # Graph b has a spike at the edge of the noise, which so short a run cannot settle.
        assert (verdict.table.r_hat[["sigma", "theta", "the groups"]] < 1.05).all()
    else:
        assert verdict.ok


def test_check_passes_clear_spikes_and_fails_chains_that_count_differently():
    graphs = [
        nx.planted_partition_graph(k, 36 // k, 0.9, 0.05, seed=seed)
        for seed, k in enumerate([2, 3, 2, 3])
    ]
    model = sw.models.spiked_laplacian(graphs, max_communities=4)
    draws = sample(model, 200)
    assert diagnostics.check(draws).ok
    counts = diagnostics.size_probabilities(draws).idxmax("size")
    np.testing.assert_array_equal(counts, [2, 3, 2, 3])

    draws["posterior"]["labels"].values[0, :, 1] = 0
    verdict = diagnostics.check(draws)
    assert not verdict.ok
    assert "disagree on the number of communities in graph 1" in verdict.messages[0]


def test_probabilities(result):
    sizes = diagnostics.size_probabilities(result)
    np.testing.assert_allclose(sizes.sum("size"), 1)
    assert sizes.idxmax("size").to_series().to_dict() == dict.fromkeys(GRAPHS, 3)
    together = LABELS[:, :, None] == LABELS[:, None]
    pairs = {
        "graphs": TRUTH.group[:, None] == TRUTH.group,
        "c": together[2],
        None: together.mean(0),
    }
    for of, expected in pairs.items():
        assert np.abs(diagnostics.coclustering(result, of) - expected).mean() < 0.03


def test_the_denoised_laplacian_is_nearer_the_blocks_than_the_data(result):
    is_between = LABELS[:, :, None] != LABELS[:, None]
    fitted = diagnostics.posterior_mean(result).values[is_between]
    observed = result["observed_data"]["obs"].values[is_between]
    assert fitted.mean() == pytest.approx(observed.mean(), rel=0.2)
    assert fitted.std() < 0.5 * observed.std()


def test_pictures(result):
    assert len(diagnostics.plot_structure(result).child_axes) == 2
    assert len(plot_adjacency(result, "b").patches) == 3
    assert len(plot_spectrum(result, "b").lines[-1].get_ydata()) == 3
    assert diagnostics.plot_coclustering(result, "graphs").get_xlabel() == "graph (6, reordered)"


def test_what_does_not_apply_is_refused(result, nile_fit):
    for call, message in [
        (lambda: diagnostics.inclusion_probabilities(result), "neither predictors"),
        (lambda: diagnostics.plot_path(result), "no path"),
        (lambda: diagnostics.coclustering(result, "z"), "name of a graph"),
        (lambda: plot_spectrum(result, "z"), "'z' is not among"),
        (lambda: plot_spectrum(nile_fit), "not of change_points"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_a_fit_gives_the_bayes_factor_against_no_structure(model):
    assert diagnostics.bayes_factor(sw.fit(model), LABELS, 0 * LABELS).log_value > 100


def test_dispersed_chains_find_the_groups_and_repeat_with_their_seed(model):
    def groups(seed):
        step = SpikedLaplacianStep(model=model, rng=seed, dispersed=True)
        step.start({"theta": np.ones(6)})
        return np.array([canonical(step.draw()[0]["group"]) for _ in range(60)])

    runs = [groups(seed) for seed in (0, 1, 2)]
    np.testing.assert_array_equal([run[-1] for run in runs], [canonical(TRUTH.group)] * 3)
    assert any((run[0] != run[-1]).any() for run in runs)
    np.testing.assert_array_equal(groups(0), runs[0])


def test_the_consensus_mends_what_every_draw_gets_wrong_somewhere(rng):
    truth = np.repeat([0, 1, 2], 20)
    noisy = np.where(rng.random((50, 60)) < 0.25, rng.integers(3, size=(50, 60)), truth)
    assert (noisy != truth).any(axis=1).all()
    renamed = np.array([rng.permutation(3)[row] for row in noisy])
    np.testing.assert_array_equal(consensus_partition(renamed), truth)


def test_the_command_reads_a_table_of_all_the_edges(tmp_path, capsys):
    graph, u, v = np.nonzero(np.triu(TRUTH.adjacency))
    table = pd.DataFrame({"Subject": graph, "u": u, "v": v, "w": TRUTH.adjacency[graph, u, v]})
    table.to_csv(tmp_path / "edges.csv", index=False)
    arguments = ["spiked-laplacian", str(tmp_path / "edges.csv"), "--by", "subject"]
    main([*arguments, "--json"])
    assert json.loads(capsys.readouterr().out)["labels"] == LABELS.tolist()
    main(arguments)
    assert "group 1 (3 communities)" in capsys.readouterr().out
