"""PyMC's own verbs are honoured, or refused by name, on every builder."""

import re
import warnings

import arviz as az
import dask.array as da
import numpy as np
import pymc as pm
import pytensor
import pytest
from pymc.model.transform.optimization import freeze_dims_and_data
from pymc.model_graph import ModelGraph
from support.every_model import CASES, structure

import slabwise as sw


def data_of(model):
    return model.rvs_to_values[model["obs"]]


def observe(model):
    return pm.observe(model, {"obs": 2 * data_of(model).get_value()})


def resize(model):
    data = data_of(model)
    data.set_value(np.concatenate([data.get_value()] * 2))
    return model


REFUSED = {
    observe: "pm.observe",
    freeze_dims_and_data: "frozen",
    resize: "cannot honour|shape",
}


@pytest.fixture(params=CASES)
def build(request):
    return lambda: CASES[request.param].build(CASES[request.param].table)


@pytest.mark.parametrize("verb", REFUSED, ids=lambda verb: verb.__name__)
def test_a_change_that_cannot_be_honoured_is_refused(build, verb):
    model = verb(build())
    for solve in (sw.fit, sw.sample):
        with pytest.raises(ValueError, match=REFUSED[verb]):
            solve(model)


def test_an_expression_for_sigma_is_refused(build):
    model = build()
    name = "sigma" if "sigma" in model else "block_covariance"
    changed = pm.do(
        model, {name: pm.math.exp(np.ones(model[name].shape.eval(mode="FAST_COMPILE")))}
    )
    with pytest.raises(ValueError, match=name):
        sw.fit(changed)


def test_a_copy_is_the_same_model(build):
    model = build()
    assert structure(sw.fit(model.copy())) == structure(sw.fit(model))


@pytest.mark.parametrize("name", CASES)
def test_plates_are_drawn_wherever_the_prior_has_draws(name):
    graph = ModelGraph(CASES[name].build(CASES[name].table))
    # PyTensor would compile the inner graphs in C, only to learn their shapes.
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        if name in ("graph_sparsity", "image_segments", "convex_biclustering"):
            with pytest.raises((ValueError, NotImplementedError), match="model_to_graphviz"):
                graph.get_plates()
        else:
            assert graph.get_plates()


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("biclustering", {}),
        ("biclustering", {"blocks": "rough"}),
        ("change_points", {"noise_prior": (0.002, 1)}),
        ("clustering", {"noise": "spherical", "noise_prior": (0.002, 1)}),
        ("spiked_laplacian", {"noise_prior": (0.001, 1)}),
    ],
)
def test_a_vague_noise_prior_has_finite_draws(name, options):
    model = getattr(sw.models, name)(CASES[name].table, **options)
    assert np.isfinite(pm.draw(model["obs"], 200, random_seed=1, mode="FAST_COMPILE")).all()


def test_a_builder_inside_a_model_points_to_the_terms(build):
    with pm.Model(), pytest.warns(UserWarning, match="slabwise.terms"):
        build()


def test_single_precision_is_refused(build):
    with pytensor.config.change_flags(floatX="float32"), pytest.raises(ValueError, match="floatX"):
        build()


@pytest.mark.filterwarnings("ignore:`return_inferencedata=False` is deprecated")
def test_a_run_is_kept_whatever_it_is_asked_to_return(nile):
    options = {
        "model": sw.models.change_points(nile),
        "draws": 20,
        "tune": 5,
        "chains": 1,
        "quiet": True,
    }
    assert len(sw.sample(return_inferencedata=False, **options)) == 20
    with pytest.warns(UserWarning, match="not checked"):
        assert list(sw.sample(var_names=["sigma"], **options)["posterior"]) == ["sigma"]


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::RuntimeWarning")
def test_the_draws_of_a_forced_step_are_refused():
    model = sw.models.convex_biclustering(CASES["convex_biclustering"].table, gamma=50)
    with pytest.raises(ValueError, match="forced, such as NUTS"):
        sw.sample(model, 5, tune=5, chains=1, step=pm.NUTS(model=model), random_seed=1, quiet=True)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "name", ["sparse_regression", "disjunct_regression", "variable_clustering"]
)
def test_loo_is_refused_for_dask_data(name):
    table = da.from_array(CASES[name].values, chunks=(30, -1))
    data = [table] if name == "variable_clustering" else [table[:, 1:], table[:, 0]]
    model = getattr(sw.models, name)(*data, **{"delta": 0.1} if "disjunct" in name else {})
    draws = sw.sample(model, 5, tune=5, chains=1, random_seed=1, quiet=True)
    with pytest.raises(ValueError, match=r"az\.loo"):
        pm.compute_log_likelihood(draws, model=model, progressbar=False)


@pytest.mark.parametrize("axis", [0, 1])
def test_another_shape_with_new_labels_is_refused_or_fitted_whole(build, axis):
    model = build()
    data = data_of(model)
    dims = model.named_vars_to_dims[data.name]
    dim = dims[axis % len(dims)]
    values = np.concatenate([data.get_value()] * 2, axis % len(dims))
    try:
        pm.set_data({data.name: values}, model, coords={dim: range(2 * len(model.coords[dim]))})
    except ValueError:
        return
    try:
        fit = sw.fit(model)
    except ValueError as error:
        refusal = str(error)
    else:
        # Copies of the channels or of the graphs share the structure of the originals.
        assert fit["observed_data"]["obs"].shape == values.shape
        once, twice = (structure(each)["labels"] for each in (sw.fit(build()), fit))
        assert twice in (once, once * 2)
        return
    assert re.search(REFUSED[resize], refusal)


def counts_on_a_chain(likelihood):
    def build(table):
        y = table["c0"].abs().round()
        options = {"trials": 12} if likelihood == "bernoulli" else {}
        chain = np.eye(len(y), k=1) + np.eye(len(y), k=-1)
        return sw.models.graph_sparsity(y.values, chain, likelihood=likelihood, **options)

    return CASES["isotonic"]._replace(build=build)


def series(**options):
    return CASES["isotonic"]._replace(
        build=lambda table: sw.models.change_points(table.abs().round(), **options)
    )


WITH_GAPS = {
    **{name: case for name, case in CASES.items() if case.takes_gaps and name != "clustering"},
    "convex_biclustering": CASES["convex_biclustering"]._replace(
        build=lambda table: sw.models.convex_biclustering(table, gamma=50)
    ),
    **{name: counts_on_a_chain(name) for name in ("bernoulli", "poisson", "negative_binomial")},
    "series of counts": series(likelihood="poisson"),
    "series with memory": series(memory=True),
}


@pytest.mark.parametrize("name", WITH_GAPS)
def test_loo_takes_gaps_and_they_add_nothing(name):
    table = WITH_GAPS[name].table
    table.iloc[5, 0] = np.nan
    model = WITH_GAPS[name].build(table)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        draws = sw.sample(model, 200, tune=30, chains=2, cores=1, random_seed=1, quiet=True)
        pm.compute_log_likelihood(draws, model=model, progressbar=False)
        loo = az.loo(draws, pointwise=True)
    terms = (loo.elpd_i if hasattr(loo, "elpd_i") else loo.loo_i).values.reshape(table.shape)
    assert abs(terms[5, 0]) < 1e-9
    assert (abs(terms[table.notna().values]) > 1e-9).all()
    assert loo.pareto_k.values.reshape(table.shape)[5, 0] < 0.5
