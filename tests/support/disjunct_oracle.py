"""The disjunct-support model from SciPy's distributions, and its posterior by quadrature."""

from itertools import product

import numpy as np
from scipy import integrate, optimize, special, stats


def variance_prior(count, total):
    return stats.invgamma(count / 2, scale=total / 2)


def log_spike(x, delta, sigma):
    return stats.truncnorm(-delta / sigma, delta / sigma, scale=sigma).logpdf(x)


def log_slab(x, delta, sigma):
    return stats.truncnorm.logpdf(np.abs(x), delta / sigma, np.inf, scale=sigma) - np.log(2)


def marginal_slab(x, delta, count, total):
    def integrand(t):
        weight = variance_prior(count, total).logpdf(np.exp(t)) + t
        return np.exp(log_slab(x, delta, np.exp(t / 2)) + weight)

    return integrate.quad(integrand, np.log(total) - 8, np.log(total) + 30)[0]


def spike_sigma(delta, count, total):
    target = np.log(marginal_slab(delta, delta, count, total))
    return optimize.brentq(lambda s: log_spike(delta, delta, s) - target, delta / 30, delta * 30)


def draw_prior(rng, n, d, delta, spike, noise_prior, slab_prior):
    """Return n draws of the indicators, the effects and the two variances."""
    noise = variance_prior(*noise_prior).rvs(n, random_state=rng)
    slab = variance_prior(*slab_prior).rvs(n, random_state=rng)
    included, root = rng.random((n, d)) < rng.random((n, 1)), np.sqrt(slab)[:, None]
    large = stats.truncnorm.rvs(delta / root, np.inf, scale=root, size=(n, d), random_state=rng)
    small = 0.0
    if delta:
        small = stats.truncnorm.rvs(0, delta / spike, scale=spike, size=(n, d), random_state=rng)
    effects = rng.choice([-1, 1], (n, d)) * np.where(included, large, small)
    return included, effects, np.column_stack([noise, slab])


def log_evidences(X, y, delta, noise_prior, slab_prior, reach=6.0, points=48):
    """Return the log evidence of each subset, for effects per standard deviation within reach."""
    n, d = X.shape
    X, y = (X - X.mean(axis=0)) / X.std(axis=0, ddof=1), y - y.mean()
    nodes, weights = special.roots_legendre(points)
    outer = delta + (reach - delta) * (nodes + 1) / 2
    outer, outer_weights = np.append(-outer, outer), np.tile(weights, 2) * (reach - delta) / 2
    inner, inner_masses = np.zeros(1), np.ones(1)
    if delta:
        inner = delta * nodes
        spike = spike_sigma(delta, *slab_prior)
        inner_masses = delta * weights * np.exp(log_spike(inner, delta, spike))
    slabs = slab_prior[1] * np.exp(np.arange(-8, 30, 0.5))
    slab_masses = 0.5 * slabs * variance_prior(*slab_prior).pdf(slabs)
    count, total = noise_prior
    constant = special.gammaln((count + n) / 2) - special.gammaln(count / 2)
    constant += count / 2 * np.log(total) - n / 2 * np.log(np.pi) - np.log(n + 1) / 2

    evidences = {}
    for subset in product((0, 1), repeat=d):
        grid = np.stack(np.meshgrid(*(outer if z else inner for z in subset), indexing="ij"), -1)
        squares = y @ y - 2 * grid @ (X.T @ y) + ((grid @ (X.T @ X)) * grid).sum(axis=-1)
        log_likelihood = constant - (count + n) / 2 * np.log(total + squares)
        likelihood, evidence = np.exp(log_likelihood - log_likelihood.max()), 0.0
        for slab, mass in zip(slabs, slab_masses, strict=True):
            outer_masses = outer_weights * np.exp(log_slab(outer, delta, np.sqrt(slab)))
            integral = likelihood
            for z in subset[::-1]:
                integral = integral @ (outer_masses if z else inner_masses)
            evidence += mass * integral
        evidences[subset] = np.log(evidence) + log_likelihood.max()
    return evidences


def subset_probabilities(evidences):
    scores = [value - np.log(special.comb(len(z), sum(z))) for z, value in evidences.items()]
    return dict(zip(evidences, special.softmax(scores), strict=True))


def three_predictors():
    """A small problem with two correlated predictors, in which every subset has some weight."""
    rng = np.random.default_rng(5)
    X = rng.normal(size=(20, 3))
    X[:, 1] = 0.85 * X[:, 0] + 0.5 * X[:, 1]
    y = X @ [0.8, 0.3, -0.5] + rng.normal(size=20)
    return X * [1, 10, 0.1] + [0, 5, -2], y + 3, {"noise_prior": (1, 1), "slab_prior": (2, 3)}
