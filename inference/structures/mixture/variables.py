"""Restate a chain's state as the variables of the PyMC model."""

from typing import Any

import numpy as np

from ....models.cluster_mixture import GRAND_MEAN_WIDTH
from ....models.distributions.cluster_rows import parts_of
from ...core.model_reader import ModelReader
from .chain import MixtureChain


class Variables:
    """Those that a state does not use, as in the room for more clusters, come from their prior."""

    def __init__(self, reader: ModelReader) -> None:
        self._reader, self._counts = reader, reader.data("level_counts")
        self._location, self._sums = reader.data("location"), reader.data("noise_prior_sum")
        self._scales = reader.data("column_scale")
        self._skew_shares = reader.data("skew_prior").cumsum()[:-1]
        self._below = np.tri(len(self._counts), k=-1, dtype=bool)
        self._level_column = reader.data("level_column") if reader.has("level_column") else None

    def of(self, chain: MixtureChain, room: int, rng: np.random.Generator) -> dict[str, Any]:
        """Return all but the positions, with room for so many components."""
        table, factors, count = chain.table, chain.factors, chain.n_components
        at, size = table.numbers, len(self._counts)
        relevant, joined = np.zeros(size, bool), np.zeros(room, int)
        relevant[np.append(at, table.categories)], joined[:count] = chain.relevant, chain.joins()
        centres = np.zeros((room, size))
        centres[:count] = self._location
        centres[:count, at] += table.scales * chain.parameters.centres
        noise = self._sums / rng.chisquare(table.factors.noise.count, size).clip(1e-100)
        loadings = np.sqrt(factors.variances) * rng.standard_normal((size, len(factors.variances)))
        skews = self._skew_shares.searchsorted(rng.random(size))
        noise[at], loadings[at] = factors.noise * table.scales**2, factors.loadings
        skews[at] = chain.latents.skews
        grand_mean = GRAND_MEAN_WIDTH * rng.standard_normal(size)
        grand_mean[at] = chain.grand_mean.values
        values = chain.tail_values | {
            "labels": chain.labels,
            "joined": joined,
            "centres": centres,
            "grand_mean": self._location + self._scales * grand_mean,
            "relevant": relevant,
            "noise_variance": noise,
            "loadings": loadings,
            "factor_variance": factors.variances,
            "skew_index": skews,
            "slab_variance": 2 * len(table) * chain.spread,
        }
        if self._level_column is not None:
            values["frequencies"] = self._frequencies(chain, relevant, room, rng)
        if self._reader.has("shape_freedoms"):
            values |= self._shapes(chain, relevant, room, rng)
        return values

    def _frequencies(
        self, chain: MixtureChain, relevant: np.ndarray, room: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Keep the state's shares, and draw each category's total weight from the prior."""
        assert self._level_column is not None
        weights, of = (
            rng.standard_exponential((room, len(self._level_column))),
            chain.table.level_category,
        )
        is_used = self._counts[self._level_column] > 1
        own = weights[: chain.n_components, is_used]
        is_set = relevant[self._level_column[is_used]] | (np.arange(len(own)) == 0)[:, None]
        own = np.where(is_set, chain.frequencies * (own @ (of[:, None] == of)), own)
        weights[: len(own), is_used] = own
        return weights

    def _shapes(
        self, chain: MixtureChain, relevant: np.ndarray, room: int, rng: np.random.Generator
    ) -> dict[str, Any]:
        at, count, is_number = chain.table.numbers, chain.n_components, self._counts == 0
        parts = parts_of(relevant, self._counts) & is_number
        ranks = (parts & self._below).sum(axis=1) + is_number
        diagonal = rng.chisquare(chain.freedom - len(at) + ranks, (room, len(ranks)))
        lower = rng.standard_normal((room, self._below.sum()))
        factors = np.zeros((count, *parts.shape))
        factors[:, at[:, None], at] = chain.parameters.whiteners @ chain.groups.root
        factors *= chain.freedom**0.5
        is_set = parts & (relevant | (np.arange(count) == 0)[:, None])[..., None]
        np.copyto(diagonal[:count], factors.diagonal(0, 1, 2) ** 2, where=is_set.diagonal(0, 1, 2))
        np.copyto(lower[:count], factors[:, self._below], where=is_set[:, self._below])
        return {"shapes_switch": chain.shape, "shape_diagonal": diagonal, "shape_lower": lower}
