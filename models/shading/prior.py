"""Values whose neighbours differ by a narrow spike or a wide slab.

This is Kim and Gao's relaxed model, with each edge's indicator summed out.
"""

from typing import NamedTuple

import numpy as np


class Shading(NamedTuple):
    """The variances of a step between neighbours, and the log odds against the slab at 0."""

    spike: float
    slab: float
    cost: float

    def log_density(self, field: np.ndarray) -> float:
        """Return that of values in units of the noise, less a constant that is not known."""
        halves = ((np.diff(field, axis=axis) ** 2).sum(axis=2) / 2 for axis in range(2))
        terms = (np.logaddexp(-each / self.spike, -each / self.slab - self.cost) for each in halves)
        return float(sum(each.sum() for each in terms))


#: What suits a photograph with plain noise.
USUAL = Shading(0.1, 10.0, 1.5)
#: The logs of the priors of ``shading_variance`` and ``border_odds`` are normal, and this wide.
WIDTH = 2.0
