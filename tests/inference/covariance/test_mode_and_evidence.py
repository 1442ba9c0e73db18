import numpy as np
import pytest
from scipy import optimize, special, stats
from sklearn.metrics import calinski_harabasz_score
from support import covariance_oracle as oracle

from slabwise.case_studies.variable_groups import BALANCED, noisy_blocks
from slabwise.inference.covariance.admm import admm_mode
from slabwise.inference.covariance.chib import chib_evidence
from slabwise.inference.covariance.criteria import criteria
from slabwise.inference.covariance.evidence import basic_evidence, variational_evidence
from slabwise.inference.covariance.newton import newton_mode
from slabwise.inference.covariance.problem import Blocks, ScatterProblem


def simulated(sizes, n, beta):
    data = noisy_blocks(sizes, n, 0.05, seed=1)
    return ScatterProblem(n * data.covariance, n, beta), Blocks(data.labels)


@pytest.mark.parametrize("find_mode", [newton_mode, admm_mode])
@pytest.mark.parametrize("n", [4, 200])
def test_the_mode_is_that_of_cvxpy(find_mode, n):
    problem, blocks = simulated((2, 2, 1), n, 0.05)
    mode = find_mode(problem, blocks)
    X, noise = oracle.convex_mode(problem.scatter, n, problem.beta, blocks.labels)
    assert mode.converged
    np.testing.assert_allclose(mode.block_precision, X, atol=1e-3 * X.max())
    np.testing.assert_allclose(mode.noise_precision, noise, atol=1e-3 * noise.max())


@pytest.mark.parametrize("n", [20, 4_000, 4_000_000, 10**9])
def test_newton_needs_few_iterations_at_any_n(n):
    problem, blocks = simulated(BALANCED, n, 0.02)
    mode = newton_mode(problem, blocks)
    push = n * np.linalg.inv(mode.precision(0.02)) - problem.scatter
    prior = np.eye(40) - 82 * np.linalg.inv(mode.noise_precision)
    own = np.eye(40) - 22 * np.linalg.inv(mode.block_precision)
    assert mode.converged
    assert mode.iterations <= 20
    np.testing.assert_allclose(0.02 * push, prior, atol=1e-3 * np.abs(prior).max())
    np.testing.assert_allclose(push * blocks.mask, own, atol=1e-3 * np.abs(prior).max() / 0.02)


def test_the_closed_form_is_the_product_of_predictive_densities(rng):
    rows, labels = rng.normal(size=(9, 5)) @ rng.normal(size=(5, 5)), np.array([0, 1, 0, 2, 0])
    evidence = basic_evidence(ScatterProblem(rows.T @ rows, 9, 0), Blocks(labels))
    assert evidence == pytest.approx(oracle.sequential_evidence(rows, oracle.groups_of(labels)))


@pytest.mark.parametrize("n", [5, 400, 4_000_000])
def test_the_variational_evidence_tends_to_the_closed_form(n):
    gaps = []
    for beta in (1e-3, 1e-12):
        problem, blocks = simulated((4, 3, 1), n, beta)
        evidence = variational_evidence(problem, blocks, newton_mode(problem, blocks))
        gaps.append(abs(evidence - basic_evidence(problem, blocks)))
    assert gaps[1] < 1e-5 < gaps[0]


def test_the_variational_evidence_is_equation_2_7():
    problem, blocks = simulated((3, 2), 60, 0.05)
    mode, n = newton_mode(problem, blocks), problem.n
    Z = mode.precision(problem.beta)
    expected = (n * np.linalg.slogdet(Z / (2 * np.pi))[1] - np.vdot(Z, problem.scatter)) / 2
    factors = [(mode.noise_precision, problem.beta * problem.scatter, 0)] + [
        (mode.block_precision[np.ix_(g, g)], problem.scatter[np.ix_(g, g)], n)
        for g in oracle.groups_of(blocks.labels)
    ]
    for precision, scatter, rows in factors:
        p, covariance = len(precision), np.linalg.inv(precision)

        def divergence(nu, p=p, rows=rows, trace=np.vdot(np.eye(p) + scatter, precision)):  # noqa: B008
            digammas = special.digamma((nu - np.arange(p)) / 2).sum()
            target, weight = p + 1 + rows, nu + p + 1
            entropy = 2 * special.multigammaln(nu / 2, p) + nu * p
            return (
                nu / weight * trace
                - entropy
                + p * target * np.log(weight)
                + (nu - target) * digammas
            )

        nu = optimize.minimize_scalar(divergence, bounds=(p + 1, 100 * (p + n + 1))).x
        expected += stats.invwishart(p + 1, np.eye(p)).logpdf(covariance)
        expected -= stats.invwishart(nu, (nu + p + 1) * covariance).logpdf(covariance)
    assert variational_evidence(problem, blocks, mode) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    ("labels", "kappa"), [([0, 0, 0], None), ([0, 1, 0], None), ([0, 1, 2], None), ([0, 1, 0], 1)]
)
def test_chibs_estimate_agrees_with_importance_sampling(rng, labels, kappa):
    scatter = 12 * np.array([[0.5, 0.1, 0.3], [0.1, 0.4, 0], [0.3, 0, 0.6]])
    problem, blocks = ScatterProblem(scatter, 12, 0.2), Blocks(np.array(labels))
    estimate = chib_evidence(problem, blocks, newton_mode(problem, blocks), 10_000, rng, kappa)
    expected, error = oracle.importance_evidence(scatter, 12, 0.2, labels, 300_000, rng)
    assert estimate.is_reliable
    assert abs(estimate.log_evidence - expected) < 4 * np.hypot(error, estimate.mcse) < 0.25


def test_chibs_error_is_the_spread_of_repeated_estimates(rng):
    problem, blocks = simulated((2, 1), 40, 0.05)
    mode = newton_mode(problem, blocks)
    values, errors, _ = np.transpose(
        [chib_evidence(problem, blocks, mode, 1200, rng) for _ in range(25)]
    )
    assert 0.6 < values.std() / errors.mean() < 1.6


def test_the_criteria_follow_their_definitions(rng):
    rows, labels = rng.normal(size=(50, 6)), np.array([0, 0, 1, 1, 1, 2])
    problem = ScatterProblem(rows.T @ rows, 50, 0)
    found, covariance = criteria(problem, Blocks(labels)), problem.scatter / 50
    fitted = stats.multivariate_normal(cov=covariance * (labels[:, None] == labels))
    deviance = -2 * fitted.logpdf(rows).sum()
    assert found["calinski_harabasz"] == pytest.approx(calinski_harabasz_score(rows.T, labels))
    assert found["aic"] == pytest.approx(deviance + 2 * 4, abs=0.5)
    assert found["ebic"] - found["aic"] == pytest.approx(4 * (np.log(50 * 6**2) - 2))
