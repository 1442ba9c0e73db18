"""Fit a reduced isotonic regression, and label the answer."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...core.candidates import Candidate
from ...core.structure_fit import StructureFit, Weighted, checked_path, weighted_sum
from ...likelihoods.skeletons import FitWithLink
from .problem import read_problem
from .solver import Staircases
from .step import IsotonicStep
from .under_link import read_steps

# The passes over one node that a seeded run may make: about a tenth of a second.
_RUN_WORK = 1e6


class MonotoneFit(StructureFit):
    """The answer is by row. The candidates label the distinct values of x, in rising order."""

    step = IsotonicStep

    def read(self, *, refine: bool = True, spike_variances: Any = None) -> Staircases:
        """Read the model, and the options of the path."""
        self.problem = read_problem(self.reader)
        path = checked_path(spike_variances, self.problem.slab.ceiling)
        return Staircases(self.problem, refine=refine, spike_variances=path)

    def label_structure(self, best: Candidate) -> xr.Dataset:
        """Label each row with its piece."""
        by_row = pd.factorize(best.labels[self.reader.data("position")])[0]
        return xr.Dataset({"labels": self.reader.labelled(by_row, self.reader.dims("y"))})

    def label_values(self, chosen: Weighted) -> xr.Dataset:
        """Return the fitted values."""
        nodes = weighted_sum(chosen, lambda each: each.score.estimates.levels[each.labels])
        fitted = self.problem.data.restore(nodes) * self.problem.scales
        return xr.Dataset({"fitted": self.reader.labelled(fitted, self.reader.dims("y"))})

    def draws_afforded(self, best: Candidate) -> float:
        """Count passes over the distinct values of x."""
        return _RUN_WORK / self.problem.graph.n_nodes

    def columns(self, estimates: list[Any]) -> dict[str, Any]:
        """Return the variances."""
        return self.variance_columns(estimates, self.problem.scales)


class IsotonicFit(FitWithLink, MonotoneFit):
    """The fit of ``isotonic``, whose values may have a link."""

    def read(self, **options: Any) -> Any:
        """Read the model, and the options of the path."""
        if self.reader.has("variance_function"):
            return read_steps(self.reader, **options)
        return super().read(**options)

    def columns(self, estimates: list[Any]) -> dict[str, Any]:
        """Add the distinct values of x, which no other group of a fit has."""
        positions = np.arange(len(self.structures.nothing))
        position = self.reader.labelled(positions, self.reader.dims("labels"))
        return super().columns(estimates) | {"position": position}
