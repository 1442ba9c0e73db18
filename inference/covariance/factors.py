"""A factor for each group: the posterior given a partition, and its evidence by Laplace's method.

The coordinates have no constraints. They are the log of each standard deviation, the logit of the
size of each loading, the entries below the diagonal of a triangular matrix with ones on it, and the
logit of the general factor's share. With its rows scaled to length 1, that matrix is the root of
the correlation that the general factor leaves.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize
from scipy.special import betaln, expit, logit

from ...models import group_forms as forms
from .misfit import LooseProblem
from .proposals import unit_diagonal

# In whitened coordinates a round or two are enough. A fit that meets the limit says so.
_MAX_ROUNDS, _STEPS_IN_A_ROUND = 20, 40
# Twice the nats that Newton's step would still gain.
_SOLVED_BELOW = 1e-3
# Far beyond any posterior mass, and short of overflow.
_FARTHEST = 30.0
# Nearer to 0 or 1, the logit is too flat to start from.
_WEAKEST_START, _STRONGEST_START = 0.1, 0.99


class Parameters(NamedTuple):
    """A point on the model's own scales. ``sizes`` are of the loadings of the factors' members."""

    deviations: np.ndarray
    sizes: np.ndarray
    loadings: np.ndarray
    root: np.ndarray
    share: float


class Height(NamedTuple):
    """Minus the log posterior up to a constant, its gradient, and its two parts."""

    objective: float
    gradient: np.ndarray
    discrepancy: float
    log_prior: float


class Peak(NamedTuple):
    """The mode at the most probable ``rows``. ``whitener`` times normals has its spread."""

    position: np.ndarray
    whitener: np.ndarray
    rows: float
    by_step: np.ndarray
    converged: bool


class FactorPosterior:
    """The posterior given a partition, and given ``signs`` for the loadings and ``directions``.

    The factors are held in order of strength, so that the order of the variables plays no part.
    """

    def __init__(self, data: LooseProblem, labels: np.ndarray) -> None:
        self.data = data
        membership = forms.factor_membership(labels)
        scales = np.sqrt(data.covariance.diagonal().clip(1 / data.problem.n))
        correlation = data.covariance / np.outer(scales, scales)
        loadings = principal_loadings(correlation, membership)
        #: For each factor as it is held, its position among the model's.
        self.order = np.argsort(-(loadings**2 @ membership).round(6), kind="stable")
        self.membership = membership[:, self.order]
        self.members, self.factor = np.nonzero(self.membership)
        self.signs = np.where(loadings[self.members] < 0, -1.0, 1.0)
        self.k = k = len(self.order)
        self._below = np.tril_indices(k, -1)
        self._power = 2 * forms.CORRELATION_SHAPE + k - 1
        each = betaln(forms.LOADING_SHAPE, forms.LOADING_SHAPE) + np.log(2)
        self._constant = forms.log_correlation_constant(k) - len(self.members) * each
        self._constant += np.log(forms.GENERAL_SHAPE)

        sizes = np.abs(loadings).clip(_WEAKEST_START, _STRONGEST_START)
        weights = self.membership * (loadings / (1 - sizes**2))[:, None]
        between = weights.T @ correlation @ weights
        between = unit_diagonal(between + np.diag(0.02 * between.diagonal() + 1e-9))
        #: The sign of each factor's loading on the general one.
        self.directions = np.where(
            principal_loadings(between, np.ones((k, min(k, 1)))) < 0, -1.0, 1.0
        )
        # Half of the largest share that leaves a positive definite rest.
        share = 0.5 / np.maximum(self.directions @ np.linalg.solve(between, self.directions), 1)
        root = np.linalg.cholesky(between - share * np.outer(self.directions, self.directions))
        triangle = (root / root.diagonal()[:, None])[self._below]
        self.start = np.hstack([np.log(scales), logit(sizes[self.members]), triangle, logit(share)])

    def parameters(self, position: np.ndarray) -> Parameters:
        """Go from the coordinates to the model's own scales."""
        d, stop = len(self.membership), len(self.membership) + len(self.members)
        bounded = position.clip(-_FARTHEST, _FARTHEST)
        sizes, loadings, root = expit(bounded[d:stop]), np.zeros(d), np.eye(self.k)
        loadings[self.members] = self.signs * sizes
        root[self._below] = position[stop:-1]
        root /= np.sqrt((root**2).sum(axis=1, keepdims=True))
        return Parameters(np.exp(bounded[:d]), sizes, loadings, root, expit(bounded[-1]))

    def correlation(self, point: Parameters) -> np.ndarray:
        """Return the factors' correlation matrix, in the order in which they are held."""
        general = self.directions[:, None] * self.directions
        return point.share * general + (1 - point.share) * point.root @ point.root.T

    def height(self, position: np.ndarray, rows: float) -> Height:
        """Work through Woodbury's identity, at the cost of one product with the covariance."""
        deviations, sizes, loadings, root, share = point = self.parameters(position)
        S, identity, variances = self.data.covariance, np.eye(self.k), deviations**2
        common = forms.LARGEST_LOADING * loadings * deviations
        unique = variances - common**2
        W = self.membership * (common / unique)[:, None]
        strength = common @ W
        correlation = self.correlation(point)
        inner = identity + correlation * strength
        # The factors' covariance given a row, and the weights that predict them from it.
        V = np.linalg.solve(inner, correlation)
        T, SW = W @ V, S @ W
        Q = W.T @ SW
        discrepancy = (np.log(unique) + S.diagonal() / unique).sum() - np.vdot(Q, V)
        discrepancy += np.linalg.slogdet(inner)[1]

        # With G = Ω⁻¹ - Ω⁻¹SΩ⁻¹, these are the needed parts of GΛΦ, G and ΛᵀGΛ.
        TQ, scaled = T @ Q, SW / unique[:, None]
        by_common = ((T + (TQ - scaled) @ V) * self.membership).sum(axis=1)
        by_unique = (1 - S.diagonal() / unique) / unique - (T * (W + TQ - 2 * scaled)).sum(axis=1)
        K = identity - V * strength
        by_correlation = strength[:, None] * K - K.T @ Q @ K
        by_root = (1 - share) * by_correlation @ root
        along = (by_root * root).sum(axis=1, keepdims=True)
        by_root -= root * along
        by_share = (1 - share) * self.directions @ by_correlation @ self.directions - along.sum()

        shape, pivots = forms.LOADING_SHAPE, root.diagonal()
        by_size = (common * (by_common - common * by_unique))[self.members] * (1 - sizes)
        gradient = np.concatenate(
            [
                rows * (common * by_common + unique * by_unique) + 2 - 1 / variances,
                rows * by_size + shape * (2 * sizes - 1),
                ((rows * by_root + self._power * root) * pivots[:, None])[self._below],
                [share * (rows * by_share / 2 + 1 + forms.GENERAL_SHAPE) - 1],
            ]
        )
        log_prior = (
            self._constant
            - (np.log(variances) + 0.5 / variances).sum()
            + shape * np.log(sizes * (1 - sizes)).sum()
            + self._power * np.log(pivots).sum()
            + np.log(share * (1 - share) ** forms.GENERAL_SHAPE)
        )
        return Height(rows / 2 * discrepancy - log_prior, gradient, discrepancy, log_prior)

    def information(self, position: np.ndarray, rows: float) -> np.ndarray:
        """Return Fisher's information, with the priors' curvature added."""
        deviations, sizes, loadings, root, share = point = self.parameters(position)
        members, (i, j), rest = self.members, self._below, root @ root.T
        common = forms.LARGEST_LOADING * loadings * deviations
        loaded, identity = self.membership * common[:, None], np.eye(len(common))
        spread = loaded @ self.correlation(point)
        implied = spread @ loaded.T + np.diag(deviations**2 - common**2)
        # Each coordinate changes Ω by abᵀ + baᵀ, for one column of each of these. The share's
        # change is the sum of those of the last k + 1.
        by_size = spread[:, self.factor] - identity[:, members] * common[members]
        by_root = (1 - share) * loaded @ (root[:, j] - rest[:, i] * root[i, j]) * root[i, i]
        by_share = loaded @ (np.outer(self.directions, self.directions) - rest)
        by_share, none = share * (1 - share) / 2 * by_share, np.zeros((len(common), 1))
        a = np.hstack([identity, identity[:, members], loaded[:, i], loaded, none])
        b = np.hstack([implied, by_size * common[members] * (1 - sizes), by_root, by_share, none])
        whitener = lapack.dtrtri(np.linalg.cholesky(implied), lower=True)[0]
        a, b = whitener @ a, whitener @ b
        mixed = a.T @ b
        # The logit bends the likelihood too, whose slope at the mode is minus the prior's.
        of_sizes = forms.LOADING_SHAPE * (1 - 2 * sizes * (1 - sizes))
        of_share = (1 - share) ** 2 + forms.GENERAL_SHAPE * share**2
        of_priors = np.hstack(
            [2 / deviations**2, of_sizes, self._power * root[i, i] ** 2, of_share]
        )
        fisher, last = (a.T @ a) * (b.T @ b) + mixed * mixed.T, len(position) - 1
        fisher[last] = fisher[last:].sum(axis=0)
        fisher[:, last] = fisher[:, last:].sum(axis=1)
        return rows * fisher[: last + 1, : last + 1] + np.diag(of_priors)

    def peak(self) -> Peak:
        """Alternate between the misfit and the mode, which L-BFGS seeks in whitened coordinates."""
        # The share's width hardly depends on the rows, so it is not counted in the size.
        data, position, size = self.data, self.start, len(self.start) - 1
        discrepancy = self.height(position, 1).discrepancy
        for attempt in range(_MAX_ROUNDS + 1):
            rows = data.likeliest_rows(discrepancy, size)
            height = self.height(position, rows)
            whitener = _whitener(self.information(position, rows))
            decrement = np.square(height.gradient @ whitener).sum()
            # With very many rows, rounding in the objective hides the last of the gain.
            tolerance = _SOLVED_BELOW + 1e-12 * rows * size
            if decrement < tolerance or attempt == _MAX_ROUNDS:
                break
            position = self._descend(position, whitener, rows, tolerance)
            discrepancy = self.height(position, rows).discrepancy
        volume = size / 2 * np.log(rows) + np.log(np.sqrt(2 * np.pi) * whitener.diagonal()).sum()
        rest = height.log_prior + volume + self._log_mirrors(self.parameters(position))
        by_step = data.log_weights(discrepancy, size) + rest
        return Peak(position, whitener, rows, by_step, bool(decrement < 100 * tolerance))

    def _log_mirrors(self, point: Parameters) -> float:
        """Count the modes in which factors are turned over, each by its prior against this one."""
        precision, directions = np.linalg.inv(self.correlation(point)), self.directions
        pulls = directions * (precision @ directions)
        left = 1 - 4 * (precision.diagonal() - pulls) / (1 / point.share - pulls.sum())
        # Turning all of them over changes nothing, which the first stands for.
        left[:1] = 1
        return float(np.log1p(left.clip(0) ** (forms.CORRELATION_SHAPE - 1)).sum())

    def _descend(
        self, position: np.ndarray, whitener: np.ndarray, rows: float, tolerance: float
    ) -> np.ndarray:
        def objective(shift: np.ndarray) -> tuple[float, np.ndarray]:
            height = self.height(position + whitener @ shift, rows)
            return height.objective, height.gradient @ whitener

        slope = np.sqrt(tolerance / len(position)) / 2
        options = {"maxiter": _STEPS_IN_A_ROUND, "gtol": slope, "ftol": 0.0}
        start = np.zeros(len(position))
        found = minimize(objective, start, jac=True, method="L-BFGS-B", options=options)
        return position + whitener @ found.x


def principal_loadings(correlation: np.ndarray, membership: np.ndarray) -> np.ndarray:
    """Estimate each group's loadings on its own, by one step of principal axes."""
    loadings = np.zeros(len(correlation))
    for column in membership.T:
        members = np.flatnonzero(column)
        block = correlation[members][:, members]
        np.fill_diagonal(block, 0)
        np.fill_diagonal(block, np.abs(block).max(axis=1))
        values, vectors = np.linalg.eigh(block)
        leading = vectors[:, -1] * np.sqrt(max(values[-1], 0))
        loadings[members] = leading if leading.sum() > -1e-9 else -leading
    return loadings


def _whitener(information: np.ndarray) -> np.ndarray:
    """Return the triangular R for which R Rᵀ is the inverse, in spite of rounding."""
    steadied = information + np.diag(1e-12 * information.diagonal())
    return lapack.dtrtri(np.linalg.cholesky(steadied), lower=True)[0].T
