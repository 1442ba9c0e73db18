"""Densities that refuse, by name, the uses that would give nonsense."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.rewriting.basic import node_rewriter
from pytensor.tensor.math import Sum
from pytensor.tensor.rewriting.basic import register_canonicalize, register_specialize

from .kernel_op import KernelOp


def without_gradient(value: Any) -> Any:
    """Return 0, to add to a density. Its gradient can be built, as PyMC needs, and not computed."""
    return KernelOp(_zero, gradient=_refuse_gradient)(value)


def _zero(value: np.ndarray) -> float:
    return 0.0


def _refuse_gradient(value: np.ndarray) -> None:
    raise ValueError(
        "A term's structure lies in exact ties and zeros, which no gradient leads to. So NUTS, "
        "pm.find_MAP and pm.fit cannot take it. Use pm.sample, and let it choose the term's step."
    )


# PyMC takes its gradients before this stage, and afterwards the call would only cost time.
@register_specialize
@node_rewriter([KernelOp])
def _drop_zero(fgraph: Any, node: Any) -> list[Any] | None:
    return [pt.constant(np.float64(0))] if node.op.kernel is _zero else None


def only_summed(logp: Any) -> Any:
    """Mark the one density of many rows. Sampling sums it, and ``az.loo`` would want its parts."""
    return KernelOp(_refuse_pointwise, ndim=1)(logp)


def _refuse_pointwise(logp: np.ndarray) -> None:
    raise ValueError(
        "This model holds its rows as sums of squares, so it has no log likelihood for each row, "
        "which pm.compute_log_likelihood and az.loo need."
    )


@register_canonicalize("fast_compile")
@node_rewriter([Sum])
def _sum_of_only_summed(fgraph: Any, node: Any) -> list[Any] | None:
    marked = node.inputs[0].owner
    if marked and getattr(marked.op, "kernel", None) is _refuse_pointwise:
        return [pt.cast(marked.inputs[0], node.outputs[0].dtype)]
    return None
