"""A regression's predictions for new rows."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from ...diagnostics.views.regression import RegressionView
from ...models.inputs.outcomes import given_sizes, read_sizes
from ...models.likelihoods import EVERY_LINK, WITH_LINK
from ...models.likelihoods.skewed import Skewed
from .new_rows import read_new_rows

# So many draws place a 5% tail within half a percent, and with so many rows they fit in 8 MB.
_N_DRAWS, _ROWS_AT_ONCE = 2_000, 500
# A survival curve falls by about a twentieth from each of these times to the next.
_N_TIMES = 20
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
    count = len(view.parameters["intercept"])
    shakes = _spread_evenly(count)[:, None, None]
    parts, ends = [], [0.5 - level / 2, 0.5 + level / 2]
    for start in range(0, len(sizes), _ROWS_AT_ONCE):
        batch = slice(start, start + _ROWS_AT_ONCE)
        links = view.links(rows.values[batch]) + ndtri(shakes) * doubts[batch]
        means, beyond = view.mean_at(links), None
        if link and link.knots is not None:
            values, beyond = _transformed(view, link, links[..., 0])
            mean = values.mean(axis=0)
        elif link and link.is_bounded and given is None:
            mean, values = means.mean(axis=0), means
        else:
            mean = sizes[batch, None] * means.mean(axis=0)
            values = _observations(view, means, sizes[batch, None], rng)
        parts.append(([mean, *np.quantile(values, ends, 0, method="inverted_cdf")], beyond))
    tasks = [view.observed.get_index(dim) for dim in view.observed.dims[1:]]
    axes = [rows.rows.to_flat_index().rename(rows.rows.name or "observation"), *tasks]
    table = np.concatenate([each for each, _ in parts], axis=1).reshape(3, *map(len, axes))
    names = "mean", "lower", "upper"
    found = xr.Dataset({n: xr.DataArray(part, axes) for n, part in zip(names, table, strict=True)})
    if not link or link.knots is None:
        return found
    chances, marks = np.concatenate([each for _, each in parts]), _marks(view, link)
    if link.likelihood == "survival":
        return found.assign(survival=xr.DataArray(chances, [axes[0], pd.Index(marks, name="time")]))
    levels = view.group("constant_data").indexes.get("outcome", pd.Index(marks, name="outcome"))
    return found.assign(probability=xr.DataArray(-np.diff(chances, prepend=1), [axes[0], levels]))


def _spread_evenly(count: int) -> np.ndarray:
    """Return shuffled chances. All rows share them, so chance ranks no row above another."""
    return np.random.default_rng(1).permutation((np.arange(count) + 0.5) / count)


def _marks(view: RegressionView, link: Any) -> np.ndarray:
    """Return the levels, or times that part the events into equal shares."""
    if link.likelihood == "ordinal":
        return np.asarray(link.knots)
    times = view.observed.values[link.sizes > 0]
    return np.unique(np.quantile(times, np.arange(1, _N_TIMES + 1) / _N_TIMES))


def _transformed(view: RegressionView, link: Any, links: np.ndarray) -> tuple[Any, Any]:
    """Return draws of each row's value, and its chances of exceeding the `_marks`."""
    kind: Any = EVERY_LINK[link.likelihood]
    likelihood = kind.of(_marks(view, link), 1.0, link.knots, link.anchor)
    chances, rises = _spread_evenly(max(_N_DRAWS, len(links))), view.parameters["dispersion"].values
    drawn = zip(chances, _repeated(links), _repeated(rises), strict=True)
    values = np.array([likelihood.quantiles(*each) for each in drawn])
    pairs = zip(links[..., None], rises, strict=True)
    return values[..., None], sum(likelihood.beyond(*each) for each in pairs) / len(rises)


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
    if (choices := drawn("skew_switch", 0)).any():
        is_on, sigma = choices.ravel() > 0, drawn("sigma", 1)
        rises = ((means - data["skew_centre"].item()) / sigma)[is_on]
        shapes = drawn("skew_shape", 1)[is_on].T[..., None].swapaxes(1, 2)
        noise[is_on] = sigma[is_on] * Skewed.at(rises, choices[is_on], shapes).draw(rng)
    if "memory_values" in data:
        noise /= np.sqrt(1 - data["memory_values"].values[drawn("memory_index", 0)] ** 2)
    if (choices := drawn("tail_index", 0)).any():
        share, weight, width = (data[f"tail_{n}"].values[choices] for n in _TAILS)
        freedom, shape = 1 / weight.clip(1e-9), (*noise.shape[:2], 1)
        wide = width / np.sqrt(rng.chisquare(freedom, shape) / freedom)
        noise *= np.where(rng.random(shape) < share, wide, 1.0)
    return means + noise
