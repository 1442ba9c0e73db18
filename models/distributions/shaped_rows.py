"""The rows of a clustering: with independent values, or with a shape each and skewed columns."""

from typing import Any

import pytensor.tensor as pt

from ..skews import skewed, straightened
from .student import Student, StudentRowsRV, log_density_of_squares, standard_draw
from .symbolic import DrawnRV


class ShapedRowsRV(DrawnRV):
    """The random variable behind `ShapedRows`."""

    name = "shaped_rows"
    extended_signature = "[rng],[size],(d),(d,d),(d),(d),(d),(),(),()->[rng],(d)"
    _print_name = ("ShapedRows", "\\operatorname{ShapedRows}")

    @staticmethod
    def draw(rng: Any, batch: Any, mu: Any, whitener: Any, *rest: Any) -> tuple[Any, Any]:
        """Colour, shift and skew a standard draw. It is not rounded."""
        rates, pivots, _, *tails = rest
        shape = tuple(mu.shape) if batch is None else (*batch, mu.shape[-1])
        rng, noise = standard_draw(rng, shape, tails, 1)
        coloured = pt.linalg.solve_triangular(whitener, noise, lower=True, b_ndim=1)
        return rng, skewed(mu + coloured, rates, pivots, pt)


class ShapedValuesRV(DrawnRV):
    """The random variable behind `ShapedValues`."""

    name = "shaped_values"
    extended_signature = "[rng],[size],(),(),(),(),(),(),(),()->[rng],()"
    _print_name = ("ShapedValues", "\\operatorname{ShapedValues}")

    @staticmethod
    def draw(rng: Any, batch: Any, mu: Any, whitener: Any, *rest: Any) -> tuple[Any, Any]:
        """Scale, shift and skew a standard draw."""
        rates, pivots, _, *tails = rest
        rng, noise = standard_draw(rng, tuple(mu.shape) if batch is None else batch, tails, 0)
        return rng, skewed(mu + noise / whitener, rates, pivots, pt)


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


class ShapedRows(Student):
    """Takes each row's centre, and the inverse of its covariance's Cholesky factor.

    Then come the columns' ``rates`` and ``pivots`` of skew, the ``steps`` to which they are
    rounded, and the tails. A rounded row's squared distance is averaged over the values that round
    to it, so that no cluster gains by closing in on ties.
    """

    rv_type = ShapedRowsRV
    rv_op = ShapedRowsRV.rv_op

    def logp(value: Any, mu: Any, whitener: Any, *rest: Any) -> Any:
        """Return each row's log density."""
        return _log_density(value, mu, whitener, *rest)


class ShapedValues(Student):
    """The same for a vector, whose rows are single values."""

    rv_type = ShapedValuesRV
    rv_op = ShapedValuesRV.rv_op

    def logp(value: Any, mu: Any, whitener: Any, *rest: Any) -> Any:
        """Return each value's log density."""
        return _log_density(value[..., None], mu[..., None], whitener[..., None, None], *rest)


def _log_density(
    value: Any, mu: Any, whitener: Any, rates: Any, pivots: Any, steps: Any, *tails: Any
) -> Any:
    straight, slopes = straightened(value, rates, pivots, pt)
    white = (whitener * (straight - mu)[..., None, :]).sum(axis=-1)
    blur = (whitener**2).sum(axis=-2) * (steps * slopes) ** 2 / 12
    density = log_density_of_squares((white**2 + blur).sum(axis=-1), value.shape[-1], *tails)
    density += pt.log(pt.diagonal(whitener, axis1=-2, axis2=-1) * slopes).sum(axis=-1)
    return pt.switch((slopes > 0).all(axis=-1), density, -float("inf"))
