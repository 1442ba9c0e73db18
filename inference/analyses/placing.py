"""Place new rows in the clusters of a result."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import scipy
import xarray as xr
from scipy.special import logsumexp, softmax

from ...diagnostics.partitions import matched
from ...diagnostics.views.clusters import ClusterView, MixtureView
from ...models.distributions.cluster_rows import Mixture, shapes_of
from ...models.inputs.labels import require_unique
from ...models.inputs.messages import name_some
from ...models.inputs.tables import as_frame, frame_values
from ..noise.student import _densities

# So many draws of the parameters are averaged over, and in each so many of a row's gaps.
_MOST_DRAWS, _FILLINGS = 40, 16


def place(view: ClusterView, rows: Any) -> xr.Dataset:
    """Return each row's probability of each cluster of the best structure, and its likeliest."""
    values, index = _read(view, rows)
    if isinstance(view, MixtureView):
        chances = np.mean(list(_by_draws(view, values)), axis=0)
    else:
        chances = _by_centres(view, values)
    axes = [index.to_flat_index().rename(index.name or "observation")]
    labels = pd.RangeIndex(chances.shape[1], name="label")
    memberships = xr.DataArray(chances, [*axes, labels])
    return xr.Dataset({"labels": xr.DataArray(chances.argmax(1), axes), "memberships": memberships})


def _read(view: ClusterView, rows: Any) -> tuple[np.ndarray, pd.Index]:
    """Match columns by name or, in a plain array, by position, and number their levels."""
    if np.isscalar(rows):
        raise ValueError(f"A clustering places new rows, so X must be a table, not {rows!r}.")
    frame, _, is_labelled = as_frame(rows, "X", min_rows=1)
    names = [str(name) for name in view.columns]
    require_unique(frame.columns, "The header of X")
    if not is_labelled or view.observed.ndim == 1:
        if frame.shape[1] != len(names):
            raise ValueError(f"X has {frame.shape[1]} columns, and the model has {len(names)}.")
        frame = frame.set_axis(names, axis=1)
    frame = frame.rename(columns=str)
    if missing := [name for name in names if name not in frame]:
        raise ValueError(f"X lacks the column {name_some(missing)}, which the model has.")
    frame = frame[names].copy()
    for column, levels in view.levels.items():
        given = frame[name := names[column]]
        codes = pd.Index(levels).get_indexer(given.astype(object).map(str))
        if len(unseen := given[given.notna() & (codes < 0)].unique()):
            raise ValueError(
                f"X column {name!r} has the value {name_some(unseen)}, which the model has not "
                f"seen. It knows {name_some(levels, 20)}."
            )
        frame[name] = np.where(given.notna(), codes, np.nan)
    return frame_values(frame, "X"), frame.index


def _by_centres(view: ClusterView, values: np.ndarray) -> np.ndarray:
    """Take the clusters for normal, with the best centres and the covariance about them."""
    if np.isnan(values).any():
        raise ValueError("Values are missing in X, and the paper's model takes no gaps.")
    best, residuals, data = view.best(), view.residuals(), view.group("constant_data")
    scatter = residuals.T @ residuals
    if not (best.attrs.get("is_full") or "noise_covariance" in view.groups.get("posterior", ())):
        scatter = np.diag(scatter.diagonal())
    scatter = scatter + data["noise_prior_sum"].values * np.eye(len(scatter))
    if not data["noise_prior_sum"].dims:
        scatter = scatter.diagonal().mean() * np.eye(len(scatter))
    scales = np.sqrt(scatter.diagonal())
    noise = scipy.stats.multivariate_normal(
        cov=scatter / np.outer(scales, scales) / len(residuals), allow_singular=True
    )
    heights = [
        np.ravel(noise.logpdf((values - centre) / scales)) for centre in best["centres"].values
    ]
    return softmax(np.transpose(heights) + np.log(np.bincount(best["labels"].values)), axis=1)


def _by_draws(view: MixtureView, values: np.ndarray) -> Iterator[np.ndarray]:
    """Yield the rows' chances under each of some draws of the parameters."""
    data = {name: each.values for name, each in view.group("constant_data").items()}
    best, counts, rng = view.best_labels(), data["level_counts"], np.random.default_rng(0)
    seen, columns = view.observed.values.reshape(len(best), -1), np.arange(len(counts))
    fillings = _FILLINGS if np.isnan(values).any() else 1
    for draw in view.parameter_draws(_MOST_DRAWS):
        sizes, relevant = np.bincount(draw["labels"]), draw["relevant"] > 0
        curves, of = (
            data["skew_curves"][:, draw["skew_index"], columns],
            data.get("level_column", columns[:0]),
        )
        rows = np.tile(values, (len(sizes) * fillings, 1))
        weights = draw.get("frequencies", np.zeros((len(sizes), 0)))
        mixture = Mixture(
            np.arange(len(sizes)).repeat(fillings * len(values)),
            *(draw["centres"], draw["noise_variance"], draw["loadings"], _shapes(draw, data)),
            *(relevant, counts, np.where(relevant[of], weights, weights[0]), of),
            *(curves, data["rounding"], 1 - rng.random(rows.shape)),
        )
        squares, size, heights = mixture.terms(rows, seen)
        heights += _log_densities(squares, size, draw, data)
        heights = logsumexp(heights.reshape(len(sizes), fillings, -1), axis=1).T + np.log(sizes)
        joined = draw["joined"][: len(sizes)]
        homes = matched(joined[draw["labels"]], best)[joined]
        yield softmax(heights, axis=1) @ np.eye(best.max() + 1)[homes]


def _shapes(draw: dict[str, np.ndarray], data: dict[Any, np.ndarray]) -> np.ndarray:
    is_shaped = (draw["relevant"] > 0) & (data["level_counts"] == 0)
    multiple = data["shape_freedoms"][draw["shapes_switch"]] if "shape_freedoms" in data else 0
    diagonal, lower = (
        draw.get(f"shape_{e}", draw["centres"][:, :0]) for e in ("diagonal", "lower")
    )
    return shapes_of(diagonal, lower, multiple * (is_shaped.sum() + 1), is_shaped)


def _log_densities(
    squares: np.ndarray,
    counts: np.ndarray,
    draw: dict[str, np.ndarray],
    data: dict[Any, np.ndarray],
) -> np.ndarray:
    if not (choice := draw.get("tail_index")):
        return -squares / 2
    share, weight, width = (
        data[f"tail_{name}"][choice] for name in ("shares", "weights", "widths")
    )
    return _densities(squares, counts, np.array([share, 1 / weight, width]))[0]
