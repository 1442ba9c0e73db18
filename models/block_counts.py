"""Counts in a biclustering: which matrices may hold them, and their likelihood."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from .distributions.kernel_op import KernelOp, draw_and_advance
from .distributions.normal_with_gaps import outside_gaps
from .distributions.student import Student, StudentRV
from .likelihoods.negative_binomial import NegativeBinomial

# Beyond this, rounding spoils the differences of log factorials. And every huge float is whole.
_LARGEST_COUNT = 1e9


def are_whole(values: np.ndarray) -> bool:
    """Tell whether they are whole numbers from 0 that could be counts, and not all 0."""
    present = values[~np.isnan(values)]
    return bool(present.any() and (present == present.round().clip(0, _LARGEST_COUNT)).all())


def may_be_counts(values: np.ndarray) -> bool:
    """Tell counts from ratings, 0/1 and saturated pixels, which pile up at a ceiling."""
    return are_whole(values) and np.sum(values == np.nanmax(values)) <= np.sqrt(values.size)


def log_margins(counts: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """Return the log rates without clusters: a centre, and the rows' and the columns' shifts.

    One more cell, which holds the mean or at most 1, keeps an empty line finite.
    """
    mean, is_present = np.nanmean(counts), ~np.isnan(counts)
    rows, columns = (
        np.log((np.nansum(counts, axis) / mean + min(1 / mean, 1)) / (is_present.sum(axis) + 1))
        for axis in (1, 0)
    )
    return np.log(mean) + rows.mean() + columns.mean(), rows - rows.mean(), columns - columns.mean()


class StudentOrCountsRV(StudentRV):
    """The random variable behind `StudentOrCounts`."""

    name, extended_signature = "student_or_counts", "[rng],[size],(),(),(),(),(),()->[rng],()"
    _print_name = ("StudentOrCounts", "\\operatorname{StudentOrCounts}")

    @classmethod
    def draw(cls, rng: Any, batch: Any, mu: Any, sigma: Any, *rest: Any) -> tuple[Any, Any]:
        """Draw measurements, and put counts in their place if those are asked for."""
        rng, values = super().draw(rng, batch, mu, sigma, *rest[1:])
        rng, uniform = draw_and_advance(pm.Uniform, rng)
        drawn = KernelOp(_counts_or, values.ndim)(values, rest[0], uniform, mu, sigma)
        return rng, pt.specify_shape(drawn, values.shape)


class StudentOrCounts(Student):
    """`Student` or, given ``is_counts``, negative binomial: mean exp(μ), dispersion σ²."""

    rv_type = StudentOrCountsRV
    rv_op = StudentOrCountsRV.rv_op

    def logp(value: Any, mu: Any, sigma: Any, is_counts: Any, *tails: Any) -> Any:
        """Return each value's log density, or its log probability."""
        counts, shape, odds = pt.switch(value > 0, value, 0), sigma**-2, mu + 2 * pt.log(sigma)
        mass = pt.gammaln(counts + shape) - pt.gammaln(shape) - pt.gammaln(counts + 1)
        mass += counts * odds - (counts + shape) * pt.softplus(odds)
        measured = Student.logp(value, mu, sigma, *tails)
        return pt.switch(is_counts, outside_gaps(mass, value, mu, sigma), measured)


def _counts_or(values: np.ndarray, is_counts: Any, uniform: Any, mu: Any, sigma: Any) -> np.ndarray:
    if not is_counts:
        return values
    rng = np.random.default_rng(int(uniform * 2**53))
    means = np.broadcast_to(NegativeBinomial.mean(mu), values.shape)
    return NegativeBinomial.draw(rng, means, 1.0, sigma**2).astype(float)
