"""Proposals for two effects at once. Each returns the new pair and the log acceptance ratio.

The log likelihood of the pair β is ``pulls``·β − β'Qβ/2, and ``form`` is (Q11, Q12, Q22).
"""

import math

import numpy as np

from .....models.compiled import kernel
from .conditionals import Parts, draw_slab, draw_spike, log_slab_mass

Pair = tuple[float, float]
Form = tuple[float, float, float]


@kernel
def propose_swap(
    old: Pair, pulls: Pair, form: Form, parts: Parts, rng: np.random.Generator
) -> tuple[Pair, float]:
    """Exclude the first and include the second, which hands its small effect to the first."""
    small = math.copysign(1.0, form[1]) * old[1] if old[1] else 0.0
    pull = pulls[1] - form[1] * small
    after = _log_likelihood((small, 0.0), pulls, form) + log_slab_mass(pull, form[2], parts)
    before = _log_likelihood((0.0, old[1]), pulls, form)
    before += log_slab_mass(pulls[0] - form[1] * old[1], form[0], parts)
    return (small, draw_slab(pull, form[2], parts, rng)), after - before


@kernel
def propose_flip(
    are_included: bool,
    old: Pair,
    pulls: Pair,
    form: Form,
    odds: float,
    parts: Parts,
    rng: np.random.Generator,
) -> tuple[Pair, float]:
    """Include or exclude both, for pairs that matter only together.

    Small effects come from their prior, and large ones from the slab without its truncation.
    """
    first_root = math.sqrt(form[0] + parts.slab_precision)
    cross = form[1] / first_root
    second_root = math.sqrt(max(form[2] - cross**2, 0.0) + parts.slab_precision)
    first_centre = pulls[0] / first_root
    second_centre = (pulls[1] - cross * first_centre) / second_root
    log_mass = 0.5 * (first_centre**2 + second_centre**2) - 2 * parts.slab_log_scale
    log_mass += math.log(odds / (first_root * second_root))
    if are_included:
        new = draw_spike(0.0, 0.0, parts, rng), draw_spike(0.0, 0.0, parts, rng)
        return new, _log_likelihood(new, pulls, form) - log_mass
    second = (second_centre + rng.standard_normal()) / second_root
    first = (first_centre + rng.standard_normal() - cross * second) / first_root
    if min(abs(first), abs(second)) < parts.delta:
        return old, -np.inf
    return (first, second), log_mass - _log_likelihood(old, pulls, form)


@kernel
def _log_likelihood(pair: Pair, pulls: Pair, form: Form) -> float:
    first, second = pair
    quadratic = form[0] * first**2 + 2 * form[1] * first * second + form[2] * second**2
    return pulls[0] * first + pulls[1] * second - 0.5 * quadratic
