"""Reduced isotonic regression by dense algebra and quasi-Monte Carlo, with none of the package."""

from itertools import product

import numpy as np
from scipy import stats
from scipy.special import betaln, gammaln, log_ndtr, logsumexp, ndtri_exp, softmax


def integrate(y, labels, noise_prior, slab_variance=None, points=2**10):
    """Return the log evidence, and the posterior mean of each row. ``labels`` rise with x.

    The evidence is that of the model without the order, times 2 for each jump, times the
    posterior probability there that every jump is positive.
    """
    (a, b), k = noise_prior, labels.max()
    steps = 1.0 * (labels[:, None] > np.arange(k))
    seen = ~np.isnan(y)
    steps -= steps[seen].mean(axis=0)
    design, centred, n = steps[seen], y[seen] - y[seen].mean(), seen.sum()
    uniforms = stats.qmc.Sobol(k + 1, rng=0).random(points).T
    chi_squares = stats.chi2.ppf(uniforms[0], a + n - 1)
    if slab_variance is None and k:
        slabs = np.exp(np.arange(-4.0, 22.0, 0.5))
        log_weights = stats.invgamma.logpdf(slabs, 0.5, scale=0.5) + np.log(0.5 * slabs)
    else:
        slabs, log_weights = [slab_variance or 1.0], [0.0]
    terms, means = [], []
    for slab, log_weight in zip(slabs, log_weights, strict=True):
        covariance = np.linalg.inv(design.T @ design + np.eye(k) / slab)
        mode = covariance @ design.T @ centred
        squares = b + centred @ centred - centred @ design @ mode
        free = (
            gammaln((a + n - 1) / 2)
            - gammaln(a / 2)
            + (a * np.log(b) - (a + n - 1) * np.log(squares) - (n - 1) * np.log(np.pi)) / 2
            + (np.linalg.slogdet(covariance)[1] - k * np.log(slab) - np.log(n)) / 2
        )
        sigmas = np.sqrt(squares / chi_squares)
        log_masses, jumps = _positive_part(mode[:, None] / sigmas, covariance, uniforms[1:])
        terms.append(log_weight + free + k * np.log(2) + logsumexp(log_masses) - np.log(points))
        means.append(y[seen].mean() + steps @ (jumps * sigmas) @ softmax(log_masses))
    return logsumexp(terms), softmax(terms) @ np.array(means)


def _positive_part(means, covariance, uniforms):
    """Draw each coordinate above 0 given the earlier ones, and weigh by the mass kept."""
    root, normals = np.linalg.cholesky(covariance), np.zeros_like(means)
    log_masses = np.zeros(means.shape[1])
    for row in range(len(means)):
        log_mass = log_ndtr((means[row] + root[row] @ normals) / root[row, row])
        normals[row] = -ndtri_exp(log_mass + np.log(uniforms[row]))
        log_masses += log_mass
    return log_masses, means + root @ normals


def enumerate_posterior(y, positions, noise_prior, cut_prior, slab_variance=None):
    """Return every labelling of the distinct x, its probability, and each row's posterior mean."""
    (kept, cut), n_edges = cut_prior, positions.max()
    labellings = np.array([np.cumsum([0, *cuts]) for cuts in product([0, 1], repeat=n_edges)])
    evidences, means = zip(
        *(integrate(y, labels[positions], noise_prior, slab_variance) for labels in labellings),
        strict=True,
    )
    n_cuts = labellings[:, -1]
    probabilities = softmax(evidences + betaln(kept + n_edges - n_cuts, cut + n_cuts))
    return labellings, probabilities, probabilities @ np.array(means)
