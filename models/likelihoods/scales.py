"""The priors of levels and effects under a link, where no noise gives them a scale."""

from functools import partial
from typing import Any

import numpy as np
import pymc as pm

from ..defaults import follow
from ..inputs.options import check_positive
from .base import Likelihood, LogNormal

# A typical effect or jump is a factor of 1.6 in the odds or the rate, give or take sevenfold.
# The paper's Cauchy would leave the effect behind separated outcomes without a mean.
_SPREAD_PRIOR = LogNormal(float(np.log(0.5)), 1.0)
#: The prior deviation of a level about the overall one: a factor of 150 either way.
LEVEL_SIGMA = 5.0


def add_overall_level(likelihood: Likelihood) -> Any:
    """Add the link of the overall mean, on which the priors of levels are centred."""
    rule = partial(_overall_level, type(likelihood))
    return follow("overall_level", rule, "y", likelihood.size_name)


def add_spread(slab_variance: float | None) -> Any:
    """Add the scale of the effects or of the levels, which a ``slab_variance`` fixes."""
    if slab_variance is None:
        return _SPREAD_PRIOR.add("spread")
    return pm.Data("spread", check_positive("slab_variance", slab_variance) ** 0.5)


def _overall_level(kind: type[Likelihood], y: np.ndarray, sizes: np.ndarray) -> float:
    # Sizes of another length are refused by the solver, by name.
    return kind(y, np.resize(sizes, y.shape)).overall_level
