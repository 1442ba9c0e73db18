"""Subsets under a link, by enumeration and importance sampling."""

from itertools import product

import numpy as np
from scipy import optimize, special, stats


def distribution(likelihood, linear, dispersion, sizes=1):
    if likelihood == "bernoulli":
        return stats.binom(sizes, special.expit(linear))
    mean = sizes * np.exp(linear.clip(-40, 40))
    if likelihood == "poisson":
        return stats.poisson(mean)
    if likelihood == "gamma":
        return stats.gamma(1 / dispersion, scale=dispersion * mean)
    return stats.nbinom(1 / dispersion, 1 / (1 + dispersion * mean))


def log_density(y, *given):
    frozen = distribution(*given)
    return frozen.logpmf(y) if hasattr(frozen, "pmf") else frozen.logpdf(y)


def log_integral(log_density, size, rng, n_points=20_000):
    """Integrate under a wide t about the mode. The density takes a row for each point."""
    mode = optimize.minimize(lambda at: -log_density(at[None])[0], np.zeros(size))
    wide = stats.multivariate_t(mode.x, 1.5 * mode.hess_inv, df=5, seed=rng)
    points = wide.rvs(n_points).reshape(n_points, size)
    return special.logsumexp(log_density(points) - wide.logpdf(points)) - np.log(n_points)


def standardised(block):
    """The columns of a term share their scale."""
    block = np.asarray(block, float).reshape(len(block), -1)
    return (block - block.mean(axis=0)) / block.var(axis=0, ddof=1).sum() ** 0.5


def log_evidence(likelihood, columns, y, rng, forced=None):
    """The parameters are the level, the log spread, the log dispersion, and the effects."""
    n_free, of_dispersion = columns.shape[1], (-2, 3) if likelihood == "gamma" else (-1, 2)
    overall = (special.logit if likelihood == "bernoulli" else np.log)(y.mean())
    design = columns if forced is None else np.column_stack([columns, standardised(forced)])

    def log_joint(points):
        level, spread, dispersion = points[:, :3].T
        effects = points[:, 3:].copy()
        prior = stats.norm.logpdf(level, 0, 5) + stats.norm.logpdf(spread)
        prior += stats.norm.logpdf(dispersion + of_dispersion[0], *of_dispersion)
        prior += stats.norm.logpdf(effects[:, :n_free]).sum(axis=1)
        prior += stats.norm.logpdf(effects[:, n_free:], 0, 2.5).sum(axis=1)
        effects[:, :n_free] *= 0.5 * np.exp(spread.clip(-9, 9))[:, None]
        linear = overall + level[:, None] + effects @ design.T
        wide = np.exp((dispersion + of_dispersion[0]).clip(-15, 15))[:, None]
        return prior + log_density(y, likelihood, linear, wide).sum(axis=1)

    return log_integral(log_joint, 3 + design.shape[1], rng)


def subsets(likelihood, terms, y, rng, forced=None):
    """Return each subset of the terms, or blocks of columns, with its evidence and chance."""
    chosen, kept = np.array(list(product([0, 1], repeat=len(terms)))), max(len(terms) / 4, 1)
    evidences = [
        log_evidence(likelihood, np.hstack([np.empty((len(y), 0)), *blocks]), y, rng, forced)
        for row in chosen
        for blocks in [[standardised(e) for e, is_in in zip(terms, row, strict=True) if is_in]]
    ]
    sizes = chosen.sum(axis=1)
    priors = special.betaln(kept + len(terms) - sizes, 1 + sizes)
    return chosen, np.array(evidences), special.softmax(evidences + priors)
