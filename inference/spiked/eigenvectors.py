"""Hamiltonian moves of one eigenvector at a time, along great circles.

They need only products with a vector. The Gaussian integral trick needs a square root of each
graph's n by n matrix, and its steps shrink with the shift that makes the matrix positive definite.
"""

import math

import numpy as np

from ...models.compiled import kernel
from ...models.distributions.stiefel_columns import complete, draw_in_turn
from ...models.distributions.stiefel_moves import rotate_columns
from ..kernels.vectors import add_multiple, dot
from .products import add_affinity

_LEAPFROG_STEPS = 6


@kernel(error_model="numpy")
def update_dictionary(
    laplacians: np.ndarray,
    diagonals: np.ndarray,
    dictionary: np.ndarray,
    group: np.ndarray,
    gaps: np.ndarray,
    variance: float,
    pull: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Move the columns that carry a spike, with the rest integrated out, then redraw the rest.

    ``pull`` is the base measure's, as one column. An atom without graphs is drawn from that.
    """
    n_atoms, n_nodes, _ = dictionary.shape
    for atom in range(n_atoms):
        width = _used_width(gaps, group, atom)
        if width == 0:
            draw_in_turn(dictionary[atom], pull, rng)
            continue
        quadratic, curvatures = np.zeros((width, n_nodes, n_nodes)), np.zeros(width)
        for graph in range(len(group)):
            for k in range(width if group[graph] == atom else 0):
                weight = gaps[graph, k] / (2 * variance)
                add_affinity(quadratic[k], weight, laplacians[graph], diagonals[graph])
                curvatures[k] += 2 * weight * gaps[graph, k]
        rows, linear = np.zeros((width, n_nodes)), np.zeros((width, n_nodes))
        for i in range(n_nodes):
            linear[0, i] = pull[i, 0]
            for k in range(width):
                rows[k, i] = dictionary[atom, i, k]
        for k in range(width):
            curvature = curvatures[k] + n_nodes + math.sqrt(dot(linear[k], linear[k]))
            _move_column(rows, k, quadratic[k], linear[k], curvature, rng)
        rotate_columns(rows, quadratic, linear, False, rng)
        for i in range(n_nodes):
            for k in range(width):
                dictionary[atom, i, k] = rows[k, i]
        complete(dictionary[atom], width, rng)


@kernel
def _used_width(gaps: np.ndarray, group: np.ndarray, atom: int) -> int:
    """Return how many leading eigenvectors the likelihood of an atom's graphs depends on."""
    width = 0
    for graph in range(len(group)):
        for k in range(width, gaps.shape[1] if group[graph] == atom else 0):
            if k == 0 or gaps[graph, k] != 0:
                width = k + 1
    return width


@kernel(error_model="numpy")
def _move_column(
    rows: np.ndarray,
    k: int,
    form: np.ndarray,
    pull: np.ndarray,
    curvature: float,
    rng: np.random.Generator,
) -> None:
    """Update eigenvector ``rows[k]`` in place, on the sphere that is orthogonal to the others.

    Its log density is ``u' form u + pull' u``. ``curvature`` sets the step size, and must not
    depend on the eigenvectors.
    """
    column, size = rows[k], rows.shape[1]
    step = (0.3 + 1.2 * rng.random()) / (math.sqrt(curvature) * size**0.25)
    start, velocity, image = np.zeros(size), np.zeros(size), np.zeros(size)
    for i in range(size):
        start[i], velocity[i] = column[i], rng.standard_normal()
    _keep_tangent(velocity, rows)
    log_ratio = dot(velocity, velocity) / 2
    for leap in range(_LEAPFROG_STEPS + 1):
        is_end = leap == 0 or leap == _LEAPFROG_STEPS
        for i in range(size):
            image[i] = dot(form[i], column) + pull[i]
            velocity[i] += (step / 2 if is_end else step) * (2 * image[i] - pull[i])
        _keep_tangent(velocity, rows)
        if leap == 0:
            log_ratio -= dot(column, image)
        if leap < _LEAPFROG_STEPS:
            speed = math.sqrt(dot(velocity, velocity))
            cos, sin = math.cos(speed * step), math.sin(speed * step)
            for i in range(size):
                moved = cos * column[i] + sin / speed * velocity[i]
                column[i], velocity[i] = moved, cos * velocity[i] - sin * speed * column[i]
            add_multiple(column, 1 / math.sqrt(dot(column, column)) - 1, column)
    log_ratio += dot(column, image) - dot(velocity, velocity) / 2
    if not log_ratio > math.log(rng.random()):
        for i in range(size):
            column[i] = start[i]


@kernel
def _keep_tangent(vector: np.ndarray, rows: np.ndarray) -> None:
    for k in range(len(rows)):
        add_multiple(vector, -dot(rows[k], vector), rows[k])
