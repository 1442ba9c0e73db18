"""What images and networks share: the regions' levels, a background and a link."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtri

from ..criticism.leftovers import Leftovers
from ..noise import Departure
from ..switches import probability_on
from ..wording import label_texts
from .base import View
from .likelihood import ViewWithLink
from .pieces import PartitionView, mean_of_draws

_MOST_REGIONS_TOLD = 5
_NORMAL_QUANTILES = ndtri(np.linspace(0, 1, 1001).clip(1e-4, 1 - 1e-4))


class RegionsView(ViewWithLink, PartitionView):
    """Regions of an image or of any graph, whose values may have a link."""

    #: Whether the values vary within a region, which then has no level of its own.
    is_shaded = False

    def leftovers(self) -> Leftovers | None:
        """Under a link, no outlier is restored."""
        if not self.link:
            return super().leftovers()
        plain, pieces = View.leftovers(self), self.best()["labels"].values.ravel()
        return plain and replace(plain, pieces=pieces, pairs=self.edges)

    def average_of_draws(self) -> xr.Dataset:
        """Under a link, average the fitted means, and not their links."""
        average = super().average_of_draws()
        if self.link:
            means = self.link.mean_at(self.drawn_links()).mean(axis=(0, 1))
            average["fitted"] = self.observed.copy(data=means.reshape(self.observed.shape))
        return average

    @property
    def colour_name(self) -> str:
        """What the fitted values are."""
        if not self.link or not self.link.of_mean:
            return "fitted value"
        return "fitted probability" if self.link.is_bounded else "fitted rate"

    def drawn_links(self) -> np.ndarray:
        """Return each observation's link, by chain and draw."""
        return self.drawn_values().values + np.asarray(self.posterior.get("background", 0))

    def labelled_values(self, values: xr.DataArray, chosen: Any = None) -> xr.Dataset:
        """Add any background, and undo any link."""
        if "background" in self.posterior:
            values = values + mean_of_draws(self.posterior["background"], chosen).values
        return super().labelled_values(self.mean_at(values))

    def departures(self) -> list[Departure]:
        """Add the smooth background."""
        if self.is_shaded or (chance := probability_on(self.groups, "smooth")) is None:
            return super().departures()
        return [Departure("smooth background", chance, np.nan, "", 1.0, []), *super().departures()]

    def headline(self) -> list[str]:
        """Tell of the largest regions' levels, if the data have one column."""
        best, lines = self.best(), super().headline()
        if self.is_shaded or best["fitted"].ndim > self.observation_axes:
            return lines
        labels, items = best["labels"].values.ravel(), self.items()
        sizes, values = np.bincount(labels), best.get("coefficients", best["fitted"]).values.ravel()
        noun = "coefficient" if self.has_design else self.colour_name.removeprefix("fitted ")
        restated = np.asarray if self.has_design else self.mean_at
        for region in np.argsort(-sizes, kind="stable")[:_MOST_REGIONS_TOLD]:
            inside = labels == region
            if (drawn := self.drawn_levels(inside)) is not None:
                figures = restated(np.quantile(drawn, [0.5, 0.05, 0.95]))
                told = "{:.4g} (90% interval {:.4g} to {:.4g})".format(*figures)
            else:
                told = f"{values[inside].mean():.4g}"
            size = f"size {sizes[region]:,}"
            if self.observation_axes == 1:
                size += f", holding node {label_texts(items[inside][:1])[0]}"
            lines.append(f"Region {region} ({size}) has the {noun} {told}.")
        return lines

    def drawn_levels(self, inside: np.ndarray) -> np.ndarray | None:
        """Return draws of the mean level of some nodes, or even quantiles, if they can be had."""
        data = self.group("constant_data")
        if not self.is_fit:
            return self.drawn_values(np.flatnonzero(inside)).values.mean(axis=2).ravel()
        if "coefficients" in self.groups.get("estimates", ()):
            return self.group("estimates")["coefficients"].values[:, inside].mean(axis=1)
        # A background is estimated with the levels, which widens their intervals.
        has_background = "covariates" in data or (probability_on(self.groups, "smooth") or 0) >= 0.5
        if self.link or self.has_design or has_background:
            return None
        if not (count := np.isfinite(self.observed.values.ravel()[inside]).sum()):
            return None
        error = self.group("candidates")["sigma"].values[0].item() / np.sqrt(count)
        return self.best()["fitted"].values.ravel()[inside][0] + error * _NORMAL_QUANTILES

    def remedy(self, misfit: str) -> str:
        """Point counts to their likelihood, since their spread follows their level."""
        if not self.link and self._has_counts and misfit in ("skew", "spread", "size", "tails"):
            return 'Try likelihood="poisson".'
        return super().remedy(misfit)

    @cached_property
    def _has_counts(self) -> bool:
        values = self.observed.values[np.isfinite(self.observed.values)]
        is_single = self.observed.ndim == self.observation_axes
        return bool(is_single and values.min() == 0 and not (values % 1).any())

    @property
    def has_design(self) -> bool:
        """Whether the nodes' values are the coefficients of a regression."""
        return "X" in self.group("constant_data")
