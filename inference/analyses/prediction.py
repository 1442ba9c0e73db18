"""Predictions for new rows, or for the future of a series."""

from typing import Any

import xarray as xr

from ...diagnostics.credible import check_level
from ...diagnostics.views import view_of
from ...diagnostics.views.isotonic import IsotonicView
from ...diagnostics.views.series import SeriesView
from .forecast import forecast


def predict(result: Any, X: Any, *, level: float = 0.9) -> xr.Dataset:
    """Predict new observations, averaged over structures.

    A forecast carries the series' last piece on, with its slope, its season and the memory of its
    noise. It allows for doubt about where that piece began, and for no further change.

    Parameters
    ----------
    result : arviz.InferenceData or xarray.DataTree
        A fit or draws, fresh or read back from disk.
    X : int or array_like
        For ``change_points``, how many steps to forecast, or the later dates or labels.
    level : float, default 0.9
        The probability that a new observation lies between ``lower`` and ``upper``.

    Returns
    -------
    xarray.Dataset
        ``mean``, ``lower`` and ``upper``.

    Examples
    --------
    >>> import slabwise as sw
    >>> fit = sw.fit(sw.models.change_points(sw.load_example("nile")["flow"]))
    >>> int(sw.predict(fit, 5)["mean"].sel(year=1975).round(-2))
    900
    """
    view, level = view_of(result), check_level(level)
    if isinstance(view, SeriesView) and not isinstance(view, IsotonicView):
        return forecast(view, X, level)
    raise ValueError(f"{view.builder} has no new rows to predict. Use posterior_mean for its fit.")
