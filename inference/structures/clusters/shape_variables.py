"""Restate the shapes and the common covariance as the variables of a clustering's model."""

from typing import Any

import numpy as np
from scipy import linalg

from ....models.skews import STRAIGHT
from .evidence import RowProblem
from .shape_chain import ShapeState, bartlett_factors
from .shapes import ShapeProblem


def common_variables(problem: RowProblem, sums: np.ndarray, root: np.ndarray) -> dict[str, Any]:
    """Take a Cholesky factor of the noise, or its deviations. ``sums`` are the prior's b."""
    if not problem.is_full:
        return {"noise_variance": (root.ravel() * problem.scales[: len(root)]) ** 2}
    factor = linalg.solve_triangular(root, np.diag(sums**0.5), lower=True)
    below = factor[np.tri(len(factor), k=-1, dtype=bool)]
    return {"bartlett_diagonal": np.diag(factor) ** 2, "bartlett_lower": below}


def shape_variables(
    problem: ShapeProblem, state: ShapeState | None, rng: np.random.Generator
) -> dict[str, Any]:
    """Shapes that no cluster uses, which without a state are all, come from the prior."""
    size, shape = len(problem.sums), state.choices.shape if state else 0
    nu = problem.freedoms[shape]
    factors = bartlett_factors(np.full(problem.rows.prior.max_clusters, nu), size, rng)
    if state:
        factors[: len(state.centres)] = state.whiteners @ np.linalg.cholesky(nu * state.common)
    return {
        "shape_index": shape,
        "skew_index": state.choices.skews if state else np.full(size, STRAIGHT),
        "shape_diagonal": factors.diagonal(0, 1, 2) ** 2,
        "shape_lower": factors[:, np.tri(size, k=-1, dtype=bool)],
    }
