"""Fit a regression, and label the answer."""

from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from ...core.candidates import Candidate, as_runs
from ...core.centred_rows import is_reduced
from ...core.structure_fit import StructureFit, Weighted
from .gibbs import NOISE, SLAB
from .reading import on_all_predictors, read_problem
from .solver import Subsets
from .step import DisjunctStep

_RUN_WORK = 5e7


class SubsetFit(StructureFit):
    """A candidate's last labels are those of the predictors that vary: 0 if left out."""

    @cached_property
    def eligible(self) -> np.ndarray:
        """Which predictors vary."""
        return self.reader.data("eligible") > 0

    def label_structure(self, best: Candidate) -> xr.Dataset:
        """Tell which predictors are included."""
        included, reader = self.stored(best).labels > 0, self.reader
        return xr.Dataset({"included": reader.labelled(included, reader.dims("included"))})

    def stored(self, candidate: Candidate) -> Candidate:
        """Restate a candidate as a 1 for each included predictor."""
        included = on_all_predictors(self.eligible, candidate.labels[-self.eligible.sum() :] > 0)
        score = candidate.score._replace(size=int(included.sum()))
        return Candidate(*as_runs(included), score, candidate.origin)


class DisjunctFit(SubsetFit):
    """Subsets of the predictors that vary, scored by a corrected variational bound."""

    structures: Subsets
    step = DisjunctStep
    path_parameter, is_approximate = "inclusion_rate", True

    def read(self) -> Subsets:
        """Read the model."""
        return Subsets(*read_problem(self.reader))

    def label_values(self, chosen: Weighted) -> xr.Dataset:
        """Return the fitted values, the coefficients and the intercept."""
        reader, rows, effects = self.reader, self.structures.rows, np.zeros(self.eligible.sum())
        for candidate, weight in chosen:
            effects[candidate.score.estimates.places] += weight * candidate.score.estimates.effects
        offset, values = rows.offset(effects), xr.Dataset()
        if not is_reduced(reader):
            fitted = rows.means[-1] + (offset + rows.table[:, :-1] @ effects)
            values["fitted"] = reader.labelled(fitted, reader.dims("y"))
        return values.assign(
            coefficients=reader.labelled(rows.coefficients(effects), reader.dims("coefficients")),
            intercept=rows.intercept(effects, offset),
        )

    def draws_afforded(self, best: Candidate) -> float:
        """Count passes over the design."""
        return _RUN_WORK / self.structures.problem.columns.size

    def columns(self, estimates: list[Any]) -> dict[str, Any]:
        """Return the variances."""
        variances = np.array([each.variances for each in estimates])
        return {
            "sigma": ("candidate", np.sqrt(variances[:, NOISE])),
            "slab_variance": ("candidate", variances[:, SLAB]),
        }
