"""The PyMC model, the solver and SciPy state the same heavy tails."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats
from support import student_oracle as oracle
from support.every_model import CASES

import slabwise as sw
from slabwise.inference.core.model_reader import ModelReader
from slabwise.inference.core.work import Work
from slabwise.inference.families import FAMILIES
from slabwise.inference.noise import evidence
from slabwise.inference.noise.reading import read_noise
from slabwise.inference.structures.graph.fitting import ImageFit
from slabwise.models.distributions.student import CorrelatedStudent, Student, StudentRows

ROOT = np.array([[2.0, 0], [1.5, 0.5]])
QUICKLY = {"mode": "FAST_COMPILE"}
# A series has tails of its own, and under Student's t it is a graph.
FITS = {name: each.fit.__self__ for name, each in FAMILIES.items() if hasattr(each.fit, "__self__")}
FITS["image_segments"] = ImageFit


def with_a_gap(rng):
    values = rng.normal(size=(12, 2))
    values[3, 0] = np.nan
    return values


MODELS = {name: lambda rng, name=name: CASES[name].build(CASES[name].table) for name in FITS}
MODELS["channels with a gap"] = lambda rng: sw.models.graph_sparsity(
    (y := with_a_gap(rng)), np.eye(len(y), k=1) + np.eye(len(y), k=-1), noise="per_column"
)
# Own shapes and rough blocks have densities of their own, which their chains' tests hold.
MODELS["clustering"] = lambda rng: sw.models.clustering(CASES["clustering"].table, shapes="shared")
MODELS["biclustering"] = lambda rng: sw.models.biclustering(
    CASES["biclustering"].table, blocks="flat"
)
MODELS["tasks"] = lambda rng: sw.models.sparse_regression(*rng.normal(3, 2, size=(2, 20, 3)))
MODELS["blocks behind a design"] = lambda rng: sw.models.product_graph(
    5 + with_a_gap(rng), "star", "clusters", row_design=rng.normal(size=(12, 3))
)


@pytest.mark.filterwarnings("ignore:divide by zero")
@pytest.mark.parametrize("tails", oracle.TAILS)
def test_the_distributions_are_scipys(tails, rng):
    parameters, values = (tails[0], 1 / tails[1], tails[2]), 4 * rng.normal(size=(5, 2))
    mean, sigma = np.ones((5, 2)), np.array([2.0, 0.5])

    def logp(distribution, scale):
        return pm.logp(distribution.dist(mean, scale, *map(np.float64, parameters)), values).eval(
            **QUICKLY
        )

    standard, white = (values - 1) / sigma, np.linalg.solve(ROOT, values.T - 1).T
    apart = oracle.log_density(standard[..., None], *tails) - np.log(sigma)
    np.testing.assert_allclose(logp(Student, sigma), apart)
    np.testing.assert_allclose(logp(StudentRows, sigma)[:, 0], apart[:, 0])
    np.testing.assert_allclose(
        logp(StudentRows, sigma).sum(1), oracle.log_density(standard, *tails)
    )
    np.testing.assert_allclose(logp(CorrelatedStudent, ROOT), oracle.log_density(white, *tails))


@pytest.mark.parametrize(
    ("kind", "scale"), [(StudentRows, np.diag(ROOT)), (CorrelatedStudent, ROOT)]
)
def test_a_drawn_row_shares_its_scale(kind, scale):
    rows = pm.draw(kind.dist(np.ones((3000, 2)), scale, 0.4, 0.25, 3.0), random_seed=1)
    squares = (np.linalg.solve(np.diag(scale) if scale.ndim == 1 else scale, rows.T - 1) ** 2).sum(
        0
    )
    test = stats.kstest(
        squares, lambda q: 0.6 * stats.chi2(2).cdf(q) + 0.4 * stats.f(2, 4).cdf(q / 18)
    )
    assert test.pvalue > 0.01


@pytest.mark.filterwarnings("ignore:divide by zero")
@pytest.mark.parametrize("name", MODELS)
def test_the_objective_of_the_fit_and_of_the_step_is_the_models_logp(name, rng):
    model = MODELS[name](rng)
    prior = np.zeros(len(model["tail_prior"].get_value()))
    prior[oracle.choices(model)[1:]] = 0.5
    pm.set_data({"tail_prior": prior}, model=model)
    if "skew_shape" in model.named_vars:
        pm.set_data({"skew_switch_prior": [1.0, 0, 0]}, model=model)
    reader = ModelReader(model)
    noise, family = read_noise(reader), FAMILIES[reader.builder]
    step = family.step(model=model, rng=rng, dispersed=True)
    point = model.initial_point()
    for _ in range(3):
        point = step.step(point)[0]
    step = getattr(step, "_step", step)  # An image's step holds that of its kind of regions.
    mean, scale, *_ = model["obs"].owner.op.dist_params(model["obs"].owner)
    outputs = [model.logp(model["obs"]), *model.replace_rvs_by_values([mean, scale])]
    at = model.compile_fn(outputs, inputs=model.value_vars, on_unused_input="ignore", **QUICKLY)

    def in_units(heights, squares, counts, scale):
        """Add the terms that the noise leaves to the structure."""
        diagonal = np.diag(scale) if name in ("clustering", "tasks") else scale
        constants = np.log(np.sqrt(2 * np.pi) * diagonal) * np.isfinite(model["y"].get_value())
        return heights - constants.sum()

    for position, choice in enumerate(noise.departures):
        logp, _, scale = at(point | {"tail_index": np.array(choice)})
        height = noise.log_likelihoods(*step.squares())[position]
        assert in_units(height, *step.squares(), np.squeeze(scale)) == pytest.approx(logp)

    # The solver's residuals are those of the fitted values that it reports.
    fit = FITS[reader.builder](reader)
    outcome = noise.solve(fit.structures, Work())
    fit.structures, best = outcome.structures, outcome.solution.candidates.best
    squares, counts, _ = fit.structures.residuals(best.labels, best.score.estimates)
    residuals = model["y"].get_value() - fit.label_values([(best, 1.0)])["fitted"].values
    if name != "clustering":
        sigma = fit.columns([best.score.estimates])["sigma"]
        sigma = np.asarray(sigma[1] if isinstance(sigma, tuple) else sigma)[0]
        expected = np.nansum(((residuals / sigma) ** 2).reshape(len(squares), -1), axis=1)
        np.testing.assert_allclose(squares, expected, rtol=1e-6, atol=1e-9)
    noise.prior_count = 0.0
    heights, scales = noise.profile(squares, counts, np.ones(len(counts)), 0.0)
    for position, scale in enumerate(scales):
        around = [
            noise.log_likelihoods(squares / each, counts)[position]
            - counts.sum() * np.log(each) / 2
            for each in scale * np.array([0.9, 1, 1.1])
        ]
        assert heights[position] == pytest.approx(around[1])
        assert np.argmax(around) == 1


def test_pooling_a_million_residuals_costs_less_than_a_nat(rng):
    squares, counts = rng.standard_t(5, 1_000_000) ** 2, np.ones(1_000_000)
    noise = read_noise(ModelReader(sw.models.image_segments(rng.normal(size=(3, 3)))))
    noise.prior_count = 0.0
    heights, scales = noise.profile(*evidence._condensed(squares, counts), 0.0)
    for position in (0, 6, 9):
        exact = noise.log_likelihoods(squares / scales[position], counts)[position]
        assert heights[position] == pytest.approx(exact - 500_000 * np.log(scales[position]), abs=1)


@pytest.mark.parametrize("name", ["sparse regression", "disjunct regression", "biclustering"])
def test_the_fits_probabilities_are_near_those_of_enumeration(name, rng):
    case = oracle.CASES[name]
    exact, fit = oracle.posterior(case, rng), sw.fit(case.model())
    heavy = sum(chance for (_, place), chance in exact.items() if place)
    assert sw.diagnostics.assumptions(fit).probability["heavy tails"] == pytest.approx(
        heavy, abs=0.15
    )
