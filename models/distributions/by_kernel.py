"""A distribution whose log density and draws are NumPy functions."""

from collections.abc import Callable
from copy import copy
from functools import cache, lru_cache
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable, _support_point
from pymc.distributions.shape_utils import convert_dims
from pymc.logprob.abstract import _logprob
from pymc.pytensorf import normalize_rng_param

from .kernel_op import KernelOp, draw_and_advance


class KernelRV(SymbolicRandomVariable):
    """Takes a generator and the parameters. ``pm.CustomDist`` would take ten times as long."""

    log_density: Callable[..., Any]
    data: tuple[Any, ...]


def add_by_kernel(
    name: str,
    logp: Callable[..., Any],
    draw: Callable[..., Any],
    *parameters: Any,
    data: tuple[Any, ...] = (),
    dims: Any = None,
    observed: Any = None,
) -> Any:
    """Add a variable that has the shape and type of its first parameter, and starts there.

    ``logp(value, *parameters)`` has that shape too, and ``draw`` takes a generator first. Both are
    module-level functions. ``logp`` takes any ``data`` last. They are no inputs of the variable,
    since PyMC takes observed data for changed, and would warn of it at every predictive draw.
    """
    tensors = [pt.as_tensor(each) for each in parameters]
    op = copy(_drawing(draw, *(each.type for each in tensors)))
    op.log_density, op.data = logp, data
    op._print_name = (title := name.title().replace("_", "")), f"\\operatorname{{{title}}}"
    variable = op(normalize_rng_param(None), *tensors)
    return pm.modelcontext(None).register_rv(
        variable, name, dims=convert_dims(dims), observed=observed
    )


@lru_cache
def _drawing(draw: Callable[..., Any], *types: Any) -> KernelRV:
    rng, inputs = normalize_rng_param(None).type(), [each() for each in types]
    next_rng, uniform = draw_and_advance(pm.Uniform, rng)
    drawn = KernelOp(_seeded(draw), inputs[0].ndim, inputs[0].dtype)(uniform, *inputs)
    return KernelRV(
        inputs=[rng, *inputs],
        outputs=[next_rng, pt.specify_shape(drawn, inputs[0].shape)],
        extended_signature=f"[rng]{',()' * len(types)}->[rng],()",
    )


@_logprob.register(KernelRV)
def _logp(op: KernelRV, values: Any, rng: Any, *parameters: Any, **options: Any) -> Any:
    logp = KernelOp(op.log_density, values[0].ndim)(*values, *parameters, *op.data)
    return pt.specify_shape(logp, values[0].shape)


@_support_point.register(KernelRV)
def _first_parameter(op: KernelRV, variable: Any, rng: Any, like: Any, *rest: Any) -> Any:
    return like


@cache
def _seeded(draw: Callable[..., Any]) -> Callable[..., Any]:
    def seeded(uniform: Any, *parameters: Any) -> Any:
        return draw(np.random.default_rng(int(uniform * 2**53)), *parameters)

    return seeded
