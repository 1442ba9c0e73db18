"""The covariance of the noise in several columns, or channels, and its conjugate priors.

A covariance is held as its lower triangular root, which keeps its precision where one mixture of
the channels has next to no noise. A channel that only repeats earlier ones has a column of zeros,
and plays no part in any density.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import gammaln, multigammaln

#: The choices of the switch ``channels``.
SHARED, OWN_SCALES, CORRELATED = range(3)
# What single precision leaves of a copy, as a share of its spread.
_ROUNDING = 1e-6
# These give the directions to a percent, and each round cuts an outlier's pull many times over.
MOST_CONTRASTS, _ROUNDS = 10_000, 12


def is_kept(root: np.ndarray) -> np.ndarray:
    """Tell which channels do not repeat earlier ones."""
    return np.diagonal(root) > 0


def whitening(root: np.ndarray) -> np.ndarray:
    """Return the matrix that turns a row into independent values, one for each kept channel."""
    kept = is_kept(root)
    return solve_triangular(root[np.ix_(kept, kept)], np.eye(len(root))[kept], lower=True)


def mixed(rows: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Return ``rows @ matrix.T``, with gaps only where a missing value would have counted."""
    if not (is_gap := np.isnan(rows)).any():
        return rows @ matrix.T
    return np.where(is_gap @ (matrix != 0).T, np.nan, np.where(is_gap, 0.0, rows) @ matrix.T)


def whitened(rows: np.ndarray, root: np.ndarray) -> np.ndarray:
    """Return columns whose noise is independent, with variance 1."""
    return mixed(rows, whitening(root))


def offsets(rows: np.ndarray, root: np.ndarray) -> np.ndarray:
    """Return the constant that each copy adds to the channels that it repeats."""
    if (kept := is_kept(root)).all():
        return np.zeros(len(root))
    return np.nanmedian(rows - whitened(rows, root) @ root[:, kept].T, axis=0) * ~kept


def root_of(rows: np.ndarray) -> np.ndarray:
    """Return the root of ``rows.T @ rows``, without squaring its condition number."""
    triangle = np.asarray(np.linalg.qr(rows, mode="r")).T
    return triangle * np.where(np.diagonal(triangle) < 0, -1, 1)


def has_partial_gaps(rows: np.ndarray, root: np.ndarray) -> bool:
    """Tell whether `whitened` loses values, because others in their rows are missing."""
    return bool((np.isnan(whitened(rows, root)) > np.isnan(rows[:, is_kept(root)])).any())


def _patterns(residuals: np.ndarray, root: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the rows that have the same gaps, and the kept channels that they do have."""
    is_seen = ~np.isnan(residuals) & is_kept(root)
    keys = np.packbits(is_seen, axis=1)
    keys = np.ascontiguousarray(keys).view(f"V{keys.shape[1]}").ravel()
    _, firsts, kinds = np.unique(keys, return_index=True, return_inverse=True)
    for kind, first in enumerate(firsts):
        if is_seen[first].any():
            yield np.flatnonzero(kinds == kind), np.flatnonzero(is_seen[first])


def innovations(residuals: np.ndarray, root: np.ndarray) -> np.ndarray:
    """Stack what the values before it in its row leave of each residual, on its deviation."""
    both = np.stack([np.full(residuals.shape, np.nan), np.ones(residuals.shape)])
    for rows, seen in _patterns(residuals, root):
        own, at = root_of(root[seen].T), np.ix_(rows, seen)
        both[0][at], both[1][at] = whitened(residuals[at], own) * own.diagonal(), own.diagonal()
    return both


def filled(residuals: np.ndarray, root: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw the missing residuals of each row that has some, given those."""
    residuals, partial = residuals.copy(), np.flatnonzero(np.isnan(residuals).any(axis=1))
    for rows, seen in _patterns(residuals[partial], root):
        standard, at = rng.standard_normal((len(rows), len(root))), partial[rows]
        misses = residuals[np.ix_(at, seen)] - standard @ root[seen].T
        residuals[at] = (standard + misses @ np.linalg.pinv(root[seen]).T) @ root.T
    return residuals


def guess_root(
    values: np.ndarray,
    contrasts: np.ndarray,
    variances_along: Callable[[np.ndarray], np.ndarray],
    centred: bool = True,
) -> np.ndarray:
    """Guess the root of the noise's covariance. Few complete rows show only its main factors.

    ``contrasts`` are rows that hold little but noise, such as differences between neighbours.
    ``variances_along`` guesses the noise's variance in each column of ``mixed(values, matrix)``.
    Unless ``centred``, a copy may not add a constant.
    """
    width, complete = values.shape[1], values[~np.isnan(values).any(axis=1)]
    contrasts = contrasts[~np.isnan(contrasts).any(axis=1)]
    if centred and len(complete):
        complete = complete - complete[0]
        complete -= complete.mean(axis=0)
    if min(len(complete), len(contrasts)) <= 2 * width or not complete.any():
        return _factor_root(contrasts, min(len(complete), len(contrasts)), variances_along)
    total = root_of(complete)
    kept = np.diagonal(total) > _ROUNDING * np.linalg.norm(total, axis=1)
    spread = root_of(total[kept].T)
    inverse = whitening(spread)
    axes = _main_axes(contrasts[:, kept] @ inverse.T)
    deviations = np.sqrt(variances_along(axes.T @ inverse @ np.eye(width)[kept]))
    root = np.zeros((width, width))
    root[np.ix_(kept, kept)] = own = root_of((spread @ axes * deviations).T)
    root[np.ix_(~kept, kept)] = total[~kept] @ np.linalg.pinv(inverse @ total[kept]) @ inverse @ own
    return np.tril(root)


def _factor_root(
    contrasts: np.ndarray, n_rows: int, variances_along: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """Keep the principal axes that stand out from chance, and give the rest one variance."""
    scales = np.sqrt(variances_along(np.eye(width := contrasts.shape[1])))
    rows = contrasts[contrasts.any(axis=1)] / scales
    # Directions alone, so that borders and outliers count for little.
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    sizes, axes = np.linalg.eigh(rows.T @ rows)
    # Independent columns reach this multiple of their mean eigenvalue (Marchenko and Pastur).
    reach, n_rest = (1 + np.sqrt(width / max(n_rows, 1))) ** 2, width
    while n_rest > width - n_rows // 2 and sizes[n_rest - 1] > reach * sizes[:n_rest].mean():
        n_rest -= 1
    if n_rest == width:
        return np.diag(scales)
    variances = variances_along(axes.T / scales)
    variances[:n_rest] = variances[:n_rest].mean()
    return root_of((scales[:, None] * axes * np.sqrt(variances)).T)


def _main_axes(contrasts: np.ndarray) -> np.ndarray:
    """Return the eigenvectors of Tyler's scatter, which sees only each row's direction."""
    contrasts, width = contrasts[contrasts.any(axis=1)], contrasts.shape[1]
    if len(contrasts) > MOST_CONTRASTS:
        contrasts = contrasts[np.random.default_rng(0).choice(len(contrasts), MOST_CONTRASTS)]
    sizes, axes = np.ones(width), np.eye(width)
    for _ in range(_ROUNDS if len(contrasts) else 0):
        directions = contrasts / np.sqrt((contrasts @ axes) ** 2 @ (1 / sizes))[:, None]
        sizes, axes = np.linalg.eigh(directions.T @ directions)
        sizes = (sizes / sizes[-1]).clip(_ROUNDING**2)
    return axes


@dataclass(frozen=True, eq=False)
class ChannelPrior:
    """The prior of a covariance under one ``choice``, as if from ``count`` earlier residuals.

    After whitening by ``root``, the covariance is σ² times the identity, is diagonal, or is free.
    Each variance is InvGamma(count / 2, 1 / 2), and a free covariance is inverse Wishart with those
    margins. A ``scatter`` is the sum of the outer products of ``n`` whitened normal terms, which
    are residuals and jumps, and may have leading axes.
    """

    choice: int
    count: float
    root: np.ndarray

    @classmethod
    def of(cls, choice: int, count: float, guess: np.ndarray) -> Self:
        """Keep as much of a guessed root as the choice can use.

        Under each choice the mean precision is ``count`` over the guess. A free covariance has more
        degrees of freedom, and with the same sums it would favour a region for every node.
        """
        if choice == CORRELATED:
            return cls(choice, count, np.sqrt(1 + (is_kept(guess).sum() - 1) / count) * guess)
        sums = (guess**2).sum(axis=1)
        sums = sums if choice == OWN_SCALES else np.full(len(sums), sums.mean())
        return cls(choice, count, np.diag(np.sqrt(sums)))

    def firmer(self, rows_per_channel: float) -> Self:
        """Let a free covariance rest on more rows for each channel beyond a colour's three.

        That suits a guess that has seen the rows. Otherwise a covariance's many entries would cost
        more than false regions do. The mean precision stays.
        """
        if self.choice != CORRELATED:
            return self
        n_rows = rows_per_channel * max(len(self.whitening) - 3, 0)
        growth = 1 + n_rows / (self.count + len(self.whitening) - 1)
        return replace(self, count=self.count + n_rows, root=np.sqrt(growth) * self.root)

    @cached_property
    def whitening(self) -> np.ndarray:
        """See `whitening`."""
        return whitening(self.root)

    def scatter(self, rows: np.ndarray) -> np.ndarray:
        """Return that of rows in the user's units."""
        white = rows @ self.whitening.T
        return white.T @ white

    def log_evidence(self, scatter: np.ndarray, n: float) -> np.ndarray:
        """Integrate the covariance out of the terms' density, which is in the user's units."""
        width = len(self.whitening)
        logs = self._log_integral(scatter, n) - self._log_integral(np.zeros((width, width)), 0)
        return logs - n * (np.log(self._diagonal).sum() + width * np.log(2 * np.pi) / 2)

    def estimate(self, scatter: np.ndarray, n: float) -> np.ndarray:
        """Return the root of the inverse of the posterior mean of the precision."""
        sums, count = self._posterior(scatter, n)
        return self._coloured(np.linalg.cholesky(sums / count))

    def draw(self, scatter: np.ndarray, n: float, rng: np.random.Generator) -> np.ndarray:
        """Draw a root from the posterior, by Bartlett's decomposition."""
        (sums, count), width = self._posterior(scatter, n), len(scatter)
        if self.choice != CORRELATED:
            squares = rng.chisquare(count, 1 if self.choice == SHARED else width)
            return self._coloured(np.sqrt(sums / squares))
        factor = np.tril(rng.standard_normal((width, width)), -1)
        factor += np.diag(np.sqrt(rng.chisquare(count - np.arange(width)[::-1])))
        return self._coloured(np.linalg.cholesky(sums) @ whitening(factor))

    def log_density(self, root: np.ndarray) -> float:
        """Return the prior density of the entries of a root that the choice leaves free."""
        own = self.whitening @ root[:, is_kept(self.root)]
        scales, width = np.diagonal(own), len(own)
        form = {SHARED: scales[0] * np.eye(width), OWN_SCALES: np.diag(scales)}
        allowed = form.get(self.choice, np.tril(own))
        if scales.min() <= 0 or np.abs(own - allowed).max() > _ROUNDING * np.abs(own).max():
            return -np.inf
        free = slice(1 if self.choice == SHARED else None)
        ranks = np.arange(width)[free] * (self.choice == CORRELATED)
        logs = np.log(2) - (self.count + 1 + ranks.max() + ranks) * np.log(scales[free])
        logs -= (ranks + 1) * np.log(self._diagonal[free])
        squares = (whitening(allowed)[free] ** 2).sum()
        return float(logs.sum() - squares / 2 - self._log_integral(np.zeros((width, width)), 0))

    @property
    def _diagonal(self) -> np.ndarray:
        return np.diagonal(self.root)[is_kept(self.root)]

    def _coloured(self, own: np.ndarray) -> np.ndarray:
        root, kept = np.zeros_like(self.root), is_kept(self.root)
        root[:, kept] = self.root[:, kept] @ own
        return root

    def _posterior(self, scatter: np.ndarray, n: float) -> tuple[np.ndarray, float]:
        """Add the prior's sums of squares and products, and count the degrees of freedom."""
        identity = np.eye(width := scatter.shape[-1])
        if self.choice == SHARED:
            return identity * (1 + _trace(scatter))[..., None, None], self.count + n * width
        if self.choice == OWN_SCALES:
            return identity * (1 + scatter), self.count + n
        return identity + scatter, self.count + n + width - 1

    def _log_integral(self, scatter: np.ndarray, n: float) -> np.ndarray:
        (sums, count), width = self._posterior(scatter, n), scatter.shape[-1]
        logs = count / 2 * np.linalg.slogdet(sums / 2)[1]
        if self.choice == CORRELATED:
            return multigammaln(count / 2, width) - logs
        return (width * gammaln(count / 2) - logs) / (width if self.choice == SHARED else 1)


def _trace(matrices: np.ndarray) -> np.ndarray:
    return np.asarray(np.trace(matrices, axis1=-2, axis2=-1))
