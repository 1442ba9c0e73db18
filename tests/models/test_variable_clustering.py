from collections import Counter

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import stats
from support import covariance_oracle as oracle

from slabwise.inference.core.model_reader import ModelReader
from slabwise.inference.covariance.evidence import log_joint
from slabwise.inference.covariance.reading import read_model
from slabwise.inference.covariance.solver import Scorer
from slabwise.models import variable_clustering
from slabwise.models.partition_counts import KINDS, draw_partition, log_priors

FRAME = pd.DataFrame(np.random.default_rng(0).normal(size=(12, 3)), columns=list("abc"))


def test_the_solvers_objective_is_the_models_density():
    with pytest.warns(UserWarning, match="constant in column 'k'"):
        model = variable_clustering(FRAME.assign(k=1, d=FRAME.a**2), beta=0.1)
    logp, scorer = model.compile_logp(mode="FAST_COMPILE"), Scorer(*read_model(ModelReader(model)))
    for labels in np.array([[0, 1, 0, 2, 0], [0, 0, 1, 2, 3]], "int32"):
        blocks = scorer.blocks(labels)
        mode = scorer.mode(blocks)
        block, noise = np.linalg.inv(mode[:2])
        point = {"labels": labels, "block_covariance": block, "noise_covariance": noise}
        expected = log_joint(scorer.problem, blocks, mode) + scorer(labels).log_prior
        assert logp(point) == pytest.approx(expected)
    assert logp({**point, "labels": np.arange(5, dtype="int32")}) == -np.inf
    assert logp({**point, "labels": np.zeros(5, "int32")}) == -np.inf


def test_prior_draws_have_the_stated_distributions():
    model = variable_clustering(FRAME[:2], partitions=[[0, 1, 0]], beta=0.5)
    names = "block_covariance", "noise_covariance", "obs"
    block, noise, scatter = pm.draw([model[n] for n in names], 400, 1, mode="FAST_COMPILE")
    assert not block[:, 0, 1].any()
    assert stats.kstest(block[:, 1, 1], stats.invgamma(1, scale=0.5).cdf).pvalue > 1e-3
    assert (np.linalg.matrix_rank(scatter) == 2).all()
    squares = (scatter * (np.linalg.inv(block) + 0.5 * np.linalg.inv(noise))).sum(axis=(1, 2))
    assert stats.kstest(squares, stats.chi2(6).cdf).pvalue > 1e-3


@pytest.mark.parametrize("kind", KINDS)
def test_the_prior_on_partitions_sums_to_one_and_is_drawn_exactly(rng, kind):
    chances = np.exp(log_priors(4, kind))
    assert sum(
        chances[len(each) - 1] for each in oracle.partitions_of([0, 1, 2, 3])
    ) == pytest.approx(1)
    counts = Counter(tuple(draw_partition(4, kind, rng)) for _ in range(3000))
    expected = [3000 * chances[max(labels)] for labels in counts]
    assert stats.chisquare(list(counts.values()), expected).pvalue > 1e-3


def test_every_way_to_give_a_partition_reads_alike():
    named = pd.Series({"c": "x", "b": "y", "a": "x"}).rename_axis("variable")
    forms = [[5, 2, 5], list("xyx"), named, dict(named), xr.DataArray(named), [["b"], {"c", "a"}]]
    model = variable_clustering(FRAME, partitions=forms)
    assert model["partitions"].get_value().tolist() == [[0, 1, 0]]


def test_a_covariance_is_aligned_by_label_and_may_be_singular_in_single_precision():
    covariance = FRAME.assign(d=FRAME.a - FRAME.b).cov(ddof=0)
    model = variable_clustering(
        covariance=covariance[::-1].astype("float32"), n=10**9, standardize=False
    )
    problem, _ = read_model(ModelReader(model))
    np.testing.assert_allclose(problem.scatter / 10**9, covariance, atol=1e-5)


def test_the_model_holds_only_the_scatter_of_complete_rows():
    gappy = FRAME.astype("Float64").mask(FRAME > 1.3)
    with pytest.warns(UserWarning, match="Dropped"):
        model = variable_clustering(gappy, missing="drop", standardize=False)
    complete = gappy.dropna().astype(float)
    np.testing.assert_allclose(model["scatter"].get_value(), complete.cov() * (len(complete) - 1))
    assert max(variable.get_value().size for variable in model.data_vars) == 9


def test_a_covariance_given_as_data_is_pointed_out():
    with pytest.warns(UserWarning, match="covariance="):
        variable_clustering(FRAME.corr())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "either data, or covariance"),
        ({"data": FRAME, "covariance": np.eye(3), "n": 9}, "either data, or covariance"),
        ({"data": FRAME, "n": 9}, "n goes with covariance"),
        ({"data": FRAME.a}, r"shape \(12,\)"),
        ({"data": FRAME[:1]}, r"shape \(1, 3\)"),
        ({"data": FRAME.assign(b=FRAME.b.shift(2)), "missing": "error"}, r"column 'b' \(2\)"),
        ({"data": FRAME.assign(b=FRAME.b.shift(2)), "likelihood": "normal"}, r"column 'b' \(2\)"),
        ({"data": FRAME.assign(b="text"), "beta": 0}, "'text' at row 0, column 'b'"),
        ({"data": FRAME.assign(c=np.inf)}, "infinite at row 0, column 'c'"),
        ({"data": FRAME[["a", "a"]]}, "'a' more than once"),
        ({"data": np.ones((2, 5001))}, "limit is 5,000"),
        ({"data": FRAME, "beta": -1}, "beta must be zero or positive"),
        ({"data": FRAME, "likelihood": "student"}, "likelihood"),
        ({"data": FRAME, "likelihood": "factors", "beta": 0.1}, "belong to the thesis's model"),
        ({"covariance": np.eye(3)}, "needs n"),
        ({"covariance": np.eye(3), "n": 2.5}, "whole number"),
        ({"covariance": FRAME, "n": 9}, "must be square"),
        ({"covariance": [[1e-12, 1e-7], [2e-7, 1]], "n": 9}, "not symmetric"),
        ({"covariance": [[1, np.nan], [np.nan, 1]], "n": 9}, r"nan at \(0, 1\)"),
        ({"covariance": [[-1, 0], [0, 1]], "n": 9}, "not positive semi-definite"),
        ({"covariance": [[0, 0.1], [0.1, 1]], "n": 9}, "not positive semi-definite"),
        ({"covariance": 1.9 * np.eye(3) - 0.9, "n": 9}, "eigenvalue -0.8"),
        ({"data": FRAME, "partitions": [[0, 1]]}, "length 2, but there are 3 variables"),
        ({"data": FRAME, "partitions": [0, 1, 1]}, "list of its own"),
        ({"data": FRAME, "partitions": []}, "is empty"),
        ({"data": FRAME, "partitions": [[0, None, 1]]}, "no label for 'b'"),
        ({"data": FRAME, "partitions": [[["a"], ["b", "z"]]]}, "has 'z'"),
        ({"data": FRAME, "partitions": [[["a", "b"], ["b", "c"]]]}, "'b' more than once"),
    ],
)
def test_bad_input_is_refused_with_its_cause(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        variable_clustering(**options)
