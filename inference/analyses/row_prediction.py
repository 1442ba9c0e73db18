"""A regression's predictions for new rows."""

from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtri

from ...diagnostics.views.regression import RegressionView
from ...models.inputs.outcomes import given_sizes, read_sizes
from ...models.likelihoods import WITH_LINK
from .new_rows import read_new_rows
from .smearing import Smearing

_N_DRAWS, _ROWS_AT_ONCE = 2_000, 500
_TAILS = "shares", "weights", "widths"


def predict_rows(
    view: RegressionView, X: Any, level: float, trials: Any, exposure: Any
) -> xr.Dataset:
    """Return the mean of each row, and the interval of a new observation."""
    link = view.link
    given = given_sizes(link.likelihood if link else "normal", trials, exposure)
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
