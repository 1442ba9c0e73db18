import numpy as np
import pytest
from scipy import integrate as quadrature
from scipy import stats
from support.isotonic_models import problem_of, small_model, small_posterior
from support.isotonic_oracle import integrate

import slabwise as sw
from slabwise.inference.kernels.truncated_normal import truncated_cumulants
from slabwise.inference.structures.monotone.evidence import score
from slabwise.inference.structures.monotone.jumps import draw_jump, log_bayes_factor


def evidence_error(y, labels, slab_variance=None, points=2**12):
    model = sw.models.isotonic(y, noise_prior=(1, 0.7), slab_variance=slab_variance)
    expected = integrate(y, labels, (1, 0.7), slab_variance, points)[0]
    return score(problem_of(model), labels).log_evidence - expected


@pytest.mark.parametrize("height", [-300, -31, -29, -5.1, -4.9, -1, 0, 2, 6.9])
def test_one_jump_against_quadrature(height):
    width, top = 1 / max(1, -height), max(height, 0)

    def moment(power, centre=0.0):
        def integrand(d):
            return (d - centre) ** power * np.exp(height * d - (d**2 + top**2) / 2)

        return quadrature.quad(integrand, 0, top + 40 * width, epsabs=1e-12 * width ** (power + 1))[
            0
        ]

    mass = moment(0)
    mean = moment(1) / mass
    second, third, fourth = (moment(power, mean) / mass for power in (2, 3, 4))
    log_mass = np.log(mass) + top**2 / 2 + stats.norm.logpdf(height)
    expected = [log_mass, mean, second, third, fourth - 3 * second**2]
    for power, found, wanted in zip(
        [0, 1, 2, 3, 4], truncated_cumulants(height), expected, strict=True
    ):
        assert found == pytest.approx(wanted, abs=1e-4 * width**power)
    factor = np.log(2 * mass / np.sqrt(2 * np.pi * 4)) + top**2 / 2
    assert log_bayes_factor(0.75, height / 0.75, 4.0) == pytest.approx(factor, abs=1e-7)


@pytest.mark.parametrize("height", [-20.0, -0.5, 0.5])
def test_jumps_are_drawn_from_the_truncated_normal(height, rng):
    draws = [draw_jump(3.0, height * 2 / 3, 1.0, rng) for _ in range(3000)]
    assert stats.kstest(draws, stats.truncnorm(-height, np.inf, height / 2, 0.5).cdf).pvalue > 0.01


def test_two_pieces_against_brute_force():
    y, labels = np.array([0.3, 1.1, 0.2, 0.9, 0.4]), np.array([0, 0, 0, 1, 1])
    nodes, weights = np.polynomial.legendre.leggauss(70)
    log_noise, low, jump = np.meshgrid(4 * nodes, 9 * nodes, 7 * (nodes + 1), indexing="ij")
    sigma = np.exp(log_noise / 2)
    means = y.mean() + sigma[..., None] * (low[..., None] / 2 + jump[..., None] * (labels - 0.4))
    density = (
        stats.norm.pdf(y, means, sigma[..., None]).prod(axis=-1)
        * stats.halfnorm.pdf(jump, scale=2)
        * stats.invgamma.pdf(sigma**2, 1.5, scale=0.5)
        * sigma**3
        / 2
    )
    expected = np.log(4 * 9 * 7 * density @ weights @ weights @ weights)
    model = sw.models.isotonic(y, noise_prior=(3, 1), slab_variance=4)
    assert score(problem_of(model), labels).log_evidence == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("slab_variance", [None, 0.01, 50.0])
@pytest.mark.parametrize(
    ("levels", "tolerance"),
    [([0], 1e-3), ([0, 1], 1e-3), ([2, 0], 3e-3), ([0, 40, 41, 90], 3e-3), ([0, 0, 0, 0, 0], 0.01)],
)
def test_the_evidence_equals_independent_integration(levels, tolerance, slab_variance, rng):
    labels = np.repeat(np.arange(len(levels)), rng.integers(3, 12, len(levels)))
    y = np.array(levels)[labels] + rng.normal(size=len(labels))
    assert abs(evidence_error(y, labels, slab_variance)) < tolerance


@pytest.mark.parametrize("slab_variance", [None, 4e4])
def test_the_evidence_when_every_value_is_a_piece(slab_variance, rng):
    y = np.cumsum(rng.uniform(50, 300, 100))
    assert abs(evidence_error(y, np.arange(100), slab_variance, points=2**9)) < 0.02


@pytest.mark.parametrize(("sign", "slab_variance"), [(1, None), (-1, None), (1, 3.0)])
def test_a_small_fit_is_the_enumerated_posterior(sign, slab_variance):
    labellings, exact, means = small_posterior(slab_variance)
    fit = sw.fit(small_model(sign, slab_variance))
    table = sw.diagnostics.model_probabilities(fit)
    assert table.attrs["probabilities"].startswith("exact")
    np.testing.assert_allclose(table.probability, np.sort(exact)[::-1], atol=1e-3)
    steps = sw.diagnostics.inclusion_probabilities(fit)
    np.testing.assert_allclose(steps, exact @ np.diff(labellings), atol=2e-3)
    np.testing.assert_allclose(sign * sw.diagnostics.posterior_mean(fit), means, atol=3e-3)


@pytest.mark.study
def test_the_error_of_the_evidence(rng):
    errors = {"best": [], "random": []}
    for _ in range(40):
        y = np.sort(rng.integers(0, 6, 60)) * rng.uniform(0.5, 3) + rng.normal(size=60)
        best = sw.diagnostics.best_structure(sw.fit(sw.models.isotonic(y))).labels.values
        anywhere = np.searchsorted(np.sort(rng.choice(59, 7, replace=False)), np.arange(60))
        for name, labels in [("best", best), ("random", anywhere)]:
            errors[name].append(abs(evidence_error(y, labels, points=2**13)))
    for name, values in errors.items():
        print(f"{name} partitions: median error {np.median(values):.4f}, largest {max(values):.4f}")
    assert max(errors["best"]) < 0.001
    assert max(errors["random"]) < 0.01
