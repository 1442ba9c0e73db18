"""Results whose structure is a partition of a graph into connected pieces."""

from abc import abstractmethod
from dataclasses import replace
from functools import reduce
from operator import add
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..criticism.leftovers import Leftovers
from .base import credible_band
from .channels import ViewWithChannels

# The prior expects a lone node or two. More are outliers, which the residuals no longer show.
_MOST_LONE_NODES = 6


class PartitionView(ViewWithChannels):
    """What a series, an image and a network share."""

    size_noun = "regions"

    @property
    @abstractmethod
    def edges(self) -> np.ndarray:
        """The base graph's edges, as pairs of positions."""

    def indicators(self, labels: np.ndarray) -> np.ndarray:
        """Tell which edges are cut."""
        return labels[self.edges[:, 0]] != labels[self.edges[:, 1]]

    def leftovers(self) -> Leftovers | None:
        """Add the pieces and the edges. Outliers that pass for pieces count as residuals."""
        plain, labels = super().leftovers(), self.best()["labels"].values.ravel()
        assert plain is not None
        nodes, neighbours = self.lone_outliers(labels, plain.fitted)
        values, pieces = plain.values.copy(), labels.copy()
        values[nodes] += plain.fitted[nodes] - plain.fitted[neighbours]
        pieces[nodes] = labels[neighbours]
        return self.decorrelated(replace(plain, values=values, pieces=pieces, pairs=self.edges))

    def lone_outliers(self, labels: np.ndarray, fitted: np.ndarray) -> np.ndarray:
        """Return a row of the nodes that are pieces alone, and a row with a neighbour of each."""
        is_lone = np.bincount(labels) == 1
        if is_lone.sum() <= _MOST_LONE_NODES:
            return np.zeros((2, 0), int)
        ends, lone = self.edges, is_lone[labels][self.edges]
        pairs = np.concatenate([ends[lone[:, 0] > lone[:, 1]], ends[lone[:, 1] > lone[:, 0], ::-1]])
        return pairs[np.unique(pairs[:, 0], return_index=True)[1]].T

    def drawn_parts(self) -> list[xr.DataArray]:
        """Return the draws of what adds up to the nodes' values."""
        return [self.posterior["deviation"], self.posterior["level"].isel(component=0, drop=True)]

    def drawn_values(self, nodes: Any = slice(None)) -> xr.DataArray:
        """Return each draw's values, by chain, draw, node and then any column."""
        dim = self.posterior["labels"].dims[-1]
        parts = (part.isel({dim: nodes}, missing_dims="ignore") for part in self.drawn_parts())
        return reduce(add, parts).transpose("chain", "draw", dim, ...)

    def mean_values(self, chosen: np.ndarray | None = None) -> xr.DataArray:
        """Average the values, without a copy of the draws. ``chosen`` is by chain and draw."""
        means = reduce(add, (mean_of_draws(part, chosen) for part in self.drawn_parts()))
        return means.transpose(self.posterior["labels"].dims[-1], ...)

    def band(self) -> np.ndarray | None:
        """Return the 90% band of the nodes' values, if there are draws."""
        return None if self.is_fit else credible_band(self.drawn_values())

    def average_of_draws(self) -> xr.Dataset:
        """Average the nodes' values over all draws."""
        return self.labelled_values(self.mean_values())

    def best_of_draws(self) -> xr.Dataset:
        """Average over the draws of the best partition or, if they are few, within its pieces."""
        labels = self.best_labels().astype(np.int64)
        chosen = self.draws.ranks == 0 if self.draws.has_clear_mode else None
        values = self.mean_values(chosen)
        if chosen is None:
            means = pd.DataFrame(values.values).groupby(labels).transform("mean")
            values = values.copy(data=means.to_numpy().reshape(values.shape))
        return xr.Dataset(
            {"labels": self.labelled_partition(labels), **self.labelled_values(values, chosen)}
        )

    def labelled_partition(self, labels: np.ndarray) -> xr.DataArray:
        """Put a labelling on the user's labels."""
        return xr.DataArray(labels, [self.items()])

    def labelled_values(self, values: xr.DataArray, chosen: Any = None) -> xr.Dataset:
        """Turn the nodes' values, from the ``chosen`` draws, into the variables of a result."""
        fitted = values.values.reshape(self.observed.shape)
        return xr.Dataset({"fitted": self.observed.copy(data=fitted)})


def mean_of_draws(draws: xr.DataArray, chosen: np.ndarray | None) -> xr.DataArray:
    """Average over all draws, or over those ``chosen`` by chain and draw, without a copy."""
    draws = draws.transpose("chain", "draw", ...)
    where = True if chosen is None else np.expand_dims(chosen, (*range(2, draws.ndim),))
    means = np.mean(draws.values, axis=(0, 1), where=where, dtype=float)
    return draws.isel(chain=0, draw=0, drop=True).copy(data=means)
