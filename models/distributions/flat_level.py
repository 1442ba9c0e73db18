"""A flat prior that does not stand in the way of prior draws."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from .kernel_op import draw_and_advance
from .symbolic import DrawnRV


class FlatLevelRV(DrawnRV):
    """The random variable behind `FlatLevel`."""

    name = "flat_level"
    extended_signature = "[rng],[size],()->[rng],()"
    _print_name = ("Flat", "\\operatorname{Flat}")

    @staticmethod
    def draw(rng: Any, batch: Any, anchor: Any) -> tuple[Any, Any]:
        """Return the anchor."""
        return draw_and_advance(pm.Normal, rng, mu=anchor, sigma=0.0, size=batch)


class FlatLevel(pm.Continuous):
    """Like ``pm.Flat``, but a draw is the ``anchor``. All else in a prior is relative to it."""

    rv_type = FlatLevelRV
    rv_op = FlatLevelRV.rv_op

    @classmethod
    def dist(cls, anchor: Any, **kwargs: Any) -> Any:
        """Create the distribution outside a model."""
        return super().dist([pt.as_tensor(anchor).astype("float64")], **kwargs)

    def support_point(rv: Any, size: Any, anchor: Any) -> Any:
        """Start at zero."""
        return pt.zeros_like(rv)

    def logp(value: Any, anchor: Any) -> Any:
        """Return 0."""
        return pt.zeros_like(value)


def add_flat_level(name: str, dims: tuple[str, ...] = ()) -> Any:
    """Add a level whose prior draws are the mean of the current model's ``y``."""
    anchor = np.nanmean(pm.modelcontext(None)["y"].get_value(borrow=True))
    return FlatLevel(name, anchor, dims=dims or None)
