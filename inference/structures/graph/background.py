"""Normal effects beside the regions, and the posterior of ever more of them."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from scipy.linalg import solve_triangular


@dataclass(frozen=True, eq=False)
class Background:
    """Effects with a ``design`` and independent priors, whose ``precisions`` are 0 if flat.

    Under each choice of a switch the first ``sizes`` of them are in the model, and the rest are 0.
    """

    design: np.ndarray
    precisions: np.ndarray
    sizes: np.ndarray
    log_priors: np.ndarray = field(default_factory=lambda: np.zeros(1))

    @classmethod
    def of(cls, design: np.ndarray, precision: np.ndarray | float) -> Self:
        """Return effects that are always in the model."""
        return cls(design, np.full(design.shape[1], precision), np.array([design.shape[1]]))

    def choice_of(self, effects: np.ndarray) -> int:
        """Return the first choice that holds all the effects which are not 0."""
        return int(self.sizes.searchsorted(len(np.trim_zeros(effects, "b"))))

    def variables(
        self, effects: np.ndarray, choice: int, rng: np.random.Generator
    ) -> dict[str, Any]:
        """Return the switch and the weights, from effects in units of the noise, with a row each.

        The weights of terms that are left out follow their prior.
        """
        first, size = self.sizes[0], self.sizes[choice]
        weights = rng.standard_normal((*effects.shape[1:], len(self.precisions) - first))
        weights[..., : size - first] = effects[first:size].T * np.sqrt(self.precisions[first:size])
        return {"smooth_switch": choice, "smooth_weights": weights}

    def log_constants(self, n_columns: int = 1) -> np.ndarray:
        """Return each choice's log prior, with the constant of its effects' density."""
        logs = np.log(np.where(self.precisions > 0, self.precisions, 1)) / 2
        return self.log_priors + n_columns * np.append(0, logs.cumsum())[self.sizes]


class NestedNormals:
    """The density exp(pull·x − x·precision·x / 2) of the first few unknowns, with the rest at 0.

    One Cholesky factor serves every number of them. Constants leave out the powers of 2π.
    """

    def __init__(self, precision: np.ndarray, pull: np.ndarray) -> None:
        self._root = np.linalg.cholesky(precision)
        self._white = solve_triangular(self._root, pull, lower=True, check_finite=False)
        self._logs = np.log(self._root.diagonal())
        #: The log integral over the first 0, 1, 2 and so on.
        self.log_integrals = np.append(0, np.cumsum(self._white**2 / 2 - self._logs))

    def __len__(self) -> int:
        return len(self._white)

    def draw(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """Draw so many."""
        white = self._white[:size] + rng.standard_normal(size)
        return solve_triangular(self._root[:size, :size].T, white, check_finite=False)

    def log_density(self, drawn: np.ndarray) -> float:
        """Return that of `draw`."""
        errors = drawn @ self._root[: len(drawn), : len(drawn)] - self._white[: len(drawn)]
        return float(self._logs[: len(drawn)].sum() - errors @ errors / 2)
