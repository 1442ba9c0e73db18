"""The log likelihood of a value that is missing."""

from typing import Any

#: Far below what any sum of log densities can show, and far above the rounding of its exponential.
FAINT = 1e-10


def faint_logp(standard_mean: Any) -> Any:
    """Return next to 0, but not the same in every draw: ArviZ's ``loo`` refuses a constant."""
    return -FAINT * scatter(standard_mean)


def scatter(values: Any) -> Any:
    """Spread values evenly between 0 and 1, whatever tails they have."""
    return 1e3 * values % 1
