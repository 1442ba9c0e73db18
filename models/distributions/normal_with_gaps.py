"""A normal likelihood that leaves missing values out."""

from typing import Any

import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad
from pytensor.tensor.random.basic import NormalRV

from ..gaps import faint_logp


class NormalWithGapsRV(NormalRV):
    """The random variable behind `NormalWithGaps`."""

    _print_name = ("NormalWithGaps", "\\operatorname{NormalWithGaps}")


class NormalWithGaps(pm.Normal):
    """A normal whose log density is all but 0 at NaN.

    PyMC would impute each gap as a variable of its own, and flatten the data's dimensions.
    """

    rv_op = NormalWithGapsRV()

    def logp(value: Any, mu: Any, sigma: Any) -> Any:
        """Return the normal's log density where a value is present."""
        logp = pm.Normal.logp(pt.switch(pt.isnan(value), 0.0, value), mu, sigma)
        return outside_gaps(logp, value, mu, sigma)

    def support_point(rv: Any, size: Any, mu: Any, sigma: Any) -> Any:
        """Start at the mean."""
        return pt.full_like(rv, mu)


def outside_gaps(logp: Any, value: Any, mu: Any, sigma: Any) -> Any:
    """Return ``logp`` where the value is present."""
    return pt.switch(pt.isnan(value), faint_logp(disconnected_grad(mu / sigma)), logp)
