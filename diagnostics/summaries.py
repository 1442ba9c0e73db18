"""The answer: the best structure, and the fit averaged over structures."""

from typing import Any

import xarray as xr

from .views import view_of


def best_structure(result: Any) -> xr.Dataset:
    """Return the best structure and its fitted values, on the user's own labels.

    Parameters
    ----------
    result : arviz.InferenceData or xarray.DataTree

    Returns
    -------
    xarray.Dataset
        ``labels`` or ``included``, and ``fitted`` and ``coefficients`` where the model has them.
        Labels run from 0 in order of first appearance. Values are in the user's units.

    Examples
    --------
    >>> import slabwise as sw
    >>> fit = sw.fit(sw.models.change_points(sw.load_example("nile")["flow"]))
    >>> sw.diagnostics.best_structure(fit).labels.sel(year=[1898, 1899]).values
    array([0, 1])
    """
    return view_of(result).best().copy(deep=True)


def posterior_mean(result: Any, variable: str = "fitted") -> xr.DataArray:
    """Return the fitted values averaged over structures.

    Parameters
    ----------
    result : arviz.InferenceData or xarray.DataTree
    variable : str, default "fitted"
        What to average. The regressions also have ``"coefficients"`` and ``"intercept"``.

    Returns
    -------
    xarray.DataArray

    Examples
    --------
    >>> import slabwise as sw
    >>> fit = sw.fit(sw.models.change_points(sw.load_example("nile")["flow"]))
    >>> int(sw.diagnostics.posterior_mean(fit).sel(year=1950).round(-1))
    850
    """
    average = view_of(result).average()
    if variable not in average.data_vars:
        raise ValueError(f"variable must be one of {list(average.data_vars)}, not {variable!r}.")
    return average[variable].copy()
