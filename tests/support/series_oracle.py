"""The evidence of a series with departures, by dense algebra, with no code of the package."""

from itertools import pairwise, product

import numpy as np
from scipy import integrate, special, stats

MEMORIES = [*np.arange(1, 20) / 20, 0.975, 0.99, 1.0]
MEMORY_PRIOR = [0.75 / 21] * 21 + [0.25]
SLAB, NOISE_PRIOR, CUT_PRIOR = 4.0, (4.0, 4.0), (6.0, 2.0)
PRIORS = {"slab_variance": SLAB, "cut_prior": CUT_PRIOR, "tolerance": 0}


def covariance(times, has_slope, memory):
    """Of one piece, over σ²."""
    middle, span = (times[0] + times[-1]) / 2, times[-1] - times[0]
    lines = SLAB * (1 + has_slope * 4 * np.outer(times - middle, times - middle) / (span + 1) ** 2)
    if memory == 1:
        return lines + 1 + np.minimum.outer(times, times) - times[0]
    return lines + memory ** np.abs(np.subtract.outer(times, times)) / (1 - memory**2)


def normal_evidence(y, times, bounds, has_slope, has_memory):
    (a, b), terms = NOISE_PRIOR, []
    for memory, prior in zip(MEMORIES, MEMORY_PRIOR, strict=True) if has_memory else [(0, 1)]:
        shape = np.zeros((len(y), len(y)))
        for start, stop in pairwise(bounds):
            shape[start:stop, start:stop] = covariance(times[start:stop], has_slope, memory)
        density = stats.multivariate_t(shape=shape * b / a, df=a).logpdf(y - y.mean())
        terms.append(np.log(prior) + density)
    return special.logsumexp(terms)


def rate_evidence(y, bounds, likelihood):
    mean, total = (y.sum() + 0.5) / (len(y) + 1), 0.0
    if likelihood == "poisson":
        prior, noise = stats.gamma(1 / SLAB, scale=SLAB * mean), stats.poisson
    else:
        prior, noise = stats.beta(1 / SLAB / (1 - mean), 1 / SLAB / mean), stats.bernoulli
    rates = prior.ppf(shares := np.linspace(0, 1, 801)[1:-1])
    for start, stop in pairwise(bounds):
        total += np.log(integrate.simpson(noise.pmf(y[start:stop, None], rates).prod(0), x=shares))
    return total


def change_probabilities(size, log_evidence):
    cuts = np.array(list(product([0, 1], repeat=size - 1)))
    logs = [
        special.betaln(CUT_PRIOR[0] + size - 1 - cut.sum(), CUT_PRIOR[1] + cut.sum())
        + log_evidence([0, *(np.flatnonzero(cut) + 1), size])
        for cut in cuts
    ]
    return special.softmax(logs) @ cuts
