"""A distribution whose log density and draws are NumPy functions."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from .kernel_op import KernelOp


def add_by_kernel(
    name: str,
    logp: Callable[..., Any],
    draw: Callable[..., Any],
    *parameters: Any,
    data: tuple[Any, ...] = (),
    **options: Any,
) -> Any:
    """Add a variable that has the shape of its first parameter, and starts there.

    ``logp(value, *parameters)`` has that shape too, and ``draw`` takes a generator first. Both are
    module-level functions. ``logp`` takes any ``data`` last. They are no inputs of the variable,
    since PyMC takes observed data for changed, and would warn of it at every predictive draw.
    """
    tensors = [pt.as_tensor(each) for each in parameters]
    return pm.CustomDist(
        name,
        *tensors,
        dist=partial(_symbolic_draw, draw),
        logp=partial(_symbolic_logp, logp, data),
        support_point=_first_parameter,
        class_name=name.title().replace("_", ""),
        **options,
    )


def _symbolic_draw(draw: Callable[..., Any], like: Any, *rest: Any) -> Any:
    drawn = KernelOp(_seeded(draw), like.ndim)(pm.Uniform.dist(), like, *rest[:-1])
    return pt.specify_shape(drawn, like.shape)


def _symbolic_logp(logp: Callable[..., Any], data: Any, value: Any, *parameters: Any) -> Any:
    return pt.specify_shape(KernelOp(logp, value.ndim)(value, *parameters, *data), value.shape)


def _first_parameter(rv: Any, size: Any, like: Any, *rest: Any) -> Any:
    return like


@cache
def _seeded(draw: Callable[..., Any]) -> Callable[..., Any]:
    def seeded(uniform: Any, *parameters: Any) -> Any:
        return draw(np.random.default_rng(int(uniform * 2**53)), *parameters)

    return seeded
