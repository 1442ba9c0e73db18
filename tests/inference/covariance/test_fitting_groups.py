from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from scipy.special import softmax
from support import covariance_oracle as oracle

import slabwise as sw
from slabwise.case_studies.variable_groups import BALANCED, noisy_blocks
from slabwise.diagnostics import best_structure, check, compare_partitions, model_probabilities
from slabwise.inference.covariance import newton
from slabwise.models import variable_clustering

TRUTH = [0, 0, 1, 1, 0, 2, 2, 1]


@pytest.fixture
def rows(rng):
    values = rng.normal(size=(400, 3))[:, TRUTH] + 0.8 * rng.normal(size=(400, 8))
    return pd.DataFrame(values, columns=list("abcdefgh"))


def labels_of(*data, **options):
    return best_structure(sw.fit(variable_clustering(*data, **options))).labels.values.tolist()


@pytest.mark.parametrize("settings", [{}, {"beta": 0.02, "standardize": False}])
def test_small_dependences_are_tolerated_where_the_basic_model_merges(settings):
    covariance, n, truth = noisy_blocks(BALANCED, 4_000_000, 0.01, seed=0)
    assert labels_of(covariance=covariance, n=n, **settings) == pd.factorize(truth)[0].tolist()
    assert labels_of(covariance=covariance, n=n, **{**settings, "beta": 0}) == [0] * 40


def test_the_personality_items_fall_into_their_traits():
    items = sw.load_example("bfi").dropna()
    assert compare_partitions(labels_of(items), [name[0] for name in items])["ami"] >= 0.85
    assert labels_of(items, beta=0) == [0] * 25


def test_the_genes_fall_into_two_pathways(data_folder):
    genes = pd.read_csv(data_folder / "ecoli_genes.csv")
    assert labels_of(genes, likelihood="normal") == [0] * 6 + [1] * 5


@pytest.mark.parametrize(("n", "d", "beta"), [(200, 5, None), (100, 20, None), (1000, 20, 0)])
def test_pure_noise_stays_apart(rng, n, d, beta):
    assert labels_of(rng.normal(size=(n, d)), beta=beta) == list(range(d))


def test_few_variables_get_the_exact_posterior_of_the_basic_model(rows):
    few = rows.iloc[:10, :4]
    centred = ((few - few.mean()) / few.std(ddof=0)).values
    expected = [oracle.sequential_evidence(centred, g) for g in oracle.partitions_of([0, 1, 2, 3])]
    table = model_probabilities(sw.fit(variable_clustering(few, beta=0, partition_prior="uniform")))
    np.testing.assert_allclose(table.probability, np.sort(softmax(expected))[::-1])
    assert table.attrs["probabilities"].startswith("exact")


def test_the_search_finds_what_enumeration_finds():
    every = list(oracle.partitions_of(list(range(7))))
    for seed in range(4):
        covariance, n, _ = noisy_blocks((3, 2, 1, 1), 25, 0.2, seed)
        options = {"covariance": covariance, "n": n, "beta": 0, "partition_prior": "uniform"}
        assert labels_of(**options) == labels_of(**options, partitions=every)


def test_units_offsets_row_order_and_the_form_of_the_input_change_nothing(rows):
    expected = model_probabilities(sw.fit(variable_clustering(rows)))
    changed = rows[::-1] * [1e-6, 1, 1e9, 1, 1e-9, 1, 1, 1] + [0, 1e9, 0, 0, 0, 0, 0, 0]
    matrices = [{"covariance": matrix, "n": 400} for matrix in (changed.cov(), rows.corr())]
    for options in [{"data": changed}, *matrices]:
        table = model_probabilities(sw.fit(variable_clustering(**options)))
        assert table.structure[0] == "a, b, e | c, d, h | f, g"
        np.testing.assert_allclose(table.probability[:3], expected.probability[:3], rtol=1e-3)


def test_more_variables_than_rows(rng):
    truth = np.arange(100) % 2
    data = rng.normal(size=(20, 2))[:, truth] + 0.3 * rng.normal(size=(20, 100))
    fit = sw.fit(variable_clustering(data), penalties=[0.01])
    assert check(fit).ok
    assert not (sw.diagnostics.coclustering(fit).values > 0.5)[truth[:, None] != truth].any()


def test_duplicates_go_together_and_constants_stand_alone(rows):
    with pytest.warns(UserWarning, match="'zero', 'one'"):
        model = variable_clustering(rows.assign(zero=0, twin=rows.f, one=1))
    fit = sw.fit(model)
    labels = best_structure(fit).labels.to_series()
    assert labels.twin == labels.f
    assert labels.value_counts()[labels[["zero", "one"]]].tolist() == [1, 1]
    alone = model_probabilities(sw.fit(variable_clustering(rows.assign(twin=rows.f))))
    assert model_probabilities(fit).probability[0] == pytest.approx(alone.probability[0])
    assert len(sw.diagnostics.plot_structure(fit).patches) == labels.max() + 1


def test_only_the_given_hypotheses_are_compared(rows):
    table = model_probabilities(sw.fit(variable_clustering(rows[:15], partitions=[[0] * 8, TRUTH])))
    assert set(table["size"]) == {1, 3}
    np.testing.assert_allclose(table.probability, softmax(table.log_evidence))


def test_a_failing_lasso_does_not_fail_the_fit(rows, monkeypatch):
    def fail(*arguments, **options):
        raise FloatingPointError("Non SPD result")

    monkeypatch.setattr("sklearn.covariance.graphical_lasso", fail)
    fit = sw.fit(variable_clustering(rows))
    assert best_structure(fit).labels.values.tolist() == TRUTH
    assert fit["path"].attrs["failed"] == 12


def test_the_fit_is_repeatable_and_compiles_nothing(rows, monkeypatch):
    model = variable_clustering(rows)
    monkeypatch.setattr(type(pytensor.compile.get_default_mode().linker), "make_thunk", None)
    with ThreadPoolExecutor(2) as executor:
        tables = [model_probabilities(sw.fit(model, executor=each)) for each in (None, executor)]
    pd.testing.assert_frame_equal(*tables)


def test_both_mode_finders_and_chib_serve_a_fit(rows):
    model = variable_clustering(rows[["a", "b", "c"]][:30], partitions=[[0, 0, 1], [0, 0, 0]])
    newtons, admms = (model_probabilities(sw.fit(model, mode=name)) for name in ("newton", "admm"))
    np.testing.assert_allclose(newtons.log_evidence, admms.log_evidence, atol=1e-4)
    fit = sw.fit(model, evidence="chib", chib_draws=2000)
    table = model_probabilities(fit)
    assert "Chib" in table.attrs["probabilities"]
    assert "variational" in newtons.attrs["probabilities"]
    assert 0 < np.abs(table.log_evidence - newtons.log_evidence).max() < 1
    assert sw.diagnostics.bayes_factor(fit, 0, 1).log_error == np.hypot(*table.log_evidence_mcse)


def test_what_did_not_converge_is_reported(rows, monkeypatch):
    model = variable_clustering(covariance=rows.corr(), n=10**6, partitions=[TRUTH])
    with pytest.warns(UserWarning, match="very few draws"):
        assert not check(sw.fit(model, evidence="chib", chib_draws=400)).ok
    monkeypatch.setattr(newton, "_MAX_ITERATIONS", 1)
    with pytest.warns(UserWarning, match="mode did not converge"):
        assert not check(sw.fit(model)).ok


def test_new_data_is_honoured_and_a_changed_model_refused(rows):
    model = variable_clustering(rows)
    pm.set_data({"scatter": 400 * np.eye(8)}, model)
    assert model_probabilities(sw.fit(model)).structure[0] == "all apart"
    with pytest.raises(ValueError, match="'labels' was added, removed or fixed"):
        sw.fit(pm.do(model, {"labels": np.zeros(8, "int32")}))
    pm.set_data({"scatter": -400 * np.eye(8)}, model)
    with pytest.raises(ValueError, match="positive semi-definite"):
        sw.fit(model)


def test_vary_beta_refines_the_groups_and_leaves_the_model_alone(rows):
    model = variable_clustering(covariance=rows.corr(), n=10**6, beta=0.01)
    table = sw.vary_beta(model, [0.01, 0, 0.5])
    assert table["size"].tolist() == [1, 3, 8]
    assert table.labels[0.01] == tuple(TRUTH)
    assert model["beta"].get_value() == 0.01
    with pytest.raises(ValueError, match="needs a variable_clustering model"):
        sw.vary_beta(sw.models.change_points([1, 2, 3]))
