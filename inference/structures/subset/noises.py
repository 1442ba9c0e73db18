"""The noise of a regression's responses, as the conjugate evidence integrates it out."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ....models.channel_covariance import SHARED
from ...core.model_reader import ModelReader
from ...core.priors import NoisePrior
from ...core.switches import Setting, Switches, Weighed, weigh
from ...core.work import Work
from ...noise.covariance import ChannelSetting
from ...noise.normal import Noise, Outcome

# A choice that trails by this much at another's best subset would not catch up at its own.
_HOPELESS = 12.0


@dataclass(frozen=True, eq=False)
class Scatter:
    """A response's coordinates ``along`` the axes of some predictors, and the ``rest`` of it.

    A ``shrinkage`` is the share of each coordinate's square that counts as noise, with the axes
    last. It may have leading axes.
    """

    rest: np.ndarray
    along: np.ndarray

    def squares(self, shrinkage: np.ndarray) -> np.ndarray:
        """Return each task's sum of squares."""
        return self._squares + shrinkage @ self.along**2

    @cached_property
    def _squares(self) -> np.ndarray:
        return np.einsum("ij,ij->j", self.rest, self.rest)


@dataclass(frozen=True, eq=False)
class Variances:
    """The paper's noise: one variance for all ``width`` responses, or one for each."""

    prior: NoisePrior
    width: int

    def log_evidence(self, scatter: Scatter, shrinkage: np.ndarray, n: int) -> np.ndarray:
        """Return the log density of ``n`` terms in each response."""
        return self.prior.log_integral(scatter.squares(shrinkage), np.full(self.width, n))

    def estimate(self, scatter: Scatter, shrinkage: np.ndarray, n: int) -> np.ndarray:
        """Return the root of the covariance."""
        variances = self.prior.estimate(scatter.squares(shrinkage), np.full(self.width, n))
        return np.diag(np.sqrt(variances))

    def for_path(self, response: np.ndarray, n: int) -> tuple[np.ndarray, NoisePrior]:
        """Return responses that EM may take as independent, and their prior."""
        return response, self.prior


class UnitNoise(Variances):
    """That of working data, whose weights are their precisions."""

    def log_evidence(self, scatter: Scatter, shrinkage: np.ndarray, n: int) -> np.ndarray:
        """Return that of standard normal terms."""
        return -(scatter.squares(shrinkage)[..., 0] + n * np.log(2 * np.pi)) / 2


class Covariance(ChannelSetting):
    """Noise that may differ in scale, or be correlated. It has the methods of `Variances`."""

    @property
    def width(self) -> int:
        """How many responses do not just repeat others."""
        return len(self.prior.whitening)

    def log_evidence(self, scatter: Scatter, shrinkage: np.ndarray, n: int) -> np.ndarray:
        """Integrate the covariance out, and sum over the multiples."""
        heights = self.heights(self._products(scatter, shrinkage), n)
        return np.asarray(np.logaddexp.reduce(heights, axis=-1))

    def estimate(self, scatter: Scatter, shrinkage: np.ndarray, n: int) -> np.ndarray:
        """Return the root at the most probable multiple."""
        products = self._products(scatter, shrinkage)
        multiple = self.multiples[self.heights(products, n).argmax()]
        return self.times(multiple).estimate(products / multiple, n)

    def for_path(self, response: np.ndarray, n: int) -> tuple[np.ndarray, NoisePrior]:
        """Whiten the responses by the prior, which EM then takes at its vaguest."""
        sums = np.full(1 if self.prior.choice == SHARED else self.width, self.multiples.min())
        return response @ self.prior.whitening.T, NoisePrior(self.prior.count, sums)

    def _products(self, scatter: Scatter, shrinkage: np.ndarray) -> np.ndarray:
        along = scatter.along @ self.prior.whitening.T
        return np.asarray(
            self.prior.scatter(scatter.rest) + along.T * shrinkage[..., None, :] @ along
        )


def weigh_channels(
    reader: ModelReader, subsets: Any, noise: Noise, work: Work
) -> list[Weighed[Outcome]]:
    """Solve the setting that suits the responses alone, and those that come near it at its best."""
    switches = Switches(reader)
    rivals = {e.setting: replace(subsets, noise=e) for e in Covariance.read(reader, switches)}

    def height(setting: Setting, labels: np.ndarray, weights: np.ndarray | None = None) -> float:
        rival = rivals[setting] if weights is None else rivals[setting].reweighted(weights)
        return float(rival.score(labels).log_evidence + rival.noise.log_prior)

    first = max(rivals, key=lambda setting: height(setting, subsets.nothing))
    pilot = noise.solve(rivals[first], work)
    heights = {e: height(e, pilot.modes[0].labels, pilot.modes[0].weights) for e in rivals}  # type: ignore[arg-type]

    def solve(setting: Setting, near: Weighed[Outcome] | None) -> tuple[float, Outcome]:
        if heights[setting] < heights[first] - _HOPELESS:
            return -np.inf, pilot
        outcome = pilot if setting == first else noise.solve(rivals[setting], work)
        return outcome.log_evidence, outcome

    return weigh(switches, solve, exhaustive=True)
