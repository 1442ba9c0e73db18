"""Restate the shapes and the common covariance as the variables of a clustering's model."""

from typing import Any

import numpy as np

from ....models.skews import STRAIGHT
from .evidence import RowProblem
from .shape_chain import ShapeState
from .shapes import ShapeProblem
from .triangles import below_diagonal


def common_variables(problem: RowProblem, sums: np.ndarray, whitener: np.ndarray) -> dict[str, Any]:
    """Take the inverse of the noise's factor or deviations. ``sums`` are the prior's b."""
    if not problem.is_full:
        return {"noise_variance": (problem.scales[: len(whitener)] / whitener.ravel()) ** 2}
    factor = whitener * np.sqrt(sums)
    below = factor[below_diagonal(len(factor))]
    return {"bartlett_diagonal": factor.diagonal() ** 2, "bartlett_lower": below}


def shape_variables(
    problem: ShapeProblem, state: ShapeState | None, rng: np.random.Generator
) -> dict[str, Any]:
    """Shapes that no cluster uses, which without a state are all, come from the prior."""
    size, shape = len(problem.sums), state.choices.shape if state else 0
    nu, most = problem.freedoms[shape], problem.rows.prior.max_clusters
    diagonal = np.array([rng.chisquare(nu - fewer, most) for fewer in reversed(range(size))]).T
    lower = rng.standard_normal((most, size * (size - 1) // 2))
    if state:
        factors = state.whiteners @ state.common.root * nu**0.5
        diagonal[: len(factors)] = factors.diagonal(0, 1, 2) ** 2
        lower[: len(factors)] = factors[:, below_diagonal(size)]
    return {
        "shape_index": shape,
        "skew_index": state.choices.skews if state else np.full(size, STRAIGHT),
        "shape_diagonal": np.ascontiguousarray(diagonal),
        "shape_lower": lower,
    }
