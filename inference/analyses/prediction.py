"""Predictions for new rows, or for the future of a series."""

from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtri

from ...diagnostics.credible import check_level
from ...diagnostics.links import Link
from ...diagnostics.views import view_of
from ...diagnostics.views.clusters import ClusterView
from ...diagnostics.views.isotonic import IsotonicView
from ...diagnostics.views.regression import RegressionView
from ...diagnostics.views.series import SeriesView
from ...diagnostics.views.terms import TermView
from ...models.inputs.outcomes import given_sizes, read_sizes
from ...models.likelihoods import WITH_LINK
from .forecast import forecast
from .new_rows import read_new_rows
from .placing import place
from .smearing import Smearing

_N_DRAWS, _ROWS_AT_ONCE = 2_000, 500
_TAILS = "shares", "weights", "widths"


def predict(
    result: Any, X: Any, *, level: float = 0.9, trials: Any = None, exposure: Any = None
) -> xr.Dataset:
    """Predict new observations, averaged over structures.

    A forecast carries the series' last piece on, with its slope, its season and the memory of its
    noise. It allows for doubt about where that piece began, and for no further change.

    Parameters
    ----------
    result : arviz.InferenceData or xarray.DataTree
        A fit or draws of a regression or of ``change_points``, fresh or read back from disk.
    X : array_like or int
        New rows, whose columns are matched by name. A gap or an unseen level widens the interval.
        For ``change_points``, the number of steps, the later labels, or the future covariates.
    level : float, default 0.9
        The probability that a new observation lies between ``lower`` and ``upper``. For single
        outcomes, without ``trials``, it is that their probability does.
    trials, exposure : float or array_like, optional
        Those of the new rows. The default is 1.

    Returns
    -------
    xarray.Dataset
        ``mean``, ``lower`` and ``upper``, on the scale of the response.

    See Also
    --------
    slabwise.diagnostics.posterior_mean : The fitted values of the rows that the model was given.

    Examples
    --------
    >>> import numpy as np, slabwise as sw
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(200, 3))
    >>> fit = sw.fit(sw.models.sparse_regression(X, 2 * X[:, 0] + rng.normal(size=200)))
    >>> sw.predict(fit, [[3, 0, 0]])["mean"].values.round()
    array([6.])
    >>> fit = sw.fit(sw.models.change_points(sw.load_example("nile")["flow"]))
    >>> 800 < float(sw.predict(fit, 5)["mean"].sel(year=1975)) < 900
    True
    """
    view, level = view_of(result), check_level(level)
    if isinstance(view, TermView):
        raise ValueError("Predict from a model of your own with pm.sample_posterior_predictive.")
    if isinstance(view, ClusterView):
        return place(view, X)
    if isinstance(view, SeriesView) and not isinstance(view, IsotonicView):
        return forecast(view, X, level, trials=trials, exposure=exposure)
    link = Link.of(view.groups)
    given = given_sizes(link.likelihood if link else "normal", trials, exposure)
    if not isinstance(view, RegressionView):
        raise ValueError(
            f"{view.builder} has no new rows to predict. Use posterior_mean for its fit."
        )
    (rows, doubts), rng = read_new_rows(X, view), np.random.default_rng(0)
    sizes = read_sizes(1 if given is None else given, "trials or exposure", rows, "X")
    if not (sizes >= 0).all() or (link and link.is_bounded and (sizes % 1).any()):
        raise ValueError("exposure must not be negative or missing, and trials must also be whole.")
    count, smearings = len(view.parameters["intercept"]), Smearing.of_tasks(view)
    shakes = rng.permutation(ndtri((np.arange(count) + 0.5) / count))[:, None, None]
    parts, ends = [], [0.5 - level / 2, 0.5 + level / 2]
    for start in range(0, len(sizes), _ROWS_AT_ONCE):
        batch = slice(start, start + _ROWS_AT_ONCE)
        means = view.mean_at(view.links(rows.values[batch]) + shakes * doubts[batch])
        if link and link.is_bounded and given is None:
            mean, values = means.mean(axis=0), means
        elif smearings:
            pairs, rows_now = (
                zip(smearings, np.moveaxis(means, 2, 0), strict=True),
                rows.values[batch],
            )
            found = [
                (e.mean(own.mean(axis=0), rows_now), e.draw(_repeated(own), rng))
                for e, own in pairs
            ]
            mean, values = (np.stack(each, axis=-1) for each in zip(*found, strict=True))
        else:
            mean = sizes[batch, None] * means.mean(axis=0)
            values = _observations(view, means, sizes[batch, None], rng)
        parts.append([mean, *np.quantile(values, ends, 0, method="inverted_cdf")])
    tasks = [view.observed.get_index(dim) for dim in view.observed.dims[1:]]
    axes = [rows.rows.to_flat_index().rename(rows.rows.name or "observation"), *tasks]
    table = np.concatenate(parts, axis=1).reshape(3, *map(len, axes))
    names = "mean", "lower", "upper"
    return xr.Dataset({n: xr.DataArray(part, axes) for n, part in zip(names, table, strict=True)})


def _repeated(draws: np.ndarray) -> np.ndarray:
    """Repeat draws until there are `_N_DRAWS`."""
    return draws[np.arange(max(_N_DRAWS, len(draws))) % len(draws)]


def _observations(view: RegressionView, means: np.ndarray, sizes: np.ndarray, rng: Any) -> Any:
    """Draw from the likelihood about the means."""
    count, means, data = len(means), _repeated(means), view.group("constant_data")

    def drawn(name: str, default: Any) -> np.ndarray:
        values = np.asarray(view.parameters.get(name, np.full(count, default)))
        return _repeated(values).reshape(len(means), 1, -1)

    if view.link:
        return WITH_LINK[view.link.likelihood].draw(rng, means, sizes, drawn("dispersion", 1))
    noise = drawn("sigma", 1) * rng.standard_normal(means.shape)
    if "memory_values" in data:
        noise /= np.sqrt(1 - data["memory_values"].values[drawn("memory_index", 0)] ** 2)
    if (choices := drawn("tail_index", 0)).any():
        share, weight, width = (data[f"tail_{n}"].values[choices] for n in _TAILS)
        freedom, shape = 1 / weight.clip(1e-9), (*noise.shape[:2], 1)
        wide = width / np.sqrt(rng.chisquare(freedom, shape) / freedom)
        noise *= np.where(rng.random(shape) < share, wide, 1.0)
    return means + noise
