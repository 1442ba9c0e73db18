"""The components' centres, which scatter about their places on a line through the grand mean."""

import math
from typing import NamedTuple

import numpy as np

from ....models.compiled import kernel


class Line(NamedTuple):
    """The prior of the centres.

    Attributes
    ----------
    effects, variances : ndarray
        The grand mean and the line's direction, and the multiple of the common covariance that
        each has in its own prior.
    places : ndarray
        Each component's multiple of the direction.
    spread : float
        The multiple of its own covariance with which its centre scatters about there.
    """

    effects: np.ndarray
    variances: np.ndarray
    places: np.ndarray
    spread: float


@kernel(error_model="numpy")
def independent_rows(
    values: np.ndarray,
    weights: np.ndarray,
    labels: np.ndarray,
    effects: np.ndarray,
    variances: np.ndarray,
    places: np.ndarray,
    spread: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Integrate the centres out. Return rows with the mean 0, and the components' weight and mean.

    The rows come twice: as if no column were relevant, and as if all were. The last two of each are
    the ``effects``.
    """
    count, size = values.shape
    rows, means = np.empty((2, count + 2, size)), np.zeros((len(places), size))
    masses = np.zeros(len(places))
    for row in range(count):
        masses[labels[row]] += weights[row]
    for row in range(count):
        for column in range(size):
            means[labels[row], column] += weights[row] / masses[labels[row]] * values[row, column]
    for row in range(count):
        label, scale = labels[row], math.sqrt(weights[row])
        kept = 1 / math.sqrt(1 + spread * masses[label])
        for column in range(size):
            value, mean = values[row, column], means[label, column]
            gap = mean - effects[0, column] - places[label] * effects[1, column]
            rows[0, row, column] = scale * (value - effects[0, column])
            rows[1, row, column] = scale * (value - mean + kept * gap)
    for effect in range(2):
        for column in range(size):
            rows[:, count + effect, column] = effects[effect, column] / math.sqrt(variances[effect])
    return rows, masses, means


@kernel(error_model="numpy")
def redraw_line(
    rng: np.random.Generator,
    gaps: np.ndarray,
    masses: np.ndarray,
    precisions: np.ndarray,
    relevant: np.ndarray,
    effects: np.ndarray,
    variances: np.ndarray,
    places: np.ndarray,
    spread: float,
    line_scale: float,
    spread_scale: float,
) -> tuple[float, float]:
    """Redraw a whitened `Line` in place, and turn the whitened means in ``gaps`` into gaps from it.

    ``precisions`` have no size if they are the identity, and ``spread_scale`` is 0 if the spread is
    fixed. Returns the spread, and the log of the prior's volume over the posterior's.
    """
    (count, size), n_relevant, length, log_occam = gaps.shape, 0, 0.0, 0.0
    for column in range(size):
        slope = relevant[column] * effects[1, column]
        n_relevant, length = n_relevant + relevant[column], length + slope * slope
        for one in range(count):
            gaps[one, column] -= effects[0, column] + places[one] * slope
    variances[1] = (line_scale + length) / (2 * rng.standard_gamma((1 + n_relevant) / 2))
    design, direction, squares = np.zeros(count), np.zeros(size), np.zeros(count)
    for effect in range(2):
        for column in range(size):
            precision = 1 / variances[effect]
            pull = -precision * effects[effect, column]
            for one in range(count):
                design[one] = places[one] * relevant[column] if effect else 1.0
                weight = design[one] / (spread * relevant[column] + 1 / masses[one])
                own = precisions[one, column, column] if precisions.size else 1.0
                precision += weight * design[one] * own
                pull += weight * _pull(precisions, one, column, gaps[one])
            normal = rng.standard_normal()
            shift = pull / precision + normal / math.sqrt(precision)
            log_occam += (normal**2 - math.log(precision * variances[effect])) / 2
            effects[effect, column] += shift
            direction[column] = relevant[column] * effects[effect, column]
            for one in range(count):
                gaps[one, column] -= design[one] * shift
    for one in range(count):
        precision, pull = 1.0, -places[one]
        for column in range(size):
            weight = _pull(precisions, one, column, direction) / (spread + 1 / masses[one])
            precision += weight * direction[column]
            pull += weight * gaps[one, column]
        normal = rng.standard_normal()
        shift = pull / precision + normal / math.sqrt(precision)
        places[one] += shift
        log_occam += (normal**2 - places[one] ** 2 - math.log(precision)) / 2
        for column in range(size):
            gaps[one, column] -= direction[column] * shift
        for column in range(size):
            gap = relevant[column] * gaps[one, column]
            squares[one] += gap * _pull(precisions, one, column, gaps[one])
    # Metropolis steps in the log of the spread, from long ones to short ones.
    height = -np.inf
    for step in range(8 * (spread_scale > 0)):
        offered = spread * math.exp(rng.standard_normal() * 4 / 2**step if step else 0.0)
        reached = -(math.log(offered) + spread_scale / offered) / 2
        for one in range(count):
            variance = offered + 1 / masses[one]
            reached -= (n_relevant * math.log(variance) + squares[one] / variance) / 2
        if reached - height > math.log(1 - rng.random()):
            spread, height = offered, reached
    return spread, log_occam


@kernel(error_model="numpy", fastmath=True)
def _pull(precisions: np.ndarray, component: int, column: int, vector: np.ndarray) -> float:
    """Return one entry of a component's precision times a vector."""
    total = 0.0 if precisions.size else vector[column]
    for other in range(precisions.shape[2]):
        total += precisions[component, column, other] * vector[other]
    return total
