"""What the view of a structure does when its data are seen through a design."""

from dataclasses import replace
from functools import cache

import numpy as np
import xarray as xr

from ..criticism.leftovers import Leftovers
from .base import View


class ViewWithDesign(View):
    """The result of a model that may have the predictors ``X``."""

    def with_design(self, values: xr.Dataset) -> xr.Dataset:
        """Add the fitted values to a regression's coefficients and, if it has one, intercept."""
        design = self.group("constant_data")["X"]
        fitted = xr.dot(design, values["coefficients"], dim=design.dims[1:])
        return values.assign(fitted=fitted + values.get("intercept", 0.0))

    def along_design(self, leftovers: Leftovers, fitted_columns: np.ndarray) -> Leftovers:
        """Add a regression's predictors to its residuals, with the columns that were fitted."""
        columns = np.column_stack([np.ones(len(fitted_columns)), fitted_columns])
        basis = cache(lambda: np.linalg.qr(columns)[0])
        return replace(
            leftovers,
            predictors=self.group("constant_data")["X"].to_pandas(),
            refit=lambda noise: noise - basis() @ (basis().T @ noise),
        )

    def intercept_for(self, coefficients: xr.DataArray) -> xr.DataArray:
        """Return the intercept with which these coefficients keep the mean of the fitted values."""
        design = self.group("constant_data")["X"]
        row, column = map(str, design.dims)
        centre = self.observed.mean(row)
        if self.posterior.get("tail_index", xr.DataArray(0)).any():
            # Outliers pull the mean of the data away from that of the fit.
            means = self.posterior[["intercept", "coefficients"]].mean(("chain", "draw"))
            centre, coefficients = means["intercept"], coefficients - means["coefficients"]
        return centre - xr.dot(design.mean(row), coefficients, dim=column)
