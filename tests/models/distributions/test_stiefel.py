import arviz as az
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import integrate, special, stats

from slabwise.models.distributions import MatrixBingham, MatrixLangevin, StiefelUniform
from slabwise.models.distributions.stiefel_columns import log_sphere_average
from slabwise.models.distributions.stiefel_draws import bingham_draws, langevin_draws
from slabwise.models.distributions.stiefel_moves import run_chain
from slabwise.models.distributions.stiefel_transform import StiefelTransform

F = np.array([[2.0, 0.5], [-0.5, 1.5], [1.0, -1.0], [0.0, 0.5]])
A = np.array([[1.5, 1, 0, 0], [1, 0, -1, 0], [0, -1, -1, 0.5], [0, 0, 0.5, 0]])
B = np.array([1.5, -1.0])


def moments(frames):
    """The entries, and the products within each column."""
    products = frames[..., :, None, :] * frames[..., None, :, :]
    return np.concatenate([x.reshape(*frames.shape[:-2], -1) for x in (frames, products)], axis=-1)


def assert_same_moments(frames, log_density, positive):
    """Compare with SciPy's Haar matrices, weighted by the density."""
    haar = stats.ortho_group.rvs(4, 60_000, random_state=0)[..., :2]
    if positive:
        haar *= np.sign(haar[..., :1])
    weights = special.softmax(log_density(haar))
    expected, values = weights @ moments(haar), moments(frames)
    variance = values.var(axis=0) / len(values) + weights**2 @ (moments(haar) - expected) ** 2
    assert np.abs((values.mean(axis=0) - expected) / np.sqrt(variance)).max() < 4


def langevin(frames):
    return (frames * F).sum(axis=(1, 2))


def test_uniform_draws_have_the_known_moments():
    frames = langevin_draws(0, 20_000, np.zeros((5, 3)), False)
    np.testing.assert_allclose(frames.mean(axis=0), 0, atol=0.013)
    np.testing.assert_allclose((frames**2).mean(axis=0), 1 / 5, atol=0.007)
    np.testing.assert_allclose((frames**4).mean(axis=0), 3 / 35, atol=0.005)


@pytest.mark.parametrize("concentration", [0.5, 30.0, 1e6])
def test_one_langevin_column_has_the_known_mean(concentration):
    cosines = langevin_draws(1, 1500, concentration * np.eye(6, 1), False)[:, 0, 0]
    expected = special.ive(3, concentration) / special.ive(2, concentration)
    assert abs(cosines.mean() - expected) < 4 * cosines.std() / np.sqrt(len(cosines))


@pytest.mark.parametrize("positive", [False, True])
def test_langevin_draws_match_importance_sampling(positive):
    assert_same_moments(langevin_draws(2, 400, F, positive), langevin, positive)


@pytest.mark.parametrize("positive", [False, True])
def test_the_chain_behind_hard_langevin_draws_matches_too(positive, rng):
    frames = langevin_draws(3, 2000, 0 * F, positive)
    for frame in frames:
        run_chain(frame, np.zeros((2, 4, 4)), F, positive, 20, rng)
    assert_same_moments(frames, langevin, positive)


@pytest.mark.parametrize("positive", [False, True])
def test_bingham_draws_match_importance_sampling(positive):
    frames = bingham_draws(4, 600, A, B, positive)
    assert_same_moments(frames, lambda U: (B * U * (A @ U)).sum(axis=(1, 2)), positive)


def test_sharp_bingham_draws_have_the_spread_of_their_normal_limit():
    values, b = np.linspace(1, 0, 12), np.array([4e4, 1e4])
    frames = bingham_draws(6, 150, np.diag(values), b, False)
    variances = 1 / (2 * b * (values[:2] - values[2:, None]))
    assert (frames[:, 2:] ** 2 / variances).mean() == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(("concentration", "n"), [(1e-4, 5), (3.0, 4), (2.0, 900), (40.0, 2000)])
def test_the_spheres_normaliser_matches_quadrature(concentration, n):
    def density(x):
        return np.exp(concentration * x) * stats.beta.pdf((x + 1) / 2, *[(n - 1) / 2] * 2) / 2

    expected = np.log(integrate.quad(density, -1, 1, points=[0])[0])
    assert log_sphere_average(concentration, n) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("n", [1, 2, 3, 24, 150, 203])
def test_the_spheres_normaliser_matches_the_bessel_function(n):
    for concentration in (5.0, 60.0, 99.0, 101.0, 1e3, 1e7):
        expected = np.log(special.ive(n / 2 - 1, concentration)) + special.gammaln(n / 2)
        expected += concentration - (n / 2 - 1) * np.log(concentration / 2)
        assert log_sphere_average(concentration, n) == pytest.approx(expected, rel=0, abs=1e-8)


@pytest.mark.parametrize("positive", [False, True])
def test_the_transform_inverts_and_its_jacobian_is_normalised(positive):
    transform, free = StiefelTransform(positive), pt.matrix()
    frame = langevin_draws(5, 1, F, positive)[0]
    returned = transform.backward(transform.forward(pt.as_tensor(frame)))
    np.testing.assert_allclose(returned.eval(mode="FAST_COMPILE"), frame, atol=1e-12)

    grid = np.linspace(-16, 12, 57)
    log_jacobian = pytensor.function([free], transform.log_jac_det(free), mode="FAST_COMPILE")
    points = [np.array([[x + 0.1], [y]]) for x in grid for y in grid]
    mass = np.exp([log_jacobian(point) for point in points]).sum() * 0.5**2
    assert mass == pytest.approx(1 / 4 if positive else 1, rel=1e-3)


def test_log_densities_shapes_and_support():
    def run(value):
        return value.eval(mode="FAST_COMPILE")

    uniform = StiefelUniform.dist(4, 2, positive_first_column=True, size=(3,))
    frames = pm.draw(uniform, random_seed=0, mode="FAST_COMPILE")
    assert frames.shape == (3, 4, 2)
    np.testing.assert_allclose(run(pm.logp(uniform, frames)), [4 * np.log(2)] * 3)
    np.testing.assert_allclose(run(pm.logp(MatrixLangevin.dist(F), frames)), langevin(frames))
    expected = [np.trace(np.diag(B) @ U.T @ A @ U) for U in frames]
    np.testing.assert_allclose(run(pm.logp(MatrixBingham.dist(A, B), frames)), expected)
    assert np.isneginf(run(pm.logp(uniform, -frames))).all()
    assert np.isneginf(run(pm.logp(uniform, 1.01 * frames))).all()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: StiefelUniform.dist(2, 3), r"not the shape \(2, 3\)"),
        (lambda: MatrixLangevin.dist(np.ones(3)), "F must have 2 dimensions"),
        (lambda: MatrixLangevin.dist(F * np.nan), "F must be finite"),
        (lambda: MatrixBingham.dist(F, B), "A must be square"),
    ],
)
def test_bad_parameters_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.study
@pytest.mark.parametrize("positive", [False, True])
def test_nuts_agrees_with_the_direct_draws(positive):
    options = {"positive_first_column": positive}
    with pm.Model() as model:
        StiefelUniform("uniform", 4, 2, **options)
        MatrixLangevin("langevin", F, **options)
        MatrixBingham("bingham", A, B, **options)
        draws = pm.sample(
            2000, chains=2, cores=1, random_seed=0, target_accept=0.9, progressbar=False
        )
    direct = pm.draw(model.free_RVs, 500, random_seed=1)
    for variable, frames in zip(model.free_RVs, direct, strict=True):
        chains, exact = moments(draws["posterior"][variable.name].values), moments(frames)
        sizes = [float(az.ess(each, method="mean")) for each in np.moveaxis(chains, 2, 0)]
        errors = np.sqrt(exact.var(axis=0) * (1 / len(exact) + 1 / np.array(sizes)))
        worst = np.abs((chains.mean(axis=(0, 1)) - exact.mean(axis=0)) / errors).max()
        print(f"{variable.name}, positive {positive}: largest z of 40 moments {worst:.1f}")
        assert worst < 4
    print("divergences:", int(draws["sample_stats"]["diverging"].sum()))


@pytest.mark.study
def test_probabilistic_pca_finds_the_principal_subspace(rng):
    truth = stats.ortho_group.rvs(6, random_state=0)[:, :2]
    Y = rng.normal(size=(300, 2)) * [3, 2] @ truth.T + 0.5 * rng.normal(size=(300, 6))
    with pm.Model():
        axes = StiefelUniform("axes", 6, 2)
        scales, noise = pm.HalfNormal("scales", 5, shape=2), pm.HalfNormal("noise", 1)
        covariance = (axes * scales**2) @ axes.T + noise**2 * np.eye(6)
        pm.MvNormal("Y", np.zeros(6), covariance, observed=Y)
        draws = pm.sample(500, tune=500, chains=1, random_seed=0, progressbar=False)
    frames = draws["posterior"]["axes"].values[0]
    principal = np.linalg.svd(Y, full_matrices=False)[2][:2]
    error = np.abs((frames @ frames.swapaxes(1, 2)).mean(axis=0) - principal.T @ principal).max()
    print(
        f"projection error {error:.4f}; divergences", int(draws["sample_stats"]["diverging"].sum())
    )
    assert error < 0.01
