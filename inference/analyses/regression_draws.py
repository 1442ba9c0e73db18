"""Draws of a regression's coefficients and of its noise, from draws or from a fit."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from ...diagnostics.views.regression import RegressionView

# Beyond this many predictors, the doubt about effects under δ is left out of a fit's intervals.
_MOST_SMALL_EFFECTS, _MOST_STRUCTURES = 300, 60


class Draws(NamedTuple):
    """``lines`` run by draw, by the intercept and then each predictor, and by task."""

    lines: np.ndarray
    sigmas: np.ndarray
    tail_choices: np.ndarray


def draws_of(view: RegressionView, count: int, rng: np.random.Generator) -> Draws:
    """Return so many. Those of a fit are normal about each structure's ridge estimate."""
    if view.is_fit:
        return _of_fit(view, count, rng)
    posterior = view.posterior
    picks = rng.integers(posterior.sizes["chain"] * posterior.sizes["draw"], size=count)

    def picked(name: str) -> np.ndarray:
        values = posterior[name].values
        return values.reshape(-1, *values.shape[2:])[picks]

    slopes = picked("coefficients").reshape(count, len(view.predictors), -1)
    lines = np.concatenate([picked("intercept").reshape(count, 1, -1), slopes], axis=1)
    choices = picked("tail_index") if "tail_index" in posterior else 0 * picks
    return Draws(lines, picked("sigma").reshape(count, -1), choices)


def innovations(
    view: RegressionView, draws: Draws, size: int, rng: np.random.Generator
) -> np.ndarray:
    """Return noise by draw, row and task."""
    data, widths = view.group("constant_data"), np.ones((len(draws.sigmas), size))
    if draws.tail_choices.any():
        share, weight, width = (
            data[f"tail_{name}"].values[draws.tail_choices, None]
            for name in ("shares", "weights", "widths")
        )
        freedom = 1 / weight.clip(1e-9)
        wide = width / np.sqrt(rng.chisquare(freedom, widths.shape) / freedom)
        widths = np.where(rng.random(widths.shape) < share, wide, 1.0)
    noise = rng.standard_normal((*widths.shape, draws.lines.shape[2]))
    return widths[..., None] * draws.sigmas[:, None] * noise


def _of_fit(view: RegressionView, count: int, rng: np.random.Generator) -> Draws:
    data, best = view.group("constant_data"), view.group("candidates").isel(candidate=0)
    y, scales = view.observed.values.reshape(len(data["X"]), -1), data["predictor_scale"].values
    n_rows = float(data.get("n_rows", len(y)))
    ones = np.eye(len(y))[0] * np.sqrt(n_rows) if "n_rows" in data else np.ones(len(y))
    means = ones @ data["X"].values / n_rows
    design = np.column_stack([ones, (data["X"].values - ones[:, None] * means) / scales])
    sigmas = np.ravel(best["sigma"]) * np.ones(y.shape[1])
    chances = view.groups["noise"]["probability"].values if "noise" in view.groups else np.ones(1)
    # A t with four degrees of freedom stands for any heavy tails.
    roots = np.ones(len(y))
    if chances[0] < 0.5:
        roots = np.sqrt(5 / (4 + ((view.residuals() / sigmas) ** 2).mean(axis=1)))
    slab = float(best["slab_variance"]) / (sigmas[0] ** 2 if "delta" in data else 1.0)
    spike = float(data.get("delta", 0.0)) ** 2 / 3 / sigmas[0] ** 2
    spike *= len(scales) <= _MOST_SMALL_EFFECTS

    shares, lines = view.ensemble.probabilities, np.zeros((count, design.shape[1], y.shape[1]))
    drawn = rng.choice(len(shares), _MOST_STRUCTURES, p=shares / shares.sum())
    ranks = drawn[np.arange(count) % len(drawn)]
    for rank in np.unique(drawn):
        variances = np.where(view.ensemble.labels(rank), slab, spike)
        variances = np.append(np.inf, np.where(data.get("forced", 0), np.inf, variances))
        places, rows = np.flatnonzero(variances), np.flatnonzero(ranks == rank)
        columns = design[:, places] * roots[:, None]
        root = np.linalg.cholesky(columns.T @ columns + np.diag(1 / variances[places]))
        pull = solve_triangular(root, columns.T @ (y * roots[:, None]), lower=True)
        noisy = rng.normal(pull, sigmas, (len(rows), *pull.shape))
        lines[np.ix_(rows, places)] = np.linalg.inv(root.T) @ noisy
    lines[:, 1:] /= scales[:, None]
    lines[:, 0] -= np.einsum("j,ijk->ik", means, lines[:, 1:])
    average = view.average()
    centre = np.vstack(
        [np.ravel(average["intercept"]), average["coefficients"].values.reshape(len(scales), -1)]
    )
    doubt = np.sqrt(n_rows / rng.chisquare(n_rows, (count, 1)))
    choices = rng.choice(len(chances), count, p=chances / chances.sum())
    return Draws(lines + centre - lines.mean(axis=0), doubt * sigmas, choices)
