"""Variable clustering, from its definition alone."""

import numpy as np
from scipy import special, stats

_VARIANCES = stats.invgamma(1, scale=0.5)


def partitions_of(items):
    """Yield every partition as a list of groups."""
    if not items:
        yield []
        return
    for rest in partitions_of(items[1:]):
        yield [[items[0]], *rest]
        for k in range(len(rest)):
            yield [*rest[:k], [items[0], *rest[k]], *rest[k + 1 :]]


def groups_of(labels):
    return [np.flatnonzero(np.equal(labels, label)) for label in np.unique(labels)]


def sequential_evidence(rows, groups):
    """Multiply the multivariate t predictive densities of the basic model, row by row."""
    total = 0.0
    for group in groups:
        scale = np.eye(len(group))
        for seen, row in enumerate(rows[:, group]):
            total += stats.multivariate_t(shape=scale / (seen + 2), df=seen + 2).logpdf(row)
            scale += np.outer(row, row)
    return total


def prior_draws(scatter, n, beta, labels, size, rng):
    """Return draws of both precisions from the prior, and each one's log likelihood."""
    d = len(scatter)

    def wishart(p):
        factors = rng.normal(size=(size, p, p + 1))
        return factors @ factors.mT

    blocks, noise = np.zeros((size, d, d)), wishart(d)
    for group in groups_of(labels):
        blocks[:, group[:, None], group] = wishart(len(group))
    total = blocks + beta * noise
    log_determinants = np.linalg.slogdet(total / (2 * np.pi))[1]
    return blocks, noise, (n * log_determinants - (total * scatter).sum(axis=(1, 2))) / 2


def importance_evidence(scatter, n, beta, labels, size, rng):
    """Average the likelihood over the prior. Returns the log evidence and its error."""
    log_weights = prior_draws(scatter, n, beta, labels, size, rng)[2]
    value = special.logsumexp(log_weights) - np.log(size)
    return value, np.exp(log_weights - value).std() / np.sqrt(size)


def convex_mode(scatter, n, beta, labels):
    """Solve eq. 2.4 with cvxpy. Returns X and X_ε."""
    import cvxpy as cp

    d = len(scatter)
    noise = cp.Variable((d, d), PSD=True)
    X, objective = 0, cp.trace(noise) - (2 * d + 2) * cp.log_det(noise)
    for group in groups_of(labels):
        block, embedding = cp.Variable((len(group),) * 2, PSD=True), np.eye(d)[:, group]
        X = X + embedding @ block @ embedding.T
        objective += cp.trace(block) - (2 * len(group) + 2) * cp.log_det(block)
    objective += cp.trace(scatter @ (X + beta * noise)) - n * cp.log_det(X + beta * noise)
    cp.Problem(cp.Minimize(objective)).solve(solver="CLARABEL")
    return X.value, noise.value


def log_rows_density(scatter, n, rows, covariances):
    """The density of n rows whose scatter is a Wishart with ``rows`` degrees of freedom."""
    d, scales = len(scatter), covariances * (n / rows)[:, None, None]
    wishart = (
        (rows - d - 1) * np.linalg.slogdet(scatter)[1]
        - rows * np.linalg.slogdet(2 * scales)[1]
        - (np.linalg.inv(scales) * scatter).sum(axis=(1, 2))
    ) / 2 - special.multigammaln(rows / 2, d)
    # Given the scatter the rows are uniform, so any one covariance gives the ratio.
    normal = -(n * d * np.log(2 * np.pi) + np.trace(scatter)) / 2
    return wishart + normal - stats.wishart(n, np.eye(d)).logpdf(scatter)


def _prior_rows(n, d, size, rng):
    steps = rng.integers(1, 101, size) * (rng.random(size) < 0.5)
    return np.geomspace(n, d + 1, 101)[steps]


def factor_prior_draws(scatter, n, labels, size, rng, variances=_VARIANCES):
    """Return covariances and effective rows from the factors' prior, and their log likelihoods.

    Another distribution of the ``variances`` is corrected for by importance weights.
    """
    d, groups = len(scatter), [each for each in groups_of(labels) if len(each) > 1]
    k, weights = len(groups), np.zeros((size, d, len(groups)))
    for factor, group in enumerate(groups):
        shape = size, len(group)
        weights[:, group, factor] = rng.beta(2, 2, shape) * rng.choice([-1, 1], shape)
    between, share = np.ones((size, k, k)), rng.beta(1, 3, (size, 1, 1))
    assert k <= 2
    # Two factors' correlation under LKJ(25).
    between[:, ~np.eye(k, dtype=bool)] = 2 * rng.beta(25, 25, (size, 1)) - 1
    correlations = np.where(np.eye(d), 1, weights @ (share + (1 - share) * between) @ weights.mT)
    deviations = np.sqrt(drawn := variances.rvs((size, d), rng))
    log_weights = (_VARIANCES.logpdf(drawn) - variances.logpdf(drawn)).sum(axis=1)
    covariances = correlations * deviations[:, None] * deviations[..., None]
    rows = _prior_rows(n, d, size, rng)
    return covariances, rows, log_weights + log_rows_density(scatter, n, rows, covariances)


def independent_prior_draws(scatter, n, labels, size, rng):
    """The same for independent groups."""
    blocks = np.linalg.inv(prior_draws(scatter, n, 0, labels, size, rng)[0])
    covariances = blocks * rng.choice(np.geomspace(1, 128, 15), size)[:, None, None]
    rows = _prior_rows(n, len(scatter), size, rng)
    return covariances, rows, log_rows_density(scatter, n, rows, covariances)
