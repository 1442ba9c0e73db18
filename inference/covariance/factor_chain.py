"""Draws of the loadings, the variances, the factors' correlation and the misfit, given groups."""

import numpy as np
from scipy.special import softmax

from ..kernels.choices import accepts
from .factors import FactorPosterior, Parameters
from .hamiltonian import HamiltonianChain

# In whitened coordinates, a quarter of an orbit gives a fresh draw.
_DURATION = np.pi / 2
_WARM_UP = 8
# A loading this many standard errors from zero has no chance of the other sign.
_SURE_OF_SIGN = 6.0


class FactorChain(HamiltonianChain):
    """A chain for one partition, in the coordinates that Laplace's method whitens.

    It starts from that approximation. A factor's loadings keep the signs that they start with,
    unless they are weak: the other signs are a mirror image.
    """

    def __init__(self, posterior: FactorPosterior, rng: np.random.Generator) -> None:
        self.posterior, self._peak = posterior, posterior.peak()
        self.step = int(self._peak.by_step.argmax())
        sizes = posterior.parameters(self._peak.position).sizes
        typical = np.bincount(posterior.factor, sizes) / np.bincount(posterior.factor)
        errors = sizes * typical[posterior.factor] * np.sqrt(self._peak.rows)
        self._unsure = np.flatnonzero(errors < _SURE_OF_SIGN)
        self.free = np.ones(len(posterior.start), bool)
        self.position = rng.normal(size=len(self.free))
        self.warm_up(_DURATION, _WARM_UP, rng)

    def advance(self, rng: np.random.Generator) -> float:
        """Move the parameters, try to turn a loading and a factor over, and draw the misfit."""
        acceptance, posterior = super().advance(rng), self.posterior
        height = posterior.height(self._point(self.position), self._rows)
        factors = np.arange(posterior.k)
        for signs, places in (posterior.signs, self._unsure), (posterior.directions, factors):
            if len(places):
                signs[at := rng.choice(places)] *= -1
                turned = posterior.height(self._point(self.position), self._rows)
                if accepts(height.objective - turned.objective, rng):
                    height = turned
                else:
                    signs[at] *= -1
        chances = softmax(posterior.data.log_weights(height.discrepancy))
        self.step = int(rng.choice(len(chances), p=chances))
        return acceptance

    def log_density(self, position: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the log posterior of a position, up to a constant, and its gradient."""
        try:
            height = self.posterior.height(self._point(position), self._rows)
        except np.linalg.LinAlgError:
            return -np.inf, np.zeros_like(position)
        return -height.objective, -height.gradient @ self._peak.whitener

    def parameters(self) -> Parameters:
        """Return the present point."""
        return self.posterior.parameters(self._point(self.position))

    @property
    def _rows(self) -> float:
        return self.posterior.data.rows[self.step]

    def _point(self, position: np.ndarray) -> np.ndarray:
        return self._peak.position + self._peak.whitener @ position
