"""Tell of a guess. This package of readers loads no PyMC, so it cannot use the models' warning."""

import warnings


def tell_of_guess(message: str) -> None:
    """Warn that the file could be read another way."""
    warnings.warn(message, UserWarning, stacklevel=2)
