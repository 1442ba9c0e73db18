"""Gather predictors that stand in for one another into sets that hold an effect."""

import numpy as np

# Any large set holds some effect. It says which only if its members measure much the same thing.
_LEAST_CORRELATION = 0.5


def substitute_sets(
    included: np.ndarray,
    probabilities: np.ndarray,
    design: np.ndarray,
    level: float,
    least_correlation: float = _LEAST_CORRELATION,
) -> list[tuple[list[int], float]]:
    """Return disjoint sets of columns, each with the probability that it has an included one.

    ``included`` has a row for each structure, and ``design`` has centred columns. A set grows from
    the most probable column that is left, by whichever correlated one adds most probability.
    """
    chances = probabilities @ included
    lengths = np.linalg.norm(design, axis=0)
    is_free = (chances > 0) & (lengths > 0)
    order = np.argsort(-chances, kind="stable")
    sets = [([int(at)], min(float(chances[at]), 1.0)) for at in order if chances[at] >= level]
    is_free &= chances < level
    for seed in order:
        if not is_free[seed] or chances[is_free].sum() < level:
            continue
        members, missed, others = [int(seed)], probabilities, np.flatnonzero(is_free)
        while True:
            last = members[-1]
            missed = missed * ~included[:, last]
            overlaps = np.abs(design[:, last] @ design[:, others]) / lengths[others] / lengths[last]
            others = others[(overlaps >= least_correlation) & (others != last)]
            gains, held = missed @ included[:, others], float(1 - missed.sum())
            if held >= level:
                sets.append((members, held))
                is_free[members] = False
            if held >= level or held + gains.sum() < level:
                break
            members.append(int(others[gains.argmax()]))
    return sets
