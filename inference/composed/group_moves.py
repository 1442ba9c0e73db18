"""Move effects in and out as a group, under a normal stand-in for the likelihood."""

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import expit


def move_groups(
    values: np.ndarray,
    slopes: np.ndarray,
    curvature: np.ndarray,
    groups: list[np.ndarray],
    spread: float,
    counts: tuple[float, float],
    rng: np.random.Generator,
) -> float:
    """Draw each group given the rest, in place. Returns the gain in the stand-in.

    ``counts`` are the prior's A and B, with the present numbers of terms that are out and in.
    """
    (n_out, n_in), total = counts, 0.0
    for group in groups:
        old, block = values[group], curvature[np.ix_(group, group)]
        n_out, n_in = n_out - (not old[0]), n_in - bool(old[0])
        root = np.linalg.cholesky(block + np.eye(len(group)) / spread**2)
        pull = solve_triangular(root, slopes[group] + block @ old, lower=True)
        log_odds = np.log(n_in / n_out) + pull @ pull / 2 - np.log(spread * root.diagonal()).sum()
        is_in = rng.random() < expit(log_odds)
        new = solve_triangular(root.T, rng.normal(pull)) if is_in else np.zeros(len(group))
        total += (new - old) @ (slopes[group] - block @ (new - old) / 2)
        slopes -= (new - old) @ curvature[group]
        values[group], n_out, n_in = new, n_out + (not is_in), n_in + is_in
    return total
