"""The skeleton of a random variable whose draw is a PyTensor graph."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable
from pymc.distributions.shape_utils import rv_size_is_none
from pymc.pytensorf import normalize_rng_param
from pytensor.tensor.random.utils import normalize_size_param

from .kernel_op import KernelOp, draw_and_advance


class DrawnRV(SymbolicRandomVariable):
    """A subclass gives ``draw(rng, batch, *parameters)``: the next generator, and the draw.

    ``batch`` is the shape that was asked for, or None. Without ``takes_batch`` it is not passed.
    """

    takes_batch = True

    @classmethod
    def rv_op(cls, *parameters: Any, size: Any = None, rng: Any = None) -> Any:
        """Build the draw."""
        rng, size = normalize_rng_param(rng), normalize_size_param(size)
        batch = None if rv_size_is_none(size) else tuple(size)
        if batch and not cls.takes_batch:
            raise ValueError(f"{cls._print_name[0]} takes no batch dimensions.")
        inputs = [pt.as_tensor(parameter).type() for parameter in parameters]
        outputs = list(cls.draw(rng, *[batch] * cls.takes_batch, *inputs))
        return cls(inputs=[rng, size, *inputs], outputs=outputs)(rng, size, *parameters)


def draw_labels(kernel: Any, dtype: str, rng: Any, *parameters: Any) -> tuple[Any, Any]:
    """Draw by a kernel of a seed and the parameters. The last of those has the labels' shape."""
    next_rng, uniforms = draw_and_advance(pm.Uniform, rng, size=(2,))
    labels = KernelOp(kernel, ndim=1, dtype=dtype)((uniforms * 2**53).astype(np.int64), *parameters)
    return next_rng, pt.specify_shape(labels, parameters[-1].type.shape)
