"""The inverse gamma prior of a variance, with draws that stay finite however vague it is."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from .kernel_op import draw_and_advance
from .symbolic import DrawnRV

# It leaves room for the products and squares that follow. As a plain float, PyMC 5 would try it
# in single precision, and warn.
_LARGEST_DRAW = np.float64(1e200)


class VarianceRV(DrawnRV):
    """The random variable behind `Variance`."""

    name = "variance"
    extended_signature = "[rng],[size],(),()->[rng],()"
    _print_name = ("InverseGamma", "\\operatorname{InverseGamma}")

    @staticmethod
    def draw(rng: Any, batch: Any, alpha: Any, beta: Any) -> tuple[Any, Any]:
        """Divide the scale by a gamma draw."""
        batch = tuple((alpha + beta).shape) if batch is None else batch
        rng, gamma = draw_and_advance(pm.Gamma, rng, alpha=alpha, beta=1.0, size=batch)
        return rng, pt.minimum(beta / pt.maximum(gamma, 1 / _LARGEST_DRAW), _LARGEST_DRAW)


class Variance(pm.InverseGamma):
    """``pm.InverseGamma``, whose own draws divide by zero once in forty at a shape of 0.005."""

    rv_type = VarianceRV
    rv_op = VarianceRV.rv_op
    support_point = pm.InverseGamma.support_point
    logp = pm.InverseGamma.logp
    logcdf = pm.InverseGamma.logcdf
