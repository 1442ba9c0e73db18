from concurrent.futures import ThreadPoolExecutor
from itertools import product

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy.optimize import isotonic_regression
from support.graph_models import best_of, structure_of
from support.isotonic_models import problem_of

import slabwise as sw
from slabwise.case_studies.monotone_signals import ramp, staircase
from slabwise.inference.structures.monotone.evidence import score


def every_labelling(size):
    return (np.cumsum([0, *cuts]) for cuts in product([0, 1], repeat=size - 1))


@pytest.fixture
def warming(data_folder):
    return pd.read_csv(data_folder / "global_warming.csv", index_col=0)["anomaly"]


def test_the_warming_series_has_few_pieces(warming):
    fitted = best_of(sw.models.isotonic(warming)).fitted.values
    assert np.diff(fitted).min() >= 0
    assert 5 <= len(np.unique(fitted)) <= 10
    assert len(np.unique(isotonic_regression(warming).x)) > 20


def test_noise_and_a_fall_give_one_piece():
    sizes = [max(structure_of(sw.models.isotonic(ramp(200, 0, seed).y))) for seed in range(10)]
    assert sizes == [0] * 10
    with pytest.warns(UserWarning, match="Check the direction"):
        assert max(structure_of(sw.models.isotonic(ramp(200, -50, 0).y))) == 0


@pytest.mark.parametrize("seed", range(3))
def test_the_search_finds_the_best_of_all_partitions(seed):
    model = sw.models.isotonic(ramp(12, 9, seed).y)
    problem = problem_of(model)
    best = max(every_labelling(12), key=lambda labels: sum(score(problem, labels)[:2]))
    assert structure_of(model) == best.tolist()


@pytest.mark.filterwarnings("ignore:.*Check the direction")
def test_falls_do_not_distract_the_search_from_a_rise(rng):
    rise = np.repeat([0, 1], 300)
    y = rng.normal(4 * rise + np.resize(np.repeat([3, -3], 10), 600))
    best = best_of(sw.models.isotonic(y, likelihood="normal")).labels.values
    assert best[300] > best[299]


def test_a_long_staircase_scores_no_worse_than_its_truth():
    data = staircase(5000, 20, seed=1)
    model = sw.models.isotonic(data.y)
    best, problem = best_of(model), problem_of(model)
    truth = score(problem, pd.factorize(data.truth)[0])
    assert sum(score(problem, best.labels.values)[:2]) >= sum(truth[:2])
    assert np.mean((best.fitted.values - data.truth) ** 2) < 0.03


def test_the_path_alone_finds_clear_steps(rng):
    labels = np.repeat([0, 1, 2], 30)
    model = sw.models.isotonic(6 * labels + rng.normal(size=90))
    assert best_of(model, refine=False).labels.values.tolist() == labels.tolist()
    path = sw.fit(model, spike_variances=[0.1, 0.01])["path"]
    assert path["spike_variance"].values.tolist() == [0.01, 0.1]


def test_an_executor_changes_nothing():
    model = sw.models.isotonic(staircase(60, 2, seed=0).y)
    with ThreadPoolExecutor(2) as executor:
        assert best_of(model, executor=executor).identical(best_of(model))


def test_set_data_is_honoured():
    model = sw.models.isotonic([1.0, 1.1, 0.9, 5.0, 5.1, 4.9])
    pm.set_data({"y": [5.0, 5.1, 1.0, 1.1, 0.9, 1.0], "direction": -1.0}, model=model)
    assert structure_of(model.copy()) == [0, 0, 1, 1, 1, 1]


@pytest.mark.parametrize(
    "change",
    [{"spike_variance": 0.1}, {"direction": 2.0}, {"position": [0, 1, 2, 4]}, {"y": [np.inf] * 4}],
)
def test_data_that_cannot_be_honoured_is_refused_by_name(change):
    model = sw.models.isotonic([1.0, 1.1, 5.0, 5.1])
    pm.set_data(change, model=model)
    with pytest.raises(ValueError, match=next(iter(change))):
        sw.fit(model)


def test_an_added_variable_is_refused_by_name():
    with sw.models.isotonic([1.0, 1.1, 5.0, 5.1]):
        pm.Normal("extra")
        with pytest.raises(ValueError, match="extra"):
            sw.fit()
