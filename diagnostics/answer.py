"""The answer: the best structure, the fit averaged over structures, and the noise."""

from typing import Any

import pandas as pd
import xarray as xr

from .noise import Departure
from .views import view_of


def best_structure(result: Any, *, var_name: str | None = None) -> xr.Dataset:
    """Return the best structure and its fitted values, on the user's own labels.

    Parameters
    ----------
    result : arviz.InferenceData or xarray.DataTree
        A fit or draws.
    var_name : str, optional
        Which term, in a model of your own that has several.

    Returns
    -------
    xarray.Dataset
        ``labels`` or ``included``, and ``fitted`` and ``coefficients`` where the model has them.
        Labels run from 0 in order of first appearance. Values are in the user's units.

    See Also
    --------
    posterior_mean : The fitted values, averaged over structures.
    plot_structure : Its picture.

    Examples
    --------
    >>> import slabwise as sw
    >>> fit = sw.fit(sw.models.change_points(sw.load_example("nile")["flow"]))
    >>> sw.diagnostics.best_structure(fit).labels.sel(year=[1898, 1899]).values
    array([0, 1])
    """
    return view_of(result, var_name).best().copy(deep=True)


def posterior_mean(
    result: Any, variable: str = "fitted", *, var_name: str | None = None
) -> xr.DataArray:
    """Return the fitted values averaged over structures.

    Parameters
    ----------
    result : arviz.InferenceData or xarray.DataTree
        A fit or draws.
    variable : str, default "fitted"
        What to average. The regressions also have ``"coefficients"`` and ``"intercept"``.
    var_name : str, optional
        Which term, in a model of your own that has several.

    Returns
    -------
    xarray.DataArray

    See Also
    --------
    best_structure : The fitted values of the best structure alone.

    Examples
    --------
    >>> import slabwise as sw
    >>> fit = sw.fit(sw.models.change_points(sw.load_example("nile")["flow"]))
    >>> int(sw.diagnostics.posterior_mean(fit).sel(year=1880).round(-2))
    1100
    """
    average = view_of(result, var_name).average()
    if variable not in average.data_vars:
        raise ValueError(f"variable must be one of {list(average.data_vars)}, not {variable!r}.")
    return average[variable].copy()


def assumptions(result: Any) -> pd.DataFrame:
    """Return the departures from the paper's model that were weighed, and what the data say.

    Parameters
    ----------
    result : arviz.InferenceData or xarray.DataTree
        A fit or draws.

    Returns
    -------
    pandas.DataFrame
        A row for each departure: its ``probability``, its ``size`` if it is present, the ``unit``
        of that size, the ``share`` of the observations that it applies to, and ``where`` it shows.
        For ``"heavy tails"`` that is a list of the outliers' labels. A model that allows no
        departure, as with ``likelihood="normal"``, has no rows.

    See Also
    --------
    check : Whether the model, with these departures, suits the data.

    Examples
    --------
    >>> import numpy as np, slabwise as sw
    >>> y = np.random.default_rng(0).normal(size=100) + np.repeat([0, 5], 50)
    >>> y[[10, 30, 70, 90]] += [20, -15, 25, -20]
    >>> table = sw.diagnostics.assumptions(sw.fit(sw.models.change_points(y)))
    >>> table.loc["heavy tails", "where"]
    [10, 30, 70, 90]
    """
    table = pd.DataFrame(view_of(result).departures(), columns=Departure._fields)
    return table.astype({"probability": float, "size": float, "share": float}).set_index(
        "departure"
    )
