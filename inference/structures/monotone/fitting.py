"""Fit a reduced isotonic regression, and label the answer."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...core.candidates import Candidate
from ...core.structure_fit import StructureFit, Weighted, averaged, checked_path
from .reading import read_problem
from .solver import Staircases
from .step import IsotonicStep

_RUN_WORK = 1e6


class IsotonicFit(StructureFit):
    """The answer is by row. The candidates label the distinct values of x, in rising order."""

    step = IsotonicStep

    def read(self, *, refine: bool = True, spike_variances: Any = None) -> Staircases:
        """Read the model, and the options of the path."""
        self.problem = read_problem(self.reader)
        path = checked_path(spike_variances, self.problem.slab.ceiling)
        return Staircases(self.problem, refine=refine, spike_variances=path)

    def label_structure(self, best: Candidate) -> xr.Dataset:
        """Label each row with its piece."""
        by_row = pd.factorize(best.labels[self.problem.data.positions])[0]
        return xr.Dataset({"labels": self.reader.labelled(by_row, self.reader.dims("y"))})

    def label_values(self, chosen: Weighted) -> xr.Dataset:
        """Return the fitted values."""
        nodes = averaged(chosen, lambda each: each.score.estimates.levels[each.labels])
        fitted = self.problem.data.restore(nodes) * self.problem.scales
        return xr.Dataset({"fitted": self.reader.labelled(fitted, self.reader.dims("y"))})

    def draws_afforded(self, best: Candidate) -> float:
        """Count passes over the distinct values of x."""
        return _RUN_WORK / self.problem.graph.n_nodes

    def columns(self, estimates: list[Any]) -> dict[str, Any]:
        """Return the variances, and the distinct values of x, which no other group of a fit has."""
        positions = np.arange(self.problem.graph.n_nodes)
        position = self.reader.labelled(positions, self.reader.dims("labels"))
        return {**self.variance_columns(estimates, self.problem.scales), "position": position}
