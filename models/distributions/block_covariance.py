"""The parts of the variable clustering model: its partition, its blocks and its likelihood."""

from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from ..group_forms import log_misfit_terms
from ..partition_counts import KINDS, draw_partition, log_priors, with_constants_apart
from .inverse_wishart import (
    checked_cholesky,
    draw_bartlett_factor,
    draw_inverse_wishart,
    log_diagonal,
    log_normalizer_terms,
)
from .kernel_op import KernelOp, draw_and_advance
from .refusals import only_summed
from .symbolic import DrawnRV


def _log_prior(labels: np.ndarray, kind: Any, varies: np.ndarray, listed: np.ndarray) -> float:
    if len(listed):
        share = (listed == labels).all(axis=1).mean()
        return np.log(share) if share else -np.inf
    inner = pd.factorize(labels[varies > 0])[0]
    if not np.array_equal(labels, with_constants_apart(inner, varies > 0)):
        return -np.inf
    return log_priors(len(inner), KINDS[int(kind)])[inner.max()]


def _draw(uniform: np.ndarray, kind: Any, varies: np.ndarray, listed: np.ndarray) -> np.ndarray:
    rng = np.random.default_rng(int(uniform * 2**53))
    if len(listed):
        return rng.choice(listed)
    inner = draw_partition(int((varies > 0).sum()), KINDS[int(kind)], rng)
    return with_constants_apart(inner, varies > 0)


class VariablePartitionRV(DrawnRV):
    """The random variable behind `VariablePartition`."""

    name = "variable_partition"
    extended_signature = "[rng],[size],(),(p),(m,p)->[rng],(p)"
    _print_name = ("VariablePartition", "\\operatorname{VariablePartition}")
    takes_batch = False

    @staticmethod
    def draw(rng: Any, *parameters: Any) -> tuple[Any, Any]:
        """Build the draw from a seed."""
        rng, seed = draw_and_advance(pm.Uniform, rng)
        return rng, KernelOp(_draw, ndim=1, dtype="int32")(seed, *parameters)


class VariablePartition(pm.Discrete):
    """Labels from 0 in order of first appearance.

    If ``listed`` has rows, they are equally probable and nothing else is possible. Otherwise
    ``kind`` is a position in `KINDS`, and a variable that does not vary stands alone.
    """

    rv_type = VariablePartitionRV
    rv_op = VariablePartitionRV.rv_op

    @classmethod
    def dist(cls, kind: Any, varies: Any, listed: Any, **kwargs: Any) -> Any:
        """Create the distribution outside a model."""
        return super().dist([kind, varies, listed], **kwargs)

    def support_point(rv: Any, size: Any, kind: Any, varies: Any, listed: Any) -> Any:
        """Start at the first hypothesis, or with all apart."""
        return pt.concatenate([listed, pt.arange(varies.shape[0])[None]])[0].astype(rv.dtype)

    def logp(value: Any, *parameters: Any) -> Any:
        """Return the log prior."""
        return KernelOp(_log_prior)(value, *parameters)


class BlockInverseWishartRV(DrawnRV):
    """The random variable behind `BlockInverseWishart`."""

    name = "block_inverse_wishart"
    extended_signature = "[rng],[size],(p)->[rng],(p,p)"
    _print_name = ("BlockInverseWishart", "\\operatorname{BlockInverseWishart}")
    takes_batch = False

    @staticmethod
    def draw(rng: Any, labels: Any) -> tuple[Any, Any]:
        """Mask a full draw: its diagonal blocks are independent, with just these distributions."""
        d = labels.shape[0]
        rng, full = draw_inverse_wishart(rng, d + 1.0, pt.eye(d), ())
        return rng, full * pt.eq(labels[:, None], labels)


class BlockInverseWishart(pm.Continuous):
    """A covariance that is zero between groups, and InverseWishart(size + 1, I) within each."""

    rv_type = BlockInverseWishartRV
    rv_op = BlockInverseWishartRV.rv_op

    @classmethod
    def dist(cls, labels: Any, **kwargs: Any) -> Any:
        """Create the distribution outside a model."""
        return super().dist([labels], **kwargs)

    def support_point(rv: Any, size: Any, labels: Any) -> Any:
        """Start at the identity."""
        return pt.eye(labels.shape[0])

    def logp(value: Any, labels: Any) -> Any:
        """Return the log density of the blocks."""
        together = pt.eq(labels[:, None], labels)
        nu, position = together.sum(axis=1) + 1.0, pt.tril(together, -1).sum(axis=1)
        factor, is_covariance = checked_cholesky(value)
        root = pt.linalg.solve_triangular(factor, pt.eye(labels.shape[0]), lower=True)
        terms = 2 * nu * log_diagonal(factor) + log_normalizer_terms(nu, position)
        is_valid = is_covariance & (together | pt.eq(value, 0)).all()
        return pt.switch(is_valid, -terms.sum() - (root**2).sum() / 2, -np.inf)


class NormalScatterRV(DrawnRV):
    """The random variable behind `NormalScatter`."""

    name = "normal_scatter"
    extended_signature = "[rng],[size],(),(),(p,p)->[rng],(p,p)"
    _print_name = ("NormalScatter", "\\operatorname{NormalScatter}")
    takes_batch = False

    @staticmethod
    def draw(rng: Any, n: Any, rows: Any, precision: Any) -> tuple[Any, Any]:
        """Draw from the Wishart, at a cost that does not depend on n."""
        rng, factor = draw_bartlett_factor(rng, rows, precision.shape[0], ())
        root = pt.linalg.solve_triangular(pt.linalg.cholesky(precision).T, factor, lower=False)
        return rng, n / rows * root @ root.T


class NormalScatter(pm.Continuous):
    """The scatter matrix of n normal rows with mean zero.

    Its ``logp`` is that of the rows. That differs from the Wishart's by a function of the data
    alone, and exists when the matrix is singular. With fewer effective ``rows`` than n, it varies
    about the same mean as the scatter of so many rows would.
    """

    rv_type = NormalScatterRV
    rv_op = NormalScatterRV.rv_op

    @classmethod
    def dist(cls, n: Any, precision: Any, rows: Any = None, **kwargs: Any) -> Any:
        """Create the distribution outside a model."""
        return super().dist([n, n if rows is None else rows, precision], **kwargs)

    def support_point(rv: Any, size: Any, n: Any, rows: Any, precision: Any) -> Any:
        """Start at the mean."""
        return n * pt.linalg.inv(precision)

    def logp(value: Any, n: Any, rows: Any, precision: Any) -> Any:
        """Return the log density of any rows that have this scatter matrix."""
        terms = log_diagonal(pt.linalg.cholesky(precision)) - np.log(2 * np.pi) / 2
        normal = rows * (terms.sum() - (value * precision).sum() / (2 * n))
        return only_summed(normal + KernelOp(log_misfit_terms)(value, n, rows))
