"""The rows of a clustering, and the variables of its default model that PyMC has no name for."""

from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.special import gammaln

from ..components import Normals, Root
from ..latent_normals import Cells, Walk, walk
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
        "[rng],[size],(),(),(),(n),(k,d),(d),(d,q),(k,s,s),(d),(d),(k,l),(l),(c,d),(d),(n,d)"
        "->[rng],(n,d)"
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

    It takes the three parameters of the tails, and then those of a `Mixture`.
    """

    rv_type = MixedRowsRV
    rv_op = MixedRowsRV.rv_op

    @classmethod
    def dist(cls, *parameters: Any, **kwargs: Any) -> Any:
        """Create the distribution outside a model."""
        return super().dist([pt.as_tensor(each) for each in parameters], **kwargs)

    def logp(value: Any, share: Any, tail_weight: Any, width: Any, *parameters: Any) -> Any:
        """Return each row's log density, given the positions of its latent cells."""
        terms = KernelOp(_row_terms, ndim=2)(value, *parameters)
        return log_density_of_squares(terms[0], terms[1], share, tail_weight, width) + terms[2]


class MixedValues(MixedRows):
    """The same for a vector, whose rows are single values."""

    rv_type = MixedValuesRV
    rv_op = MixedValuesRV.rv_op
    logp = MixedRows.logp


class Mixture(NamedTuple):
    """The parameters of the rows.

    Attributes
    ----------
    noise, loadings, shapes : ndarray
        Those of a `Root`, and of `Normals`.
    level_counts : ndarray
        Of each column, and 0 for one of numbers.
    frequencies, level_column : ndarray
        Each component's weight of each level, and the level's column.
    curves, rounding, positions : ndarray
        The skews' rates and pivots, each column's least width of a cell, and those of `walk`.
    """

    labels: np.ndarray
    centres: np.ndarray
    noise: np.ndarray
    loadings: np.ndarray
    shapes: np.ndarray
    relevant: np.ndarray
    level_counts: np.ndarray
    frequencies: np.ndarray
    level_column: np.ndarray
    curves: np.ndarray
    rounding: np.ndarray
    positions: np.ndarray

    @property
    def normals(self) -> Normals:
        """The components in use."""
        return _normals(*self[:7])

    @property
    def shares(self) -> np.ndarray:
        """Each component's probability of each level."""
        of = self.level_column
        return self.frequencies / (self.frequencies @ (of[:, None] == of))

    def walked(self, values: np.ndarray, seen: np.ndarray) -> tuple[Walk, np.ndarray]:
        """Return the `walk` of the numbers, with the ties of ``seen``, and the skews' Jacobian."""
        at, ones = self.level_counts == 0, np.ones(len(values))
        cells = Cells.of(values[:, at], self.rounding[at], seen[:, at])
        cells, log_slopes = cells.straightened(*self.curves[:, at])
        positions = self.positions.reshape(values.shape)[:, at]
        return walk(cells, self.normals, self.labels, ones, positions=positions), log_slopes.sum(1)

    def terms(self, values: np.ndarray, seen: np.ndarray) -> np.ndarray:
        """Return each row's squared distance, its number of normals, and its other log terms."""
        (latents, _, squares, others, _), log_slopes = self.walked(values, seen)
        others += log_slopes + (squares + latents.shape[1] * np.log(2 * np.pi)) / 2
        for column in np.flatnonzero(self.level_counts > 1):
            shares, rows = self.shares[:, self.level_column == column], ~np.isnan(values[:, column])
            others[rows] += np.log(shares[self.labels[rows], values[rows, column].astype(int)])
        return np.array([squares, np.full(len(squares), latents.shape[1]), others])


def _normals(
    labels: Any, centres: Any, noise: Any, loadings: Any, shapes: Any, *of: Any
) -> Normals:
    relevant, at, used = of[0] > 0, of[1] == 0, labels.max() + 1
    shapes = shapes[:used, at][..., at] if shapes.size else shapes[:used]
    return Normals(centres[:used, at], shapes, Root.of(noise[at], loadings[at], relevant[at]))


def _row_terms(values: np.ndarray, *parameters: np.ndarray) -> np.ndarray:
    return Mixture(*parameters).terms(*[values.reshape(len(values), -1)] * 2)


def _draw_rows(uniform: Any, share: Any, tail_weight: Any, width: Any, *rest: Any) -> np.ndarray:
    own = Mixture(*rest)
    labels, normals, at = own.labels, own.normals, own.level_counts == 0
    rows, rng = own.centres[labels], np.random.default_rng([int(uniform * 2**53), 1])
    noise = _draw_noise(uniform, share, tail_weight, width, 1, *rows.shape)[:, at]
    rows[:, at] += normals.root.coloured(normals.shaped(noise, labels))
    rows = skewed(rows, *own.curves)
    for column in np.flatnonzero(own.level_counts > 1):
        logs = np.log(own.frequencies[labels][:, own.level_column == column])
        rows[:, column] = (logs + rng.gumbel(size=logs.shape)).argmax(axis=1)
    return rows.reshape(own.positions.shape)


def clusters_of(values: np.ndarray, *parameters: np.ndarray) -> np.ndarray:
    """Return `joined` for the components in use, and 0 for the rest."""
    own = Mixture(*parameters)
    latents = own.walked(*[values.reshape(len(values), -1)] * 2)[0].values
    relevant, used = own.relevant > 0, own.labels.max() + 1
    levels = ((own.level_counts > 1) & relevant)[own.level_column]
    of_levels = own.shares[:used, levels], own.level_column[levels]
    found = joined(own.labels, latents, own.normals, relevant[own.level_counts == 0], *of_levels)
    return np.pad(found, (0, len(own.centres) - used))


def shapes_of(
    diagonal: np.ndarray, lower: np.ndarray, freedom: Any, is_shaped: np.ndarray
) -> np.ndarray:
    """Return the shapes of `Normals` from Bartlett's variables. A freedom of 0 stands for none."""
    if not freedom:
        return np.zeros((len(diagonal), 0, 0))
    identity = np.eye(len(is_shaped))
    shapes = np.sqrt(diagonal)[:, None] * identity
    shapes[:, np.tri(len(identity), k=-1, dtype=bool)] = lower
    return np.where(np.outer(is_shaped, is_shaped), shapes / np.sqrt(freedom), identity)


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


def _centres_log_density(
    centres: np.ndarray, location: Any, means: Any, spread: Any, labels: Any, *rest: Any
) -> float:
    """Take whitened ``means``, and a `Mixture`'s parameters from the noise to the level counts."""
    (gaps, shapes, root) = normals = _normals(labels, centres - location, *rest)
    is_free = rest[-2][at := rest[-1] == 0] > 0
    white = root.whitened(gaps) - means[: len(gaps), at]
    white = (np.vecdot(shapes, white[:, None]) if shapes.size else white)[:, is_free]
    variances = spread * root.diagonal[is_free] ** 2
    return normals.log_peaks.sum() - np.sum(white**2 / spread + np.log(2 * np.pi * variances)) / 2


def draw_centres(*parameters: Any, rng: Any, size: Any) -> np.ndarray:
    """Draw the centres. In the columns that are not relevant, all have the grand mean."""
    _, _, location, means, spread, labels, *rest = parameters
    centres, normals, at = np.zeros(means.shape), _normals(labels, means, *rest), rest[-1] == 0
    standard = rng.normal(0, np.sqrt(spread) * rest[-2][at], normals.centres.shape)
    white = normals.centres + normals.shaped(standard, np.arange(used := len(standard)))
    centres[:used] = location
    centres[:used, at] += normals.root.coloured(white)
    return centres
