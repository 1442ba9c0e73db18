"""Random choices, from log weights."""

import numpy as np
from numba.extending import register_jitable

from ...models.compiled import kernel


@register_jitable
def accepts(log_ratio: float, rng: np.random.Generator) -> bool:
    """Apply the rule of Metropolis and Hastings, in Python or in a kernel. NaN is refused."""
    return bool(log_ratio > -rng.standard_exponential())


@kernel
def choose(rng: np.random.Generator, log_weights: np.ndarray) -> int:
    """Draw an index in proportion to the weights, which it overwrites."""
    top, total = -np.inf, 0.0
    for log_weight in log_weights:
        top = max(top, log_weight)
    for index in range(len(log_weights)):
        if log_weights[index] > top - 40:
            total += np.exp(log_weights[index] - top)
        log_weights[index] = total
    drawn = rng.random() * total
    for index in range(len(log_weights)):
        if log_weights[index] > drawn:
            return index
    return len(log_weights) - 1
