"""Several responses whose noise may differ in scale, or be correlated."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ....models.channel_covariance import CORRELATED, SHARED, ChannelPrior
from ....models.channels import innovation_variances
from ...core.model_reader import ModelReader
from ...core.priors import NoisePrior
from ...core.switches import Setting, Switches, Weighed, weigh
from ...core.work import Work
from ...noise.normal import Noise, Outcome
from .noises import ResponseNoise, Scatter

# A choice that trails by this much at another's best subset would not catch up at its own.
_HOPELESS = 12.0


@dataclass(frozen=True, eq=False)
class Covariance(ResponseNoise):
    """One setting of the switch ``channels``, whose prior probability is ``log_prior``.

    The sums of squares in the ``prior`` are taken any one of the ``multiples`` times.
    """

    setting: Setting
    log_prior: float
    prior: ChannelPrior
    multiples: np.ndarray

    @cached_property
    def width(self) -> int:  # type: ignore[override]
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
        return self._times(multiple).estimate(products / multiple, n)

    def for_path(self, response: np.ndarray, n: int) -> tuple[np.ndarray, NoisePrior]:
        """Whiten the responses by the prior, which EM then takes at its vaguest."""
        sums = np.full(1 if self.prior.choice == SHARED else self.width, self.multiples.min())
        return response @ self.prior.whitening.T, NoisePrior(self.prior.count, sums)

    def heights(self, products: np.ndarray, n: int) -> np.ndarray:
        """Return the log density of each multiple and of terms with these whitened products.

        Along the axes on which a choice lets the variance differ, a multiple only adds to the sums.
        """
        prior, count, n_each = self.prior, self.prior.count, n
        sums = np.diagonal(products, axis1=-2, axis2=-1)
        if prior.choice == SHARED:
            sums, n_each = sums.sum(axis=-1, keepdims=True), n * self.width
        elif prior.choice == CORRELATED:
            sums, count = np.linalg.eigvalsh(products).clip(0), count + self.width - 1
        logs = np.log(self.multiples[:, None] + sums[..., None, :]).sum(axis=-1)
        logs = count * sums.shape[-1] * np.log(self.multiples) - (count + n_each) * logs
        return np.asarray(self._without_scatter(n) + logs / 2)

    def draw(self, index: int, products: np.ndarray, n: int, rng: Any) -> np.ndarray:
        """Draw the root, given the index of the multiple."""
        multiple = self.multiples[index]
        return self._times(multiple).draw(products / multiple, n, rng)

    def _without_scatter(self, n: int) -> float:
        if n not in self._constants:
            logs = self.prior.log_evidence(np.zeros((self.width, self.width)), n)
            self._constants[n] = float(logs - np.log(len(self.multiples)))
        return self._constants[n]

    @cached_property
    def _constants(self) -> dict[int, float]:
        return {}

    def _times(self, multiple: float) -> ChannelPrior:
        return replace(self.prior, root=np.sqrt(multiple) * self.prior.root)

    def _products(self, scatter: Scatter, shrinkage: np.ndarray) -> np.ndarray:
        along = scatter.along @ self.prior.whitening.T
        return np.asarray(
            self.prior.scatter(scatter.rest) + along.T * shrinkage[..., None, :] @ along
        )


def read_covariances(reader: ModelReader) -> list[Covariance]:
    """Return the prior under each setting that the model allows."""
    guess, count = reader.data("noise_prior_root"), float(reader.positive("noise_prior_count"))
    if not np.array_equal(reader.data("noise_prior_sum"), innovation_variances(guess)):
        raise reader.refusal("'noise_prior_sum' was set. Set 'noise_prior_root' in its place")
    multiples, switches = np.ones(1), Switches(reader)
    if reader.has("noise_prior_index"):
        multiples = reader.positive("noise_prior_multiples")
    return [
        Covariance(
            e, switches.log_prior(e), ChannelPrior.of(e["channels"], count, guess), multiples
        )
        for e in switches.everything()
    ]


def weigh_channels(
    reader: ModelReader, subsets: Any, noise: Noise, work: Work
) -> list[Weighed[Outcome]]:
    """Solve the setting that suits the responses alone, and those that come near it at its best."""
    rivals = {each.setting: replace(subsets, noise=each) for each in read_covariances(reader)}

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

    return weigh(Switches(reader), solve, exhaustive=True)


def draw_covariance(
    covariances: list[Covariance], rows: np.ndarray, n: int, rng: np.random.Generator
) -> dict[str, Any]:
    """Draw the model's variables for the noise, given rows that stand for ``n`` normal terms."""
    products = [each.prior.scatter(rows) for each in covariances]
    heights = np.array(
        [e.log_prior + e.heights(own, n) for e, own in zip(covariances, products, strict=True)]
    )
    at, index = divmod(int((heights + rng.gumbel(size=heights.shape)).argmax()), heights.shape[1])
    return {
        "channels_switch": covariances[at].setting["channels"],
        "noise_prior_index": index,
        "noise_root": covariances[at].draw(index, products[at], n, rng),
    }
