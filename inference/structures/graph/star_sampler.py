"""Sample the predictors of a regression: add, drop and swap, the coefficients integrated out."""

from typing import NamedTuple

import numpy as np

from ....models.compiled import kernel
from ...core.variances import Hyperpriors, Variances, draw_variances
from ...kernels.choices import choose


class Regression(NamedTuple):
    """A row of ``columns`` for each predictor, its sum of squares, and its product with y."""

    columns: np.ndarray
    response: np.ndarray
    squares: np.ndarray
    cross: np.ndarray


class _Subset(NamedTuple):
    """The included predictors, their products with every predictor, and their posterior."""

    members: np.ndarray
    products: np.ndarray
    covariance: np.ndarray
    means: np.ndarray


@kernel
def sweep_star(
    rng: np.random.Generator,
    data: Regression,
    priors: Hyperpriors,
    labels: np.ndarray,
    variances: Variances,
    n_sweeps: int,
) -> tuple[np.ndarray, np.ndarray, Variances]:
    """Return new labels, the pieces' levels and the variances. Node 0 is the star's centre."""
    members = np.flatnonzero(labels[1:])
    subset = _solved(data, members, data.columns[members] @ data.columns.T, variances.slab)
    for _ in range(n_sweeps):
        subset = _solved(data, subset.members, subset.products, variances.slab)
        subset = _swap(rng, data, _add_and_drop(rng, data, subset, variances), variances)
        size = len(subset.members)
        coefficients, residuals = subset.means.copy(), data.response
        if size:
            noise = rng.standard_normal(coefficients.shape) * np.sqrt(variances.noise)
            coefficients += np.linalg.cholesky(subset.covariance) @ noise
            residuals = data.response - data.columns[subset.members].T @ coefficients
        squares = (residuals**2).sum(axis=0), (coefficients**2).sum(axis=0)
        variances = draw_variances(
            rng, priors, variances.slab, squares[0], squares[1], size, 1.0 * size
        )
    labels, levels = np.zeros(len(labels), np.int64), np.zeros((size + 1, coefficients.shape[1]))
    for piece, place in enumerate(np.argsort(subset.members)):
        labels[subset.members[place] + 1] = piece + 1
        for column in range(levels.shape[1]):
            levels[piece + 1, column] = coefficients[place, column]
    return labels, levels, variances


@kernel
def _add_and_drop(
    rng: np.random.Generator, data: Regression, subset: _Subset, variances: Variances
) -> _Subset:
    """Try to flip each predictor in turn."""
    for predictor in range(len(data.columns)):
        place = -1
        for position, member in enumerate(subset.members):
            if member == predictor:
                place = position
        # Staying now and then keeps flips of even odds from cycling.
        threshold = np.inf if rng.random() < 0.1 else -rng.standard_exponential()
        if place < 0:
            if (
                _gain_of_adding(data, subset, predictor, variances) - variances.cut_penalty
                > threshold
            ):
                subset = _with(data, subset, predictor, variances.slab)
        else:
            variance = subset.covariance[place, place]
            worth = (subset.means[place] ** 2 / variances.noise).sum() / variance
            worth += len(variances.noise) * np.log(variance / variances.slab)
            if variances.cut_penalty - worth / 2 > threshold:
                subset = _without(data, subset, place, variances.slab)
    return subset


@kernel
def _swap(
    rng: np.random.Generator, data: Regression, subset: _Subset, variances: Variances
) -> _Subset:
    """Take one predictor out, and draw its successor among all that are out, itself included."""
    if not len(subset.members):
        return subset
    subset = _without(data, subset, int(rng.random() * len(subset.members)), variances.slab)
    gains = np.empty(len(data.columns))
    for predictor in range(len(gains)):
        gains[predictor] = _gain_of_adding(data, subset, predictor, variances)
    for member in subset.members:
        gains[member] = -np.inf
    return _with(data, subset, choose(rng, gains), variances.slab)


@kernel(fastmath=True)
def _gain_of_adding(
    data: Regression, subset: _Subset, predictor: int, variances: Variances
) -> float:
    size, explained = len(subset.members), 0.0
    overlap = subset.products[:, predictor].copy()
    for row in range(size):
        total = 0.0
        for other in range(size):
            total += subset.covariance[row, other] * overlap[other]
        explained += total * overlap[row]
    precision = max(data.squares[predictor] - explained, 0.0) + 1 / variances.slab
    gain = -len(variances.noise) * np.log(variances.slab * precision)
    for column, noise in enumerate(variances.noise):
        pull = data.cross[predictor, column]
        for row in range(size):
            pull -= overlap[row] * subset.means[row, column]
        gain += pull**2 / (precision * noise)
    return gain / 2


@kernel
def _with(data: Regression, subset: _Subset, predictor: int, slab: float) -> _Subset:
    products = (data.columns @ data.columns[predictor]).reshape(1, -1)
    return _solved(
        data, np.append(subset.members, predictor), np.vstack((subset.products, products)), slab
    )


@kernel
def _without(data: Regression, subset: _Subset, place: int, slab: float) -> _Subset:
    stays = np.flatnonzero(np.arange(len(subset.members)) != place)
    return _solved(data, subset.members[stays], subset.products[stays], slab)


@kernel
def _solved(data: Regression, members: np.ndarray, products: np.ndarray, slab: float) -> _Subset:
    size = len(members)
    covariance = np.empty((size, size))
    for row in range(size):
        for other in range(size):
            covariance[row, other] = products[row, members[other]]
        # The second term keeps duplicate predictors apart where 1 / v1 is below rounding.
        covariance[row, row] += 1 / slab + 1e-12 * covariance[row, row]
    if size:
        root = np.linalg.inv(np.linalg.cholesky(covariance))
        covariance = root.T @ root
    return _Subset(members, products, covariance, covariance @ data.cross[members])
