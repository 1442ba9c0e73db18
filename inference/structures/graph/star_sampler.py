"""Sample the predictors of a regression: add, drop and swap, the coefficients integrated out."""

from typing import NamedTuple

import numpy as np

from ....models.compiled import kernel
from ...core.variances import Hyperpriors, Variances, draw_variances
from ...kernels.choices import choose
from ...kernels.vectors import add_multiple, dot


class Regression(NamedTuple):
    """A row of ``columns`` for each predictor, its sum of squares, and its product with y."""

    columns: np.ndarray
    response: np.ndarray
    squares: np.ndarray
    cross: np.ndarray


class _Subset(NamedTuple):
    """The included predictors, their products with every predictor, and their posterior.

    ``covariance`` is ``root @ root.T``.
    """

    members: np.ndarray
    products: np.ndarray
    root: np.ndarray
    covariance: np.ndarray
    means: np.ndarray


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
    products = data.columns[members] @ data.columns.T
    members, coefficients, variances = _sweep(
        rng, data, priors, members, products, variances, n_sweeps
    )
    order, labels = np.argsort(members), np.zeros(len(labels), np.int64)
    labels[members[order] + 1] = np.arange(1, len(members) + 1)
    levels = np.zeros((len(members) + 1, len(variances.noise)))
    levels[1:] = coefficients[order]
    return labels, levels, variances


@kernel
def _sweep(
    rng: np.random.Generator,
    data: Regression,
    priors: Hyperpriors,
    members: np.ndarray,
    products: np.ndarray,
    variances: Variances,
    n_sweeps: int,
) -> tuple[np.ndarray, np.ndarray, Variances]:
    for _ in range(n_sweeps):
        subset = _add_and_drop(
            rng, data, _solved(data, members, products, variances.slab), variances
        )
        subset = _swap(rng, data, subset, variances)
        members, products = subset.members, subset.products
        coefficients, errors, jumps = _draw_coefficients(rng, data, subset, variances.noise)
        variances = draw_variances(
            rng, priors, variances.slab, errors, jumps, len(members), float(len(members))
        )
    return members, coefficients, variances


@kernel
def _draw_coefficients(
    rng: np.random.Generator, data: Regression, subset: _Subset, noise: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Also return each column's sums of the squared residuals and of the squared coefficients."""
    coefficients, errors, jumps = subset.means.copy(), np.zeros(len(noise)), np.zeros(len(noise))
    shakes, residuals = np.zeros(len(subset.members)), np.zeros(len(data.response))
    for column, variance in enumerate(noise):
        for place in range(len(shakes)):
            shakes[place] = np.sqrt(variance) * rng.standard_normal()
        for row in range(len(residuals)):
            residuals[row] = data.response[row, column]
        for place, member in enumerate(subset.members):
            coefficients[place, column] += dot(subset.root[place], shakes)
            add_multiple(residuals, -coefficients[place, column], data.columns[member])
            jumps[column] += coefficients[place, column] ** 2
        errors[column] = dot(residuals, residuals)
    return coefficients, errors, jumps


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
                subset = _solved(data, *_with(data, subset, predictor), variances.slab)
        else:
            variance = subset.covariance[place, place]
            worth = len(variances.noise) * np.log(variance / variances.slab)
            for column, noise in enumerate(variances.noise):
                worth += subset.means[place, column] ** 2 / (noise * variance)
            if variances.cut_penalty - worth / 2 > threshold:
                subset = _solved(data, *_without(subset, place), variances.slab)
    return subset


@kernel
def _swap(
    rng: np.random.Generator, data: Regression, subset: _Subset, variances: Variances
) -> _Subset:
    """Take one predictor out, and draw its successor among all that are out, itself included."""
    if not len(subset.members):
        return subset
    place = int(rng.random() * len(subset.members))
    subset = _solved(data, *_without(subset, place), variances.slab)
    gains = np.empty(len(data.columns))
    for predictor in range(len(gains)):
        gains[predictor] = _gain_of_adding(data, subset, predictor, variances)
    for member in subset.members:
        gains[member] = -np.inf
    return _solved(data, *_with(data, subset, choose(rng, gains)), variances.slab)


@kernel(fastmath=True)
def _gain_of_adding(
    data: Regression, subset: _Subset, predictor: int, variances: Variances
) -> float:
    size, explained = len(subset.members), 0.0
    overlap = np.empty(size)
    for row in range(size):
        overlap[row] = subset.products[row, predictor]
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
def _with(data: Regression, subset: _Subset, predictor: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the members and their products, with one more."""
    size = len(subset.members)
    members, products = np.empty(size + 1, np.int64), np.zeros((size + 1, len(data.columns)))
    for place, member in enumerate(subset.members):
        members[place] = member
        add_multiple(products[place], 1.0, subset.products[place])
    members[size] = predictor
    for other in range(len(data.columns)):
        products[size, other] = dot(data.columns[other], data.columns[predictor])
    return members, products


@kernel
def _without(subset: _Subset, gone: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the members and their products, but for the one in that place."""
    size, n_predictors = subset.products.shape
    members, products = np.empty(size - 1, np.int64), np.zeros((size - 1, n_predictors))
    for place in range(size - 1):
        members[place] = subset.members[place + (place >= gone)]
        add_multiple(products[place], 1.0, subset.products[place + (place >= gone)])
    return members, products


@kernel
def _solved(data: Regression, members: np.ndarray, products: np.ndarray, slab: float) -> _Subset:
    """Invert the precision through its Cholesky factor. Loops compile far sooner than LAPACK."""
    size = len(members)
    factor, root = np.zeros((size, size)), np.zeros((size, size))
    for row in range(size):
        for other in range(row):
            rest = products[row, members[other]] - dot(factor[row, :other], factor[other, :other])
            factor[row, other] = rest / factor[other, other]
        square = products[row, members[row]]
        # The last term keeps duplicate predictors apart where 1 / v1 is below rounding.
        rest = max(square - dot(factor[row], factor[row]), 0.0) + 1 / slab + 1e-12 * square
        factor[row, row] = np.sqrt(rest)
        root[row, row] = 1 / factor[row, row]
        for other in range(row):
            root[other, row] = -dot(factor[row, other:row], root[other, other:row]) * root[row, row]
    covariance, means = np.zeros((size, size)), np.zeros((size, data.cross.shape[1]))
    for row in range(size):
        for other in range(row + 1):
            covariance[row, other] = covariance[other, row] = dot(
                root[row, row:], root[other, row:]
            )
    for row in range(size):
        for other, member in enumerate(members):
            for column in range(means.shape[1]):
                means[row, column] += covariance[row, other] * data.cross[member, column]
    return _Subset(members, products, root, covariance, means)
