"""Add, drop and swap the terms of a regression, with their normal effects integrated out."""

from typing import NamedTuple

import numpy as np

from ....models.compiled import kernel
from ...core.terms import Terms
from ...core.variances import Hyperpriors, Variances, draw_variances
from ...kernels.choices import choose
from ...kernels.vectors import add_multiple, dot
from ...likelihoods.structures import UNIT_NOISE

# A draw costs PyMC about as much as a pass over this many predictors, so few are swept often.
_PREDICTORS_PER_DRAW, _MOST_SWEEPS = 300, 12


class _Data(NamedTuple):
    """A row of ``columns`` for each predictor, its sum of squares, and its product with y.

    The other fields are those of `Terms`.
    """

    columns: np.ndarray
    response: np.ndarray
    squares: np.ndarray
    cross: np.ndarray
    bounds: np.ndarray
    of_column: np.ndarray
    kinds: np.ndarray
    by_count: np.ndarray


class _Subset(NamedTuple):
    """The included predictors, their products with every predictor, and their posterior.

    ``covariance`` is ``root @ root.T``.
    """

    members: np.ndarray
    products: np.ndarray
    root: np.ndarray
    covariance: np.ndarray
    means: np.ndarray


class CollapsedChain:
    """One chain on the ``labels`` and the ``variances``."""

    def __init__(self, terms: Terms, labels: np.ndarray, noise: np.ndarray, slab: float) -> None:
        self._terms, self.labels, self.variances = terms, labels, Variances(noise, slab, 0.0)
        self._n_sweeps = int(np.clip(_PREDICTORS_PER_DRAW / (len(labels) + 1), 1, _MOST_SWEEPS))
        self._data: _Data | None = None

    def advance(
        self,
        rng: np.random.Generator,
        columns: np.ndarray,
        response: np.ndarray,
        priors: Hyperpriors,
    ) -> np.ndarray:
        """Make one draw, and return the effects and their conditional means, along a first axis."""
        data, terms = self._data, self._terms
        if data is None or data.columns is not columns or data.response is not response:
            squares = np.einsum("ij,ij->i", columns, columns)
            prior = terms.bounds, terms.of_column, terms.kinds, terms.by_count
            self._data = data = _Data(columns, response, squares, columns @ response, *prior)
        members = np.flatnonzero(self.labels)
        members, drawn, means, self.variances = _sweep(
            rng, data, priors, members, columns[members] @ columns.T, self.variances, self._n_sweeps
        )
        self.labels, effects = np.zeros_like(self.labels), np.zeros((2, *data.cross.shape))
        self.labels[members], effects[:, members] = 1, (drawn, means)
        return effects


def sweep_given_variances(
    rng: np.random.Generator,
    terms: Terms,
    included: np.ndarray,
    columns: np.ndarray,
    response: np.ndarray,
    noise: float,
    slab: float,
) -> np.ndarray:
    """Return new effects on one response. The slab's variance is not relative to the noise's."""
    chain = CollapsedChain(terms, terms.labels(terms.touched(included)), np.ones(1), slab / noise)
    held = Hyperpriors(
        UNIT_NOISE.count, UNIT_NOISE.sums, np.zeros(1), slab / noise, True, 1.0, 1.0, 0.0
    )
    return noise**0.5 * chain.advance(rng, columns, response[:, None] / noise**0.5, held)[0, :, 0]


@kernel
def _sweep(
    rng: np.random.Generator,
    data: _Data,
    priors: Hyperpriors,
    members: np.ndarray,
    products: np.ndarray,
    variances: Variances,
    n_sweeps: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, Variances]:
    for _ in range(n_sweeps):
        subset = _add_and_drop(
            rng, data, _solved(data, members, products, variances.slab), variances
        )
        subset = _swap(rng, data, subset, variances)
        members, products = subset.members, subset.products
        coefficients, errors, jumps = _draw_coefficients(rng, data, subset, variances.noise)
        variances = draw_variances(rng, priors, variances.slab, errors, jumps, len(members), 0.0)
    return members, coefficients, subset.means, variances


@kernel
def _draw_coefficients(
    rng: np.random.Generator, data: _Data, subset: _Subset, noise: np.ndarray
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
    rng: np.random.Generator, data: _Data, subset: _Subset, variances: Variances
) -> _Subset:
    """Try to flip each term in turn. A term's members are next to one another, and in order."""
    counts = _counts(data, subset)
    for term, kind in enumerate(data.kinds):
        first, stop, place = data.bounds[term], data.bounds[term + 1], -1
        for position, member in enumerate(subset.members):
            if member == first:
                place = position
        # Staying now and then keeps flips of even odds from cycling.
        threshold = np.inf if rng.random() < 0.1 else -rng.standard_exponential()
        after = counts[kind] + (1 if place < 0 else -1)
        threshold -= data.by_count[kind, after] - data.by_count[kind, counts[kind]]
        if place >= 0:
            if -_worth(subset, place, stop - first, variances) > threshold:
                subset = _solved(data, *_without(subset, place, stop - first), variances.slab)
                counts[kind] = after
            continue
        if stop - first == 1:
            gain = _gain_of_adding(data, subset, first, variances)
        else:
            gain = _gain_of_group(data, subset, first, stop, variances)
        if gain > threshold:
            subset = _solved(data, *_with(data, subset, first, stop), variances.slab)
            counts[kind] = after
    return subset


@kernel
def _swap(rng: np.random.Generator, data: _Data, subset: _Subset, variances: Variances) -> _Subset:
    """Take out a predictor that is a term alone, and draw its successor among such, itself too."""
    if not len(subset.members):
        return subset
    place = int(rng.random() * len(subset.members))
    term = data.of_column[subset.members[place]]
    if data.bounds[term + 1] - data.bounds[term] > 1:
        return subset
    subset = _solved(data, *_without(subset, place, np.int64(1)), variances.slab)
    gains, counts = np.full(len(data.columns), -np.inf), _counts(data, subset)
    for term, kind in enumerate(data.kinds):
        first = data.bounds[term]
        if data.bounds[term + 1] - first == 1:
            gains[first] = data.by_count[kind, counts[kind] + 1] - data.by_count[kind, counts[kind]]
            gains[first] += _gain_of_adding(data, subset, first, variances)
    for member in subset.members:
        gains[member] = -np.inf
    successor = choose(rng, gains)
    return _solved(data, *_with(data, subset, successor, successor + 1), variances.slab)


@kernel
def _counts(data: _Data, subset: _Subset) -> np.ndarray:
    """Count the terms of each kind that are in."""
    counts = np.zeros(len(data.by_count), np.int64)
    for member in subset.members:
        term = data.of_column[member]
        counts[data.kinds[term]] += data.bounds[term] == member
    return counts


@kernel
def _worth(subset: _Subset, place: int, size: int, variances: Variances) -> float:
    """Return the log evidence for the members from one place on, given the others."""
    matrix, vectors = np.empty((size, size)), np.empty((size, len(variances.noise)))
    for row in range(size):
        for other in range(size):
            matrix[row, other] = subset.covariance[place + row, place + other] / variances.slab
        for column in range(vectors.shape[1]):
            vectors[row, column] = subset.means[place + row, column]
    form, log_determinant = _eliminate(matrix, vectors, variances.noise)
    return (form / variances.slab + log_determinant) / 2


@kernel
def _gain_of_group(
    data: _Data, subset: _Subset, first: int, stop: int, variances: Variances
) -> float:
    size, count = stop - first, len(subset.members)
    matrix, pulls = np.empty((size, size)), np.empty((size, len(variances.noise)))
    overlaps = np.zeros((size, count))
    for row in range(size):
        for column in range(pulls.shape[1]):
            pulls[row, column] = data.cross[first + row, column]
        for place in range(count):
            product = subset.products[place, first + row]
            add_multiple(overlaps[row], product, subset.root[place])
            add_multiple(pulls[row], -product, subset.means[place])
        for other in range(row + 1):
            rest = dot(data.columns[first + row], data.columns[first + other])
            matrix[row, other] = variances.slab * (rest - dot(overlaps[row], overlaps[other]))
        matrix[row, row] = max(matrix[row, row], 0.0) + 1
    form, log_determinant = _eliminate(matrix, pulls, variances.noise)
    return (form * variances.slab - log_determinant) / 2


@kernel
def _eliminate(matrix: np.ndarray, vectors: np.ndarray, noise: np.ndarray) -> tuple[float, float]:
    """Sum over the columns v of ``vectors`` both v′M⁻¹v / σ² and log |M|. Overwrites its input."""
    form = log_determinant = 0.0
    for row in range(len(matrix)):
        pivot = max(matrix[row, row], 1e-300)
        log_determinant += len(noise) * np.log(pivot)
        for column in range(len(noise)):
            form += vectors[row, column] ** 2 / (pivot * noise[column])
        for later in range(row + 1, len(matrix)):
            share = matrix[later, row] / pivot
            add_multiple(vectors[later], -share, vectors[row])
            for other in range(row + 1, later + 1):
                matrix[later, other] -= share * matrix[other, row]
    return form, log_determinant


@kernel(fastmath=True)
def _gain_of_adding(data: _Data, subset: _Subset, predictor: int, variances: Variances) -> float:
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
def _with(data: _Data, subset: _Subset, first: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the members and their products, with a run of predictors more."""
    size, total = len(subset.members), len(subset.members) + stop - first
    members, products = np.empty(total, np.int64), np.zeros((total, len(data.columns)))
    for place, member in enumerate(subset.members):
        members[place] = member
        add_multiple(products[place], 1.0, subset.products[place])
    for place in range(size, total):
        members[place] = first + place - size
        for other in range(len(data.columns)):
            products[place, other] = dot(data.columns[other], data.columns[members[place]])
    return members, products


@kernel
def _without(subset: _Subset, gone: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the members and their products, but for so many from one place on."""
    size, n_predictors = len(subset.members) - count, subset.products.shape[1]
    members, products = np.empty(size, np.int64), np.zeros((size, n_predictors))
    for place in range(size):
        members[place] = subset.members[place + count * (place >= gone)]
        add_multiple(products[place], 1.0, subset.products[place + count * (place >= gone)])
    return members, products


@kernel
def _solved(data: _Data, members: np.ndarray, products: np.ndarray, slab: float) -> _Subset:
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
