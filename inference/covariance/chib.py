"""The evidence by Chib's method (eq. 2.8 to 2.11), from Metropolis-Hastings within Gibbs.

The work is on the precisions, where an inverse Wishart proposal is a Wishart. Many chains run at
once, and the spread between them gives the Monte Carlo error.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from .evidence import log_joint, log_normalizer
from .problem import Blocks, Mode, ScatterProblem, inverse, log_pivots

_CHAINS = 40
_BURN_IN = 0.25
# An average that rests on fewer chains than this has an error that cannot be judged.
_FEWEST_EFFECTIVE_CHAINS = 8


class Estimate(NamedTuple):
    """A log evidence with its Monte Carlo error."""

    log_evidence: float
    mcse: float
    is_reliable: bool


class _Part:
    """The noise, or one block: it adds ``share`` times its precision to its place in Z."""

    def __init__(
        self, members: np.ndarray, share: float, rate: np.ndarray, precision: np.ndarray
    ) -> None:
        self.place = members[:, None], members
        self.size, self.share = len(members), share
        self.rate, self.mode = rate[self.place], precision[self.place]

    def fit_proposal(
        self, problem: ScatterProblem, covariance: np.ndarray, kappa: float | None
    ) -> None:
        """Match the conditional's mean curvature at the mode, or follow eq. 2.12."""
        if kappa is None:
            fraction = self.share * np.vdot(covariance[self.place], self.mode) / self.size
            rows = problem.n * fraction**2
        else:
            rows = kappa * problem.n * (1 - problem.beta if self.share == 1 else problem.beta)
        self.nu = self.size + 1 + rows
        scale = self.mode / (self.nu + self.size + 1)
        self.root, self.proposal_rate = np.linalg.cholesky(scale), inverse(scale)
        self.constant = log_normalizer(self.nu, self.size) + self.nu / 2 * log_pivots(scale).sum()

    def propose(self, rng: np.random.Generator) -> np.ndarray:
        """Draw one precision for each chain."""
        diagonal = np.arange(self.size)
        factors = np.tril(rng.normal(size=(_CHAINS, self.size, self.size)))
        squares = rng.chisquare(self.nu - diagonal, (_CHAINS, self.size))
        factors[:, diagonal, diagonal] = np.sqrt(squares)
        factors = self.root @ factors
        return factors @ factors.mT

    def log_proposal(self, values: np.ndarray) -> np.ndarray:
        """Return the proposal's log density."""
        kernel = (self.nu - self.size - 1) * np.linalg.slogdet(values)[1]
        return (kernel - (values * self.proposal_rate).sum(axis=(-2, -1))) / 2 - self.constant

    def log_weight(self, values: np.ndarray) -> np.ndarray:
        """Return the log of the target over the proposal, but for the term in det Z."""
        return -(values * self.rate).sum(axis=(-2, -1)) / 2 - self.log_proposal(values)


class _Chains:
    """Every part's precision in every chain, starting at the mode."""

    def __init__(self, parts: list[_Part], precision: np.ndarray, n: float) -> None:
        self.n = n
        self.values = {part: np.tile(part.mode, (_CHAINS, 1, 1)) for part in parts}
        self.weights = {part: part.log_weight(values) for part, values in self.values.items()}
        self.total = np.tile(precision, (_CHAINS, 1, 1))
        self.log_determinant = np.linalg.slogdet(self.total)[1]

    def move(self, part: _Part, new: np.ndarray, rng: np.random.Generator | None) -> np.ndarray:
        """Return the log acceptance probabilities (eq. 2.10). With ``rng``, also act on them."""
        total = self.total.copy()
        total[:, *part.place] += part.share * (new - self.values[part])
        log_determinant, weight = np.linalg.slogdet(total)[1], part.log_weight(new)
        ratio = self.n / 2 * (log_determinant - self.log_determinant) + weight - self.weights[part]
        if rng is not None:
            taken = -rng.exponential(size=_CHAINS) < ratio
            self.values[part][taken], self.weights[part][taken] = new[taken], weight[taken]
            self.total[taken], self.log_determinant[taken] = total[taken], log_determinant[taken]
        return np.minimum(ratio, 0)


def chib_evidence(
    problem: ScatterProblem,
    blocks: Blocks,
    mode: Mode,
    draws: int,
    rng: np.random.Generator,
    kappa: float | None = None,
) -> Estimate:
    """Estimate the posterior ordinate at the mode, with ``draws`` sweeps in all for each part."""
    precision = mode.precision(problem.beta)
    parts = [
        _Part(np.arange(problem.d), problem.beta, problem.noise_rate, mode.noise_precision),
        *(_Part(each, 1, problem.block_rate, mode.block_precision) for each in blocks.members),
    ]
    covariance = inverse(precision)
    for part in parts:
        part.fit_proposal(problem, covariance, kappa)

    # The mode's density is that of the covariances, so each ordinate needs the Jacobian.
    log_ordinate = sum(
        part.log_proposal(part.mode) + (part.size + 1) * log_pivots(part.mode).sum()
        for part in parts
    )
    variance, is_reliable = 0.0, True
    for n_fixed in range(len(parts) + 1):
        chains = _Chains(parts, precision, problem.n)
        arrivals, departures = _reduced_run(chains, parts, n_fixed, -(-draws // _CHAINS), rng)
        influence = np.zeros(_CHAINS)
        for sign, by_chain in ((1, arrivals), (-1, departures)):
            log_mean = logsumexp(by_chain) - np.log(_CHAINS)
            relative = np.exp(by_chain - log_mean)
            log_ordinate, influence = log_ordinate + sign * log_mean, influence + sign * relative
            is_reliable &= _CHAINS / np.mean(relative**2) >= _FEWEST_EFFECTIVE_CHAINS
        variance += influence.var(ddof=1) / _CHAINS
    log_evidence = log_joint(problem, blocks, mode) - log_ordinate
    return Estimate(float(log_evidence), float(np.sqrt(variance)), bool(is_reliable))


def _reduced_run(
    chains: _Chains, parts: list[_Part], n_fixed: int, sweeps: int, rng: np.random.Generator
) -> np.ndarray:
    """Hold the first parts at the mode, and sample the others (Algorithm 1).

    Returns each chain's log mean acceptance: of a move of the first free part to its mode, and of
    one of the last held part away from it. Where there is no such part, it is 0.
    """
    free, burn_in = parts[n_fixed:], int(_BURN_IN * sweeps)
    records = np.zeros((burn_in + sweeps, 2, _CHAINS))
    for record in records:
        for part in free:
            chains.move(part, part.propose(rng), rng)
        if free:
            record[0] = chains.move(free[0], free[0].mode, None)
        if n_fixed:
            record[1] = chains.move(parts[n_fixed - 1], parts[n_fixed - 1].propose(rng), None)
    return logsumexp(records[burn_in:], axis=0) - np.log(sweeps)
