"""The priors of the terms. The values alone state the structure, so the densities stay cheap."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import betaln

from ..graphs.graph import Graph
from ..graphs.partition_prior import PartitionPrior
from .kernel_op import KernelOp, draw_and_advance
from .refusals import without_gradient
from .symbolic import DrawnRV


def _draw_pieces(seed: Any, spread: Any, vague: Any, counts: Any, edges: Any, *rest: Any) -> Any:
    rng, graph = np.random.default_rng(seed), Graph(len(rest[-1]), np.array(edges))
    labels = PartitionPrior(graph, "resistance", *counts[:2]).draw(rng)
    return rng.normal(rng.normal(0, vague), spread, labels.max() + 1)[labels]


def _draw_effects(seed: Any, spread: Any, delta: Any, counts: Any, terms: Any) -> Any:
    rng = np.random.default_rng(seed)
    large = rng.normal(0, spread, len(terms))
    is_in = (rng.random(len(terms)) > rng.beta(*counts))[terms]
    return np.where(is_in, large + delta * np.sign(large), rng.uniform(-delta, delta, len(terms)))


def _draw_with(kernel: Any, rng: Any, *parameters: Any) -> tuple[Any, Any]:
    next_rng, uniforms = draw_and_advance(pm.Uniform, rng, size=(2,))
    values = KernelOp(kernel, ndim=1)((uniforms * 2**53).astype(np.int64), *parameters)
    return next_rng, pt.specify_shape(values, parameters[-1].type.shape)


def _log_beta_term(counts: Any, total: Any, amount: Any) -> Any:
    return betaln(counts[0] + total - amount, counts[1] + amount) - betaln(counts[0], counts[1])


class PiecesRV(DrawnRV):
    """The random variable behind `Pieces`."""

    name = "pieces"
    extended_signature = "[rng],[size],(),(),(c),(m,e),(m),(p)->[rng],(p)"
    _print_name = ("Pieces", "\\operatorname{Pieces}")
    takes_batch = False

    @staticmethod
    def draw(rng: Any, *parameters: Any) -> tuple[Any, Any]:
        """Draw a partition and its levels."""
        return _draw_with(_draw_pieces, rng, *parameters)


class Pieces(pm.Continuous):
    """Levels within ``spread`` of a centre, which is within ``vague`` of 0, on connected pieces.

    ``counts`` are A and B of the partition's prior, which counts each cut edge's resistance. Its
    ``prices`` follow. Unless they are 0 it counts the pieces, and they are for the rest of that.
    """

    rv_type = PiecesRV
    rv_op = PiecesRV.rv_op

    @classmethod
    def dist(cls, spread: Any, vague: float, prior: PartitionPrior, **kwargs: Any) -> Any:
        """Create the distribution outside a model."""
        counts, graph = np.append([prior.kept_count, prior.cut_count], prior.prices), prior.graph
        constants = np.float64(vague), counts, graph.edges, prior.resistances, graph.components
        return super().dist([spread, *map(pt.constant, constants)], **kwargs)

    def support_point(rv: Any, size: Any, *parameters: Any) -> Any:
        """Start at 0 in the first component, and apart from it in any other."""
        return 1e-3 * parameters[-1].astype("float64")

    def logp(value: Any, spread: Any, vague: Any, counts: Any, *graph: Any) -> Any:
        """Return the density of the distinct levels. With cycles it lacks a constant."""
        edges, resistances, components = graph
        amount = (resistances * pt.neq(value[edges[:, 0]], value[edges[:, 1]])).sum()
        ordered = pt.sort(value)
        is_first = pt.concatenate([[1.0], pt.neq(ordered[1:], ordered[:-1])])
        count = is_first.sum()
        mean = (is_first * ordered).sum() / count
        squares, of_mean = (is_first * (ordered - mean) ** 2).sum(), spread**2 + count * vague**2
        levels = squares / spread**2 + count * mean**2 / of_mean + count * np.log(2 * np.pi)
        levels += 2 * (count - 1) * pt.log(spread) + pt.log(of_mean)
        counted = pt.switch(counts[2] > 0, count - components.max() - 1, amount)
        prices, log_chances = counts[2:].reshape((2, -1))[0], counts[2:].reshape((2, -1))[1]
        cuts = _log_beta_term(counts, resistances.sum(), counted)
        cuts += pt.logsumexp(log_chances - prices * (amount - counted))
        return cuts - levels / 2 + without_gradient(value)


class EffectsRV(DrawnRV):
    """The random variable behind `Effects`."""

    name = "effects"
    extended_signature = "[rng],[size],(),(),(c),(p)->[rng],(p)"
    _print_name = ("Effects", "\\operatorname{Effects}")
    takes_batch = False

    @staticmethod
    def draw(rng: Any, *parameters: Any) -> tuple[Any, Any]:
        """Draw a subset and its effects."""
        return _draw_with(_draw_effects, rng, *parameters)


class Effects(pm.Continuous):
    """Each is uniform within ±δ, or beyond it by a half-normal amount of scale ``spread``.

    Those with the same number in ``terms`` enter and leave together, which needs δ = 0.
    """

    rv_type = EffectsRV
    rv_op = EffectsRV.rv_op

    @classmethod
    def dist(cls, spread: Any, delta: Any, counts: Any, terms: np.ndarray, **kwargs: Any) -> Any:
        """Create the distribution outside a model."""
        return super().dist([spread, *map(pt.as_tensor, (delta, counts, terms))], **kwargs)

    def support_point(rv: Any, size: Any, *parameters: Any) -> Any:
        """Start with no effect."""
        return pt.zeros(parameters[-1].shape)

    def logp(value: Any, spread: Any, delta: Any, counts: Any, terms: Any) -> Any:
        """Return the density. At δ = 0 an excluded effect is a point mass."""
        is_in = pt.abs(value) > delta
        slab = -(((pt.abs(value) - delta) / spread) ** 2 + pt.log(2 * np.pi * spread**2)) / 2
        spike = -pt.log(pt.switch(delta > 0, 2 * delta, 1.0))
        members = pt.inc_subtensor(pt.zeros(value.shape)[terms], 1.0)[terms]
        subset = _log_beta_term(counts, (1 / members).sum(), (is_in / members).sum())
        return pt.switch(is_in, slab, spike).sum() + subset + without_gradient(value)
