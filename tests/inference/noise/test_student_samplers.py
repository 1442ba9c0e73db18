"""Every structure's step under heavy tails, against brute force and by simulation."""

from collections import Counter

import numpy as np
import pytest
from support import student_oracle as oracle
from support.calibration import FAILS, PASSES, calibrate
from support.prior_replicates import thinned

from slabwise.diagnostics.monte_carlo import standard_error
from slabwise.inference.core.model_reader import ModelReader
from slabwise.inference.families import FAMILIES
from slabwise.inference.noise.student import Student

# Brute force is itself a Monte Carlo estimate.
ORACLES_ERROR = 0.004


def started_step(case, rng, y=None):
    model = case.model(y)
    step = FAMILIES[ModelReader(model).builder].step(model=model, rng=rng, dispersed=True)
    step.start({name: np.array(next(iter(case.priors))) for name in ("labels", "included")})
    return step, oracle.choices(model)


def largest_z(name, n_draws, rng, interval=1):
    case = oracle.CASES[name]
    exact, (step, choices) = oracle.posterior(case, rng), started_step(case, rng)
    step.tune, step._noise_chain._interval = False, interval
    draws = [step.draw()[0] for _ in range(n_draws)]
    errors = []
    for part, drawn in enumerate(
        [[case.structure(each) for each in draws], [choices.index(e["tail_index"]) for e in draws]]
    ):
        chances = Counter()
        for key, chance in exact.items():
            chances[key[part]] += chance
        for value, chance in chances.most_common(6):
            hits = np.array([[each == value for each in drawn]])
            error = max(standard_error(hits), np.sqrt(chance * (1 - chance) / n_draws))
            errors.append(abs(hits.mean() - chance) / np.hypot(error, ORACLES_ERROR))
    print(f"{name}: largest z {max(errors):.1f}")
    return max(errors)


def ignore_the_residuals(monkeypatch):
    honest = Student.weights

    def from_the_prior(self, choice, squares, counts, rng=None):
        return honest(self, choice, 0 * squares if rng else squares, counts, rng)

    monkeypatch.setattr(Student, "weights", from_the_prior)


@pytest.mark.parametrize("n_draws", [800, pytest.param(8_000, marks=pytest.mark.study)])
@pytest.mark.parametrize("name", oracle.CASES)
def test_structures_and_tails_are_drawn_as_often_as_enumeration_says(name, n_draws, rng):
    assert largest_z(name, n_draws, rng) < 4


def test_asking_seldom_about_the_tails_keeps_the_posterior(rng):
    assert largest_z("series", 6_000, rng, interval=5) < 4


def test_that_comparison_notices_wrong_weights(rng, monkeypatch):
    ignore_the_residuals(monkeypatch)
    assert largest_z("sparse regression", 1_500, rng) > 5


def ranks(name, n_replicates, thin):
    case, rng = oracle.CASES[name], np.random.default_rng(n_replicates)

    def replicate():
        y, labels, variance, place = oracle.simulate(case, rng)
        step, choices = started_step(case, rng, y)

        def summarise(values):
            size, place = sum(case.structure(values)), choices.index(values["tail_index"])
            return {"size": size, "σ²": np.mean(values["noise_variance"]), "tails": place}

        truth = {"size": sum(labels), "σ²": variance, "tails": place}
        return truth, thinned(lambda: step.draw()[0], summarise, thin, burn=3)

    return calibrate(replicate, n_replicates, rng)


def test_the_ranks_are_uniform_unless_the_weights_are_wrong(monkeypatch):
    assert ranks("disjunct regression", 150, 5).least_p_value > PASSES
    monkeypatch.setattr(Student, "weights", lambda self, choice, squares, *more: 0 * squares + 0.05)
    assert ranks("disjunct regression", 200, 5).least_p_value < FAILS


@pytest.mark.study
@pytest.mark.parametrize("name", oracle.CASES)
def test_every_step_is_calibrated(name):
    found = ranks(name, 200, 5)
    print(f"{name}: least p {found.least_p_value:.2g}")
    assert found.least_p_value > PASSES
