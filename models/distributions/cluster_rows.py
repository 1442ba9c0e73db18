"""The rows of a clustering, and the variables of its default model that PyMC has no name for."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.special import gammaln

from ..latent_normals import Cells, walk
from ..overlap import joined
from ..skews import skewed
from .kernel_op import KernelOp, draw_and_advance
from .student import Student, StudentRowsRV, _draw_noise, log_density_of_squares
from .symbolic import DrawnRV


class IndependentRowsRV(StudentRowsRV):
    """The random variable behind `IndependentRows`."""

    name = "independent_rows"
    extended_signature = "[rng],[size],(d),(d),(),(),()->[rng],(d)"
    _print_name = ("IndependentRows", "\\operatorname{IndependentRows}")

    @classmethod
    def draw(cls, rng: Any, batch: Any, mu: Any, sigma: Any, *tails: Any) -> tuple[Any, Any]:
        """Shift and scale a standard draw."""
        return super().draw(rng, batch and (*batch, mu.shape[-1]), mu, sigma, *tails)


class IndependentRows(Student):
    """Rows with a diagonal covariance, each of which is one observation."""

    rv_type = IndependentRowsRV
    rv_op = IndependentRowsRV.rv_op

    def logp(value: Any, mu: Any, sigma: Any, *tails: Any) -> Any:
        """Return each row's log density."""
        squares = (((value - mu) / sigma) ** 2).sum(axis=-1)
        return log_density_of_squares(squares, value.shape[-1], *tails) - pt.log(sigma).sum(axis=-1)


class MixedRowsRV(DrawnRV):
    """The random variable behind `MixedRows`."""

    name, takes_batch = "mixed_rows", False
    extended_signature = (
        "[rng],[size],(),(),(),(n),(k,d),(k,d,d),(k,l),(l),(d),(c,d),(d),(n,d)->[rng],(n,d)"
    )
    _print_name = ("MixedRows", "\\operatorname{MixedRows}")

    @staticmethod
    def draw(rng: Any, *parameters: Any) -> tuple[Any, Any]:
        """Draw the latent values, which are not rounded, and the categories' numbers."""
        rng, uniform = draw_and_advance(pm.Uniform, rng)
        rows = KernelOp(_draw_rows, ndim=parameters[-1].ndim)(uniform, *parameters)
        return rng, pt.specify_shape(rows, parameters[-1].shape)


class MixedValuesRV(MixedRowsRV):
    """The random variable behind `MixedValues`."""

    extended_signature = MixedRowsRV.extended_signature.replace("(n,d)", "(n)")


class MixedRows(pm.Continuous):
    """Rows of numbers, which have latent normals behind them, and of categories.

    It takes the three parameters of the tails, and then those of `row_terms`.
    """

    rv_type = MixedRowsRV
    rv_op = MixedRowsRV.rv_op

    @classmethod
    def dist(cls, *parameters: Any, **kwargs: Any) -> Any:
        """Create the distribution outside a model."""
        return super().dist([pt.as_tensor(each) for each in parameters], **kwargs)

    def logp(value: Any, share: Any, tail_weight: Any, width: Any, *parameters: Any) -> Any:
        """Return each row's log density, given the positions of its latent cells."""
        terms = KernelOp(row_terms, ndim=2)(value, *parameters)
        return log_density_of_squares(terms[0], terms[1], share, tail_weight, width) + terms[2]


class MixedValues(MixedRows):
    """The same for a vector, whose rows are single values."""

    rv_type = MixedValuesRV
    rv_op = MixedValuesRV.rv_op
    logp = MixedRows.logp


def row_terms(
    values: np.ndarray,
    labels: np.ndarray,
    centres: np.ndarray,
    roots: np.ndarray,
    frequencies: np.ndarray,
    level_column: np.ndarray,
    level_counts: np.ndarray,
    *of_cells: np.ndarray,
) -> np.ndarray:
    """Return each row's squared distance, its number of latent normals, and its other log terms.

    ``roots`` are the clusters' Cholesky factors, and ``frequencies`` their weights of each level,
    whose column is its ``level_column``. ``level_counts`` is 0 for a column of numbers. Then come
    the skews' rates and pivots, the rounding, the positions, and for new rows those that were seen.
    """
    white, others = _walked(values, labels, centres, roots, level_counts, *of_cells)
    values, squares = values.reshape(len(values), -1), np.vecdot(white, white)
    others += (squares + white.shape[1] * np.log(2 * np.pi)) / 2
    for column in np.flatnonzero(level_counts > 1):
        weights, rows = frequencies[:, level_column == column], ~np.isnan(values[:, column])
        chances = weights / weights.sum(axis=1, keepdims=True)
        others[rows] += np.log(chances[labels[rows], values[rows, column].astype(int)])
    return np.array([squares, np.full(len(squares), white.shape[1]), others])


def _draw_rows(uniform: Any, share: Any, tail_weight: Any, width: Any, *rest: Any) -> np.ndarray:
    labels, centres, roots, frequencies, level_column, level_counts, curves, _, positions = rest
    noise = _draw_noise(uniform, share, tail_weight, width, 1, len(labels), len(level_counts))
    noise = np.einsum("nij,nj->ni", roots[labels], noise * (level_counts == 0))
    rows = skewed(centres[labels] + noise, *curves)
    rng = np.random.default_rng([int(uniform * 2**53), 1])
    for column in np.flatnonzero(level_counts > 1):
        logs = np.log(frequencies[labels][:, level_column == column])
        rows[:, column] = (logs + rng.gumbel(size=logs.shape)).argmax(axis=1)
    return rows.reshape(positions.shape)


def clusters_of(relevant: np.ndarray, values: np.ndarray, *parameters: np.ndarray) -> np.ndarray:
    """Return `joined` for the components in use, and 0 for the rest. See `row_terms`."""
    labels, centres, roots, frequencies, level_column, counts, *of_cells = parameters
    clusters, used, at = np.zeros(len(centres)), labels.max() + 1, (counts == 0) & (relevant > 0)
    white = _walked(values, labels, centres, roots, counts, *of_cells)[0]
    latents = centres[labels][:, at] + np.vecdot(
        roots[:, at][..., counts == 0][labels], white[:, None]
    )
    levels = ((counts > 1) & (relevant > 0))[level_column]
    weights, of = frequencies[:used, levels], level_column[levels]
    chances = weights / (weights @ (of[:, None] == of))
    clusters[:used] = joined(labels, latents, centres[:used, at], roots[:used, at], chances, of)
    return clusters


def _walked(
    values: np.ndarray,
    labels: np.ndarray,
    centres: np.ndarray,
    roots: np.ndarray,
    level_counts: np.ndarray,
    curves: np.ndarray,
    rounding: np.ndarray,
    positions: np.ndarray,
    seen: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Return `walk` of the columns of numbers, with the skews' Jacobian in its weights."""
    values, at = values.reshape(len(values), -1), level_counts == 0
    cells = Cells.of(values[:, at], rounding[at], None if seen is None else seen[:, at])
    cells, log_slopes = cells.straightened(*curves[:, at])
    positions = positions.reshape(values.shape)[:, at]
    white, logs = walk(cells, centres[labels][:, at], roots[:, at][:, :, at], labels, positions)
    return white, logs + log_slopes.sum(axis=1)


def parts_of(relevant: np.ndarray, level_counts: np.ndarray) -> np.ndarray:
    """Tell which pairs of columns may be correlated: numbers, both relevant or both not."""
    is_number = level_counts == 0
    are_alike = np.outer(is_number, is_number) & (relevant[:, None] == relevant)
    return are_alike | np.eye(len(relevant), dtype=bool)


def cluster_roots(
    covariance: np.ndarray,
    relevant: np.ndarray,
    level_counts: np.ndarray,
    diagonal: np.ndarray,
    lower: np.ndarray,
) -> np.ndarray:
    """Return each cluster's Cholesky factor, from Bartlett's variables over their freedom.

    The columns that are not relevant take those of the first cluster.
    """
    factors = np.sqrt(diagonal)[:, None] * np.eye(len(relevant))
    factors[(slice(None), *np.tril_indices(len(relevant), -1))] = lower
    factors = np.where(relevant[:, None], factors, factors[0]) * parts_of(relevant, level_counts)
    return np.linalg.cholesky(covariance) @ np.linalg.inv(factors)


def add_relevant(level_counts: Any, dim: str) -> Any:
    """Add the columns' indicators. Each number of them, from one to all, is equally probable."""
    return pm.CustomDist(
        "relevant",
        level_counts,
        logp=lambda value, counts: KernelOp(_relevant_log_probability)(value, counts),
        random=_draw_relevant,
        support_point=lambda rv, size, counts: KernelOp(_varying, 1, "int8")(counts),
        signature="(d)->(d)",
        dtype="int8",
        dims=dim,
    )


def log_chance_of_relevant(count: int, size: int) -> float:
    """Return the log prior of one set of ``count`` among ``size`` columns."""
    if not count:
        return -np.inf if size else 0.0
    return gammaln(count + 1) + gammaln(size - count + 1) - gammaln(size + 1) - np.log(size)


def _varying(level_counts: np.ndarray) -> np.ndarray:
    return level_counts != 1


def _relevant_log_probability(relevant: np.ndarray, level_counts: np.ndarray) -> float:
    varies = _varying(level_counts)
    is_valid = ((relevant >= 0) & (relevant <= varies)).all()
    return log_chance_of_relevant(int(relevant.sum()), varies.sum()) if is_valid else -np.inf


def _draw_relevant(level_counts: np.ndarray, rng: Any, size: Any) -> np.ndarray:
    order = rng.permutation(np.flatnonzero(_varying(level_counts)))
    return np.isin(np.arange(len(level_counts)), order[: 1 + rng.integers(len(order) or 1)])


def centres_logp(value: Any, row_room: Any, column_room: Any, *parameters: Any) -> Any:
    """Return the log prior of the centres, which are normal in their clusters' covariances."""
    return KernelOp(_centres_log_density)(value, *parameters)


def _spreads(labels: Any, relevant: Any, level_counts: Any, spread: Any) -> np.ndarray:
    """Return the deviation of each standardised centre, or 0 where it is not free."""
    is_first = np.arange(labels.max() + 1)[:, None] == 0
    return np.where(relevant, np.sqrt(spread), is_first) * (level_counts == 0)


def _centres_log_density(centres: np.ndarray, roots: Any, location: Any, *rest: Any) -> float:
    spreads = _spreads(*rest)
    roots, is_free = roots[: len(spreads)], spreads > 0
    white = np.linalg.solve(roots, (centres[: len(spreads)] - location)[..., None])[..., 0]
    scales = (spreads * roots.diagonal(0, 1, 2))[is_free]
    squares = (white[is_free] / spreads[is_free]) ** 2
    return -float(np.sum(squares + np.log(2 * np.pi * scales**2))) / 2


def draw_centres(*parameters: Any, rng: Any, size: Any) -> np.ndarray:
    """Draw the centres. The columns that are not relevant take those of the first cluster."""
    _, _, roots, location, labels, relevant, *rest = parameters
    centres, spreads = np.zeros(roots.shape[:2]), _spreads(labels, relevant, *rest)
    drawn = np.einsum("kij,kj->ki", roots[: len(spreads)], rng.normal(0, spreads))
    centres[: len(spreads)] = location + np.where(relevant, drawn, drawn[0])
    return centres
