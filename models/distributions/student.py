"""Noise of which a share is Student's t, and the rest normal.

The last three parameters are the ``tails``: that share, the t's 1/ν, and its scale over the
normal's. A share of 0 is the normal, and a share of 1 is Student's t.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from .kernel_op import KernelOp, draw_and_advance
from .normal_with_gaps import outside_gaps
from .symbolic import DrawnRV


class StudentRV(DrawnRV):
    """The random variable behind `Student`."""

    name = "student"
    extended_signature = "[rng],[size],(),(),(),(),()->[rng],()"
    _print_name = ("Student", "\\operatorname{Student}")
    shared_axes = 0

    @classmethod
    def draw(cls, rng: Any, batch: Any, mu: Any, sigma: Any, *tails: Any) -> tuple[Any, Any]:
        """Shift and scale a standard draw."""
        shape = tuple((mu + sigma).shape) if batch is None else batch
        rng, noise = standard_draw(rng, shape, tails, cls.shared_axes)
        return rng, mu + sigma * noise


class StudentRowsRV(StudentRV):
    """The random variable behind `StudentRows`."""

    name, shared_axes = "student_rows", 1


class CorrelatedStudentRV(DrawnRV):
    """The random variable behind `CorrelatedStudent`."""

    name = "correlated_student"
    extended_signature = "[rng],[size],(d),(d,d),(),(),()->[rng],(d)"
    _print_name = ("CorrelatedStudent", "\\operatorname{CorrelatedStudent}")

    @staticmethod
    def draw(rng: Any, batch: Any, mu: Any, root: Any, *tails: Any) -> tuple[Any, Any]:
        """Shift and colour a standard draw."""
        shape = tuple(mu.shape) if batch is None else (*batch, mu.shape[-1])
        rng, noise = standard_draw(rng, shape, tails, 1)
        return rng, mu + (root @ noise[..., None])[..., 0]


class Student(pm.Continuous):
    """Independent values, whose log density is 0 at NaN."""

    rv_type = StudentRV
    rv_op = StudentRV.rv_op

    @classmethod
    def dist(cls, mu: Any, scale: Any, *tails: Any, **kwargs: Any) -> Any:
        """Create the distribution outside a model."""
        return super().dist([pt.as_tensor(each) for each in (mu, scale, *tails)], **kwargs)

    def support_point(rv: Any, size: Any, mu: Any, *parameters: Any) -> Any:
        """Start at the centre."""
        return pt.full_like(rv, mu)

    def logp(value: Any, mu: Any, sigma: Any, *tails: Any) -> Any:
        """Return each value's log density."""
        squares, counts = _squares_and_counts(value, mu, sigma)
        logp = log_density_of_squares(squares, counts, *tails) - pt.log(sigma)
        return outside_gaps(logp, value, mu, sigma)


class StudentRows(Student):
    """Values that share their scale along the last axis: a row is an outlier as a whole."""

    rv_type = StudentRowsRV
    rv_op = StudentRowsRV.rv_op

    def logp(value: Any, mu: Any, sigma: Any, *tails: Any) -> Any:
        """Return each value's log density given those before it in its row."""
        squares, counts = _squares_and_counts(value, mu, sigma)
        so_far = log_density_of_squares(squares.cumsum(axis=-1), counts.cumsum(axis=-1), *tails)
        steps = pt.concatenate([so_far[..., :1], so_far[..., 1:] - so_far[..., :-1]], axis=-1)
        return outside_gaps(steps - pt.log(sigma), value, mu, sigma)


class CorrelatedStudent(Student):
    """Rows without gaps, whose ``scale`` is a Cholesky factor."""

    rv_type = CorrelatedStudentRV
    rv_op = CorrelatedStudentRV.rv_op

    def logp(value: Any, mu: Any, root: Any, *tails: Any) -> Any:
        """Return each row's log density."""
        white = pt.linalg.solve_triangular(root, value - mu, lower=True, b_ndim=1)
        density = log_density_of_squares((white**2).sum(axis=-1), value.shape[-1], *tails)
        return density - pt.log(pt.diagonal(root, axis1=-2, axis2=-1)).sum(axis=-1)


def standard_draw(rng: Any, shape: Any, tails: Any, shared_axes: int) -> tuple[Any, Any]:
    """Draw in a kernel: a graph of three random variables would slow the building of each model."""
    rng, uniform = draw_and_advance(pm.Uniform, rng)
    noise = KernelOp(_draw_noise, ndim=len(shape))(uniform, *tails, shared_axes, *shape)
    return rng, pt.specify_shape(noise, shape)


def _draw_noise(
    uniform: Any, share: Any, tail_weight: Any, width: Any, shared_axes: Any, *lengths: Any
) -> np.ndarray:
    rng, shape = np.random.default_rng(int(uniform * 2**53)), [int(each) for each in lengths]
    each = [*shape[: len(shape) - shared_axes], *[1] * int(shared_axes)]
    nu = 1 / (tail_weight or 1.0)
    scales = np.where(rng.random(each) < share, width * np.sqrt(nu / rng.chisquare(nu, each)), 1.0)
    return scales * rng.standard_normal(shape)


def _squares_and_counts(value: Any, mu: Any, sigma: Any) -> tuple[Any, Any]:
    is_gap = pt.isnan(value)
    return ((pt.switch(is_gap, mu, value) - mu) / sigma) ** 2, 1 - is_gap.astype("float64")


def log_density_of_squares(
    squares: Any, counts: Any, share: Any, tail_weight: Any, width: Any
) -> Any:
    """Return that of ``counts`` standard values with one scale, given their sum of squares."""
    # The normal has a tail weight of 0, and no use for one.
    nu, normal = 1 / pt.switch(pt.eq(tail_weight, 0), 1.0, tail_weight), -squares / 2
    reach = nu * width**2
    constant = pt.gammaln((nu + counts) / 2) - pt.gammaln(nu / 2) - counts * pt.log(reach / 2) / 2
    heavy = constant - (nu + counts) / 2 * pt.log1p(squares / reach)
    mixed = pt.logaddexp(pt.log1p(-share) + normal, pt.log(share) + heavy)
    return mixed - counts * np.log(2 * np.pi) / 2
