"""The terms under PyMC's verbs: named models, other data, other samplers and black boxes."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from scipy import special, stats

import slabwise as sw
from slabwise import diagnostics

QUICK = {"chains": 1, "random_seed": 1, "quiet": True, "compute_convergence_checks": False}
STEPS, LIFTS = np.array([0.1, -0.1, 0.0, 3.1, 2.9, 3.0]), np.array([0.05, 2.0, 0.7])


def model_of(kind):
    with pm.Model() as model:
        if kind == "pieces":
            pm.Normal("y", sw.terms.pieces("term", 6), 0.1, observed=STEPS)
        else:
            pm.Normal("y", sw.terms.effects("term", 3), 0.1, observed=LIFTS)
    return model


def test_terms_in_named_models_are_sampled_saved_and_read(tmp_path):
    with pm.Model("top") as model:
        pm.Normal("y", sw.terms.pieces("level", 6), 0.1, observed=STEPS)
        with pm.Model("inner"):
            pm.Normal("z", sw.terms.effects("lift", 3, delta=0.4), 0.1, observed=LIFTS)
    sw.save(pm.sample(100, tune=100, model=model.copy(), **QUICK), tmp_path / "draws.nc")
    draws = sw.load(tmp_path / "draws.nc")
    for name in ("level", "top::level"):
        best = diagnostics.best_structure(draws, var_name=name)
        assert best.labels.values.tolist() == [0, 0, 0, 1, 1, 1]
    included = diagnostics.best_structure(draws, var_name="lift").included
    assert included.values.tolist() == [False, True, True]


def test_a_delta_that_is_set_changes_the_density_and_the_draws():
    model = model_of("effects")
    pm.set_data({"term_delta": 1.25}, model)
    point = {"term": [0.2, -2, 1.0], "term_spread_log__": 0.0}
    expected = special.betaln(3, 2) + stats.norm.logpdf(0.75) - 2 * np.log(2.5)
    assert model.compile_logp(model["term"])(point) == pytest.approx(expected)
    draws = pm.sample(200, tune=100, model=model, **QUICK)
    assert diagnostics.inclusion_probabilities(draws).values.tolist() == [0, 1, 0]
    assert (draws["posterior"]["term"] != 0).all()
    pm.set_data({"term_delta": -1.0}, model)
    with pytest.raises(ValueError, match="term_delta"):
        pm.sample(model=model, **QUICK)


def test_the_edges_of_pieces_cannot_be_set():
    with pytest.raises(TypeError, match="term_edges"):
        pm.set_data({"term_edges": np.zeros((5, 2), int)}, model_of("pieces"))


@pytest.mark.filterwarnings("ignore:`find_MAP` will")
@pytest.mark.parametrize("kind", ["pieces", "effects"])
def test_methods_that_follow_the_gradient_are_refused(kind):
    with model_of(kind):
        with pytest.raises(ValueError, match="find_MAP"):
            pm.find_MAP(progressbar=False)
        with pytest.raises(ValueError, match="NUTS"):
            pm.sample(step=pm.NUTS(), **QUICK)


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::RuntimeWarning")
def test_the_diagnostics_refuse_sequential_monte_carlo():
    options = {"chains": 1, "cores": 1, "progressbar": False, "compute_convergence_checks": False}
    draws = pm.sample_smc(50, model=model_of("effects"), random_seed=1, **options)
    with pytest.raises(ValueError, match="sample_smc"):
        diagnostics.inclusion_probabilities(draws)


class BlackBox(Op):
    """The log likelihood of `model_of` at a noise of 0.6, without a gradient."""

    def make_node(self, values, y):
        return Apply(self, [values, pt.as_tensor(y)], [pt.dscalar()])

    def perform(self, node, inputs, outputs):
        outputs[0][0] = np.asarray(-np.sum((inputs[0] - inputs[1]) ** 2) / 0.72)


@pytest.mark.filterwarnings("ignore:Numba will use object mode")
@pytest.mark.parametrize("term", [sw.terms.pieces, sw.terms.effects])
def test_a_likelihood_without_a_gradient_gives_the_same_posterior(term):
    def inclusion(likelihood):
        with pm.Model():
            pm.Potential("y", likelihood(term("term", 3), LIFTS))
            return diagnostics.inclusion_probabilities(pm.sample(1000, tune=100, **QUICK)).values

    smooth = inclusion(lambda values, y: -((values - y) ** 2).sum() / 0.72)
    assert smooth.min() < 0.8
    np.testing.assert_allclose(inclusion(BlackBox()), smooth, atol=0.07)
