"""Noise with the mean 0 that is skewed, and may grow with the mean of y.

It is the generalised hyperbolic secant (Morris, 1982), an exponential family on the whole line that
runs from the normal to the gamma. With full growth the mean is that family's own, so a fit is
weighted least squares, and finds the mean whatever the true noise is. Without growth, all rows have
one shape. All is in units of σ, the deviation at the centre, and a ``rise`` is a mean less that.
"""

from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import expit, gammaln

#: The parameters, all positive. The last two are odds.
SHAPE = "skewness", "sharpness", "growth"
# The tangent of the tilt. Below this range the noise would pass for symmetric heavy tails. Above
# it, the short tail could close in on tied values.
_BLUNTEST, _SHARPEST = 0.5, 10.0
# So rare and wide a Cauchy takes only what lies some 20 deviations out in an exponential tail.
_BLUNDER_SHARE, _BLUNDER_WIDTH = 1e-4, 1e4
# A draw is an endless sum of gamma variables. Those beyond these poles add up to all but a normal.
_POLES = np.pi / 2, 3 * np.pi / 2


class Skewed(NamedTuple):
    """The noise is ``scale`` × (x − ``count`` × ``tilts``), where x has that shape and tangent."""

    scale: Any
    count: Any
    tilts: np.ndarray
    growth: Any

    @classmethod
    def at(cls, rises: np.ndarray, choice: Any, shape: Any) -> Self:
        """Read the switch, whose choice 1 has a long right tail and 2 a long left one."""
        skewness, sharpness, odds = shape
        tilt = (3 - 2 * choice) * _SHARPEST * (_BLUNTEST / _SHARPEST) ** (1 / (1 + sharpness))
        count, growth = (2 * tilt / skewness) ** 2 / (1 + tilt**2), odds / (1 + odds)
        scale = (count * (1 + tilt**2)) ** -0.5
        return cls(scale, count, tilt + growth / (scale * count) * rises, growth)

    @property
    def variances(self) -> np.ndarray:
        """Each row's."""
        return np.asarray(self.scale**2 * self.count * (1 + self.tilts**2))

    def log_densities(self, noise: np.ndarray) -> np.ndarray:
        """Return each row's, with the chance of a blunder."""
        usual, blunder = self._usual(noise), _blunder(noise)
        return np.asarray(np.maximum(usual, blunder) + np.log1p(np.exp(-np.abs(usual - blunder))))

    def trust(self, noise: np.ndarray) -> np.ndarray:
        """Return the chance that each row is no blunder."""
        return np.asarray(expit(self._usual(noise) - _blunder(noise)))

    def slopes(self, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the log densities' slopes in the noise and in the rise, to a few digits."""
        real, imaginary, trust = self.count / 2, self._raw(noise) / 2, self.trust(noise)
        digamma = np.arctan(imaginary / (real + 1.5))
        digamma += sum(imaginary / ((real + shift) ** 2 + imaginary**2) for shift in (0, 1))
        by_noise = trust * (np.arctan(self.tilts) - digamma) / self.scale
        return by_noise, self.growth * (by_noise + trust * noise / self.variances)

    def weights(self, noise: np.ndarray) -> np.ndarray:
        """Return about the downward curvatures in the mean, and never less than 0."""
        point, fixed = (self.count + 1j * self._raw(noise)) / 2, (1 - self.growth) ** 2
        trigamma = (1 / (point + 0.5) + point**-2).real.clip(0)
        curvatures = (1 - fixed) / self.variances + fixed * trigamma / (2 * self.scale**2)
        return np.asarray(self.trust(noise) * curvatures)

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """Draw the noise of each row."""
        angles, size = np.arctan(self.tilts), self.tilts.shape
        noise, rest = np.zeros(size), 1 + self.tilts**2
        for rate in (sign * pole - angles for pole in _POLES for sign in (1, -1)):
            noise += (rng.standard_gamma(self.count, size) - self.count) / rate
            rest -= rate**-2
        noise += np.sqrt(self.count * rest.clip(0)) * rng.standard_normal(size)
        noise *= self.scale
        is_blunder = rng.random(size) < _BLUNDER_SHARE
        noise[is_blunder] = _BLUNDER_WIDTH * rng.standard_cauchy(is_blunder.sum())
        return noise

    def _raw(self, noise: np.ndarray) -> np.ndarray:
        return np.asarray(noise / self.scale + self.count * self.tilts)

    def _usual(self, noise: np.ndarray) -> np.ndarray:
        count, raw = self.count, self._raw(noise)
        constant = (count - 2) * np.log(2) - gammaln(count) - np.log(np.pi * self.scale)
        tilted = raw * np.arctan(self.tilts) - count / 2 * np.log(1 + self.tilts**2)
        return np.asarray(constant + np.log1p(-_BLUNDER_SHARE) + tilted + _gamma(count, raw))


def _blunder(noise: np.ndarray) -> np.ndarray:
    return np.log(_BLUNDER_SHARE * _BLUNDER_WIDTH / np.pi / (_BLUNDER_WIDTH**2 + noise**2))


def _gamma(count: float, raw: np.ndarray) -> np.ndarray:
    """Return log |Γ((count + i raw) / 2)|² by Stirling's series. SciPy's is five times slower."""
    real, squares = count / 2 + 2, raw**2 / 4
    norms = real**2 + squares
    series = real / norms * (1 / 6 - (real**2 - 3 * squares) / (180 * norms**2))
    stirling = (real - 0.5) * np.log(norms) - raw * np.arctan(raw / (2 * real)) - 2 * real + series
    shifts = ((real - 2) ** 2 + squares) * ((real - 1) ** 2 + squares)
    return np.asarray(stirling - np.log(shifts / (2 * np.pi)))
