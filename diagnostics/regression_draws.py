"""Draws of a regression's parameters, for a fit that holds only its subsets."""

import numpy as np
import xarray as xr
from scipy.linalg import solve_triangular

from .groups import Groups
from .structures import DrawnStructures, ScoredStructures

# Beyond this many predictors, effects within δ are drawn one by one, and not together.
_MOST_JOINT = 300
# So many subsets resolve a probability to 0.005, and so many draws a tail of 0.5%.
_N_SUBSETS, _N_DRAWS, _MOST_NUMBERS = 200, 4_000, 10_000_000


def normal_draws(
    groups: Groups, subsets: ScoredStructures | DrawnStructures, owners: np.ndarray
) -> xr.Dataset:
    """Draw subsets, and then effects about each one's ridge estimate.

    ``subsets`` tell which predictors are in, and ``owners`` which of them each column stands for.
    """
    data, best, average = groups["constant_data"], groups["candidates"], groups["average"]
    best, rng = best.isel(candidate=0), np.random.default_rng(0)
    X, scales = data["X"].values, data["predictor_scale"].values
    y = groups["observed_data"]["obs"].values.reshape(len(X), -1)
    n_rows = float(data.get("n_rows", len(y)))
    ones = np.eye(1, len(y))[0] * np.sqrt(n_rows) if "n_rows" in data else np.ones(len(y))
    means = ones @ X / n_rows
    design = np.column_stack([ones, (X - ones[:, None] * means) / scales])
    sigmas = np.ravel(best["sigma"]) * np.ones(y.shape[1])
    chances = groups["noise"]["probability"].values if "noise" in groups else np.ones(1)
    if chances[0] < 0.5:
        # A t with four degrees of freedom stands for any heavy tails, about the fit that they gave.
        fitted = average["fitted"].values.reshape(y.shape)
        roots = np.sqrt(5 / (4 + (((y - fitted) / sigmas) ** 2).mean(axis=1, keepdims=True)))
        design, y = design * roots, fitted * roots
    delta = float(data.get("delta", 0.0))
    slab = float(best["slab_variance"]) / (sigmas[0] ** 2 if "delta" in data else 1.0)
    spike = delta**2 / 3 / sigmas[0] ** 2

    count = int(np.clip(_MOST_NUMBERS / design.shape[1] / y.shape[1], _N_SUBSETS, _N_DRAWS))
    drawn_sigmas = sigmas * np.sqrt(n_rows / rng.chisquare(n_rows, (count, 1)))
    running = subsets.probabilities.cumsum()
    ranks = running.searchsorted((np.arange(count) % _N_SUBSETS + 0.5) / _N_SUBSETS * running[-1])
    lines = np.zeros((count, design.shape[1], y.shape[1]))
    if is_apart := delta > 0 and len(scales) > _MOST_JOINT:
        centres = (average["coefficients"].values * scales)[:, None]
        lines[:, 1:] = rng.normal(centres, sigmas / np.sqrt(n_rows + 1 / spike), lines[:, 1:].shape)
    for rank in np.unique(ranks):
        is_in, rows = subsets.labels(rank)[owners] != 0, np.flatnonzero(ranks == rank)
        variances = np.where(is_in, slab, 0.0 if is_apart else spike)
        variances = np.append(np.inf, np.where(data.get("forced", 0), np.inf, variances))
        columns = design[:, (places := np.flatnonzero(variances))]
        root = np.linalg.cholesky(columns.T @ columns + np.diag(1 / variances[places]))
        pull = solve_triangular(root, columns.T @ y, lower=True)
        noisy = rng.normal(pull, drawn_sigmas[rows, None], (len(rows), *pull.shape))
        lines[np.ix_(rows, places)] = np.linalg.inv(root.T) @ noisy
        if delta:
            effects, is_forced = lines[rows, 1:, 0], np.isinf(variances[1:])
            sizes = np.abs(effects).clip(
                delta * (is_in & ~is_forced), np.where(is_in, np.inf, delta)
            )
            lines[rows, 1:, 0] = np.copysign(sizes, effects)

    coefficients = lines[:, 1:] / scales[:, None]
    values = {
        "coefficients": (average["coefficients"], coefficients),
        "intercept": (average["intercept"], lines[:, 0] - means @ coefficients),
        "sigma": (average["intercept"], drawn_sigmas),
    }
    draws = {
        n: like.expand_dims(draw=count).copy(data=v.reshape(count, *like.shape))
        for n, (like, v) in values.items()
    }
    return xr.Dataset(draws).assign(
        tail_index=("draw", rng.choice(len(chances), count, p=chances / chances.sum()))
    )
