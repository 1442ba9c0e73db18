"""Restate a chain's state as the variables of the PyMC model."""

from typing import Any

import numpy as np

from ...core.model_reader import ModelReader
from .chain import MixtureChain


class Variables:
    """Those that a state does not use, as in the room for more clusters, come from their prior."""

    def __init__(self, reader: ModelReader) -> None:
        self._counts = reader.data("level_counts")
        self._location, self._sums = reader.data("location"), reader.data("noise_prior_sum")
        self._skew_shares = reader.data("skew_prior").cumsum()[:-1]
        size = len(self._counts) if reader.has("shape_freedoms") else 0
        self._below = np.tri(size, k=-1, dtype=bool)
        self._level_column = reader.data("level_column") if reader.has("level_column") else None

    def of(self, chain: MixtureChain, room: int, rng: np.random.Generator) -> dict[str, Any]:
        """Return all but the positions, with room for so many components."""
        table, factors, count = chain.table, chain.factors, chain.n_components
        at, size = table.numbers, len(self._counts)
        relevant, joined = np.zeros(size, bool), np.zeros(room, int)
        relevant[np.append(at, table.categories)], joined[:count] = chain.relevant, chain.joins()
        centres = np.zeros((room, size))
        centres[:count] = self._location
        centres[:count, at] += table.scales * chain.normals.centres
        noise = self._sums / rng.chisquare(table.factors.noise.count, size).clip(1e-100)
        loadings = np.sqrt(factors.variances) * rng.standard_normal((size, len(factors.variances)))
        skews = self._skew_shares.searchsorted(rng.random(size))
        noise[at], loadings[at] = factors.noise * table.scales**2, factors.loadings
        skews[at] = chain.latents.skews
        line, effects = chain.line, rng.standard_normal((2, size))
        effects[:, at] = chain.root.whitened(line.effects) / np.sqrt(line.variances)[:, None]
        values = chain.tail_values | {
            "labels": chain.labels,
            "joined": joined,
            "centres": centres,
            "standard_mean": effects[0],
            "standard_line": effects[1],
            "line_place": np.concatenate([line.places, rng.standard_normal(room - count)]),
            "line_variance": line.variances[1],
            "relevant": relevant,
            "noise_variance": noise,
            "loadings": loadings,
            "factor_variance": factors.variances,
            "skew_index": skews,
            "slab_variance": 2 * len(table) * line.spread,
        }
        if self._level_column is not None:
            values["frequencies"] = self._frequencies(chain, relevant, room, rng)
        if len(self._below):
            values |= self._shapes(chain, relevant, room, rng)
        return values

    def _frequencies(
        self, chain: MixtureChain, relevant: np.ndarray, room: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Keep the state's shares, and draw each category's total weight from the prior."""
        assert self._level_column is not None
        weights = rng.standard_exponential((room, len(self._level_column)))
        of, is_used = chain.table.level_category, self._counts[self._level_column] > 1
        own = weights[: chain.n_components, is_used]
        is_set = relevant[self._level_column[is_used]] | (np.arange(len(own)) == 0)[:, None]
        own = np.where(is_set, chain.frequencies * (own @ (of[:, None] == of)), own)
        weights[: len(own), is_used] = own
        return weights

    def _shapes(
        self, chain: MixtureChain, relevant: np.ndarray, room: int, rng: np.random.Generator
    ) -> dict[str, Any]:
        shapes, is_shaped = chain.normals.shapes, relevant & (self._counts == 0)
        size, at = np.count_nonzero(is_shaped), chain.relevant_numbers
        freedom, later = chain.multiple * (size + 1), size - is_shaped.cumsum()
        diagonal = rng.chisquare(np.maximum(freedom - later, 2), (room, len(later)))
        lower = rng.standard_normal((room, len(later) * (len(later) - 1) // 2))
        if shapes.size:
            own = shapes[:, at][..., at] * freedom**0.5
            diagonal[: len(own), is_shaped] = own.diagonal(0, 1, 2) ** 2
            is_set = np.outer(is_shaped, is_shaped)[self._below]
            lower[: len(own), is_set] = own[:, self._below[:size, :size]]
        return {"shapes_switch": chain.shape, "shape_diagonal": diagonal, "shape_lower": lower}
