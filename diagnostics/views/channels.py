"""What a view says of several columns whose noise may differ in scale, or be correlated."""

from dataclasses import replace

import numpy as np

from ..criticism.leftovers import Leftovers
from ..noise import Departure
from ..switches import choice_probabilities
from .base import View


class ViewWithChannels(View):
    """The result of a model that may have the switch ``channels``."""

    def decorrelated(self, leftovers: Leftovers) -> Leftovers:
        """Turn columns that the model takes for correlated into their principal components."""
        chances = choice_probabilities(self.groups, "channels")
        if chances is None or chances[2:].sum() < 0.5:
            return leftovers
        is_kept = np.diagonal(self.group("constant_data")["noise_prior_root"].values) > 0
        values, fitted = leftovers.values[:, is_kept], leftovers.fitted[:, is_kept]
        complete = values[~np.isnan(values).any(axis=1)]
        sizes = np.abs(complete).mean(axis=0).clip(np.finfo(float).tiny ** 0.5)
        axes = np.linalg.svd(complete / sizes, full_matrices=False)[2].T / sizes[:, None]
        return replace(leftovers, values=values @ axes, fitted=fitted @ axes)

    def departures(self) -> list[Departure]:
        """Add the choices for the noise of several columns."""
        return [*self.channel_departures(), *super().departures()]

    def channel_departures(self) -> list[Departure]:
        """Return how probable it is that columns have their own scales, and a covariance."""
        if (chances := choice_probabilities(self.groups, "channels")) is None:
            return []
        names = "channel scales", "correlated channels"
        return [
            Departure(name, min(float(chances[first:].sum()), 1.0), np.nan, "", 1.0, [])
            for first, name in enumerate(names, 1)
        ]
