"""The priors that a model allows for the covariance of its columns. They know no structure."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ...models.channel_covariance import CORRELATED, SHARED, ChannelPrior
from ...models.channels import innovation_variances
from ..core.model_reader import ModelReader
from ..core.switches import Setting, Switches


@dataclass(frozen=True, eq=False)
class ChannelSetting:
    """One setting of the switch ``channels``, whose prior probability is ``log_prior``.

    The sums of squares in the ``prior`` are taken any one of the ``multiples`` times.
    """

    setting: Setting
    log_prior: float
    prior: ChannelPrior
    multiples: np.ndarray

    @classmethod
    def read(cls, reader: ModelReader, switches: Switches) -> list[Self]:
        """Return each setting that the switches allow."""
        guess, count = reader.data("noise_prior_root"), float(reader.positive("noise_prior_count"))
        if not np.array_equal(reader.data("noise_prior_sum"), innovation_variances(guess)):
            raise reader.refusal("'noise_prior_sum' was set. Set 'noise_prior_root' in its place")
        is_summed = reader.has("noise_prior_index")
        multiples = reader.positive("noise_prior_multiples") if is_summed else np.ones(1)
        return [
            cls(e, switches.log_prior(e), ChannelPrior.of(e["channels"], count, guess), multiples)
            for e in switches.everything()
        ]

    def times(self, multiple: float) -> ChannelPrior:
        """Return the prior at a multiple."""
        return replace(self.prior, root=np.sqrt(multiple) * self.prior.root)

    def heights(self, products: np.ndarray, n: int) -> np.ndarray:
        """Return the log density of each multiple and of terms with these whitened products.

        Along the axes on which a choice lets the variance differ, a multiple only adds to the sums.
        """
        prior, count, n_each, width = self.prior, self.prior.count, n, products.shape[-1]
        sums = np.diagonal(products, axis1=-2, axis2=-1)
        if prior.choice == SHARED:
            sums, n_each = sums.sum(axis=-1, keepdims=True), n * width
        elif prior.choice == CORRELATED:
            sums, count = np.linalg.eigvalsh(products).clip(0), count + width - 1
        logs = np.log(self.multiples[:, None] + sums[..., None, :]).sum(axis=-1)
        logs = count * sums.shape[-1] * np.log(self.multiples) - (count + n_each) * logs
        if n not in self._constants:
            empty = prior.log_evidence(np.zeros((width, width)), n)
            self._constants[n] = float(empty - np.log(len(self.multiples)))
        return np.asarray(self._constants[n] + logs / 2)

    @cached_property
    def _constants(self) -> dict[int, float]:
        return {}


def draw_covariance(
    settings: Sequence[ChannelSetting], rows: np.ndarray, n: int, rng: np.random.Generator
) -> dict[str, Any]:
    """Draw the model's variables for the noise, given rows that stand for ``n`` normal terms."""
    products = [each.prior.scatter(rows) for each in settings]
    heights = np.array(
        [e.log_prior + e.heights(own, n) for e, own in zip(settings, products, strict=True)]
    )
    at, index = divmod(int((heights + rng.gumbel(size=heights.shape)).argmax()), heights.shape[1])
    multiple = settings[at].multiples[index]
    return {
        "channels_switch": settings[at].setting["channels"],
        "noise_prior_index": index,
        "noise_root": settings[at].times(multiple).draw(products[at] / multiple, n, rng),
    }
