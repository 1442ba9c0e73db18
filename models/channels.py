"""The variables of a noise whose columns, or channels, may differ in scale or be correlated.

The switch ``channels`` chooses among one variance, one for each channel, and a free covariance.
Under all three, the one free variable ``noise_root`` stands where σ does in the paper's model.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from .channel_covariance import (
    CORRELATED,
    OWN_SCALES,
    ChannelPrior,
    innovations,
    is_kept,
    whitening,
)
from .defaults import follow
from .distributions.by_kernel import add_by_kernel
from .distributions.kernel_op import KernelOp
from .distributions.spike_slab_laplacian import ROUNDING
from .distributions.student import CorrelatedStudent, CorrelatedStudentRV, StudentRows
from .graphs import gaussian_field
from .graphs.graph import Graph
from .likelihoods.tails import add_observed, add_tails
from .switches import OFF_AND_ON, SUFFIX, add_switch

_SQUARE = "noise_row", "noise_column"
CHANNEL_NAMES = frozenset(["noise_root", "noise_prior_root", "noise_prior_rows", *_SQUARE])


class MeasuredNoise(NamedTuple):
    """While ``is_on``, the noise's prior is as if ``n_rows`` residuals had shown this ``root``."""

    is_on: Any
    n_rows: int
    root: Any


def add_noise_root(
    choice: int | None,
    guess: Callable[[np.ndarray], np.ndarray],
    dims: tuple[str, ...],
    count: float = 1.0,
    measured: MeasuredNoise | None = None,
    factor: Any = 1.0,
) -> Any:
    """Add the root of the noise's covariance, and return it.

    Its prior's root is ``factor`` times what ``guess`` makes of y.
    """
    prior_root = follow("noise_prior_root", guess, "y", dims=_SQUARE)
    follow("noise_prior_sum", innovation_variances, "noise_prior_root", dims=dims)
    if choice is None:
        key, options = f"channels{SUFFIX}", f"channels{SUFFIX}_choice"
        switch = pm.Categorical(
            key, follow(f"{key}_prior", _chances, "y", prior_root.name, dims=options)
        )
    else:
        switch = add_switch("channels", choice)
    prior = (
        switch,
        pm.Data("noise_prior_count", count),
        factor * prior_root,
        pm.modelcontext(None).named_vars.get("noise_prior_rows", 0.0),
        *(measured or (0, 1, 0)),
    )
    start = pt.specify_shape(KernelOp(_start, 2)(*prior), prior_root.get_value().shape)
    root = add_by_kernel("noise_root", _root_logp, _draw_root, start, *prior, dims=_SQUARE)
    variances = pm.Deterministic("noise_variance", (root**2).sum(axis=1), dims=dims)
    pm.Deterministic("sigma", pt.sqrt(variances), dims=dims)
    return root


def innovation_variances(root: np.ndarray) -> np.ndarray:
    """Return each channel's variance given those before it. A copy gets its whole variance."""
    variances = np.where(is_kept(root), np.diagonal(root) ** 2, (root**2).sum(axis=1))
    return np.where(variances > 0, variances, variances.max())


def _chances(y: np.ndarray, root: np.ndarray) -> np.ndarray:
    """Return the switch's prior. Copies need a covariance, and too many gaps allow none."""
    (off, on), is_gap = OFF_AND_ON, np.isnan(y)
    if not is_kept(root).all():
        return np.eye(3)[CORRELATED]
    is_allowed = np.tril(root, -1).any() or np.array_equal(is_gap.any(axis=-1), is_gap.all(axis=-1))
    return np.array([off, on / 2, on / 2] if is_allowed else [off, on, 0])


def _prior(choice: Any, count: Any, guess: Any, n_rows: Any, *measured: Any) -> ChannelPrior:
    is_on, n_measured, root = measured
    if is_on:
        return ChannelPrior(OWN_SCALES, float(n_measured), np.sqrt(float(n_measured)) * root)
    return ChannelPrior.of(int(choice), float(count), guess).firmer(float(n_rows))


def _start(*parameters: Any) -> np.ndarray:
    prior = _prior(*parameters)
    return prior.root / np.sqrt(prior.count)


def _root_logp(value: np.ndarray, start: Any, *parameters: Any) -> np.ndarray:
    return np.full(value.shape, _prior(*parameters).log_density(value) / value.size)


def _draw_root(rng: np.random.Generator, start: Any, *parameters: Any) -> np.ndarray:
    prior = _prior(*parameters)
    return prior.draw(np.zeros((len(prior.whitening),) * 2), 0, rng)


def deviation_logp(value: np.ndarray, like: Any, *parameters: Any) -> np.ndarray:
    """Return that of `SpikeSlabLaplacian` with a root for σ, shared evenly among the entries."""
    cut, spike, slab, root, edges, grounding = parameters
    field, graph = (*_precisions(cut, spike, slab), edges, grounding), Graph(len(grounding), edges)
    nodes = np.atleast_2d(value).T
    rounding = ROUNDING * np.abs(nodes).max(axis=0)
    shifts = gaussian_field.ground(nodes, graph.components, grounding) - nodes
    if (np.abs(np.vstack([shifts, graph.differences(nodes)[field[1]]])) > rounding).any():
        return np.full(value.shape, -np.inf)
    scales, jumps = np.diagonal(root)[is_kept(root)], graph.differences(nodes) @ whitening(root).T
    total = len(scales) * gaussian_field.log_normalizer(*field) - (field[0] @ jumps**2).sum()
    total -= gaussian_field.dimension(*field[1:]) * np.log(2 * np.pi * scales**2).sum()
    return np.full(value.shape, total / 2 / value.size)


def draw_deviation(rng: np.random.Generator, like: np.ndarray, *parameters: Any) -> np.ndarray:
    """Draw from `deviation_logp`."""
    cut, spike, slab, root, edges, grounding = parameters
    noise = rng.standard_normal((len(root), len(edges)))
    white = gaussian_field.color_noise(noise, *_precisions(cut, spike, slab), edges, grounding)
    return (root @ white).reshape(like.shape)


def _precisions(cut: np.ndarray, spike: Any, slab: Any) -> tuple[np.ndarray, np.ndarray]:
    return np.where(cut, 1 / slab, 1 / (float(spike) or 1.0)), (cut == 0) & (spike == 0)


class CorrelatedRowsRV(CorrelatedStudentRV):
    """The random variable behind `CorrelatedRows`."""

    name = "correlated_rows"
    _print_name = ("CorrelatedRows", "\\operatorname{CorrelatedRows}")


class CorrelatedRows(CorrelatedStudent):
    """Rows that may have gaps, and whose root may leave out copies of a channel."""

    rv_type = CorrelatedRowsRV
    rv_op = CorrelatedRowsRV.rv_op

    def logp(value: Any, mu: Any, root: Any, *tails: Any) -> Any:
        """Return each row's log density."""
        rows = (value - mu).reshape((-1, value.shape[-1]))
        both = KernelOp(innovations, 3)(rows, root.reshape(root.shape[-2:], ndim=2))
        errors, deviations = (both[part].reshape(value.shape) for part in range(2))
        return StudentRows.logp(mu + errors, mu, deviations, *tails).sum(axis=-1)


def add_observed_rows(likelihood: str, mean: Any, scale: Any, **options: bool) -> None:
    """Add ``obs`` as `add_observed` does, where ``scale`` may also be ``noise_root``."""
    if scale.ndim < 2:
        add_observed(likelihood, mean, scale, shape=mean.shape, **options)
    else:
        model, tails = pm.modelcontext(None), add_tails(likelihood, **options) or (0.0, 0.0, 1.0)
        data = {"observed": model["y"], "dims": model.named_vars_to_dims["y"]}
        CorrelatedRows("obs", mean, scale, *tails, shape=mean.shape, **data)
