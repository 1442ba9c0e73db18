"""Results whose structure is a partition of a table's rows, or of a matrix's rows and columns."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from ..wording import describe_sizes, label_texts, listing
from .base import View

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_CLUSTERS_TOLD = 20


class ClusterView(View):
    """Results of ``clustering``."""

    size_noun, trusts_the_mode = "clusters", False

    def items(self) -> pd.Index:
        """Return the rows' labels."""
        return self.observed.get_index(self.observed.dims[0])

    def coclustering(self, of: str | None) -> xr.DataArray:
        """Return the probability that two rows share a cluster."""
        return super().coclustering(None if of == "rows" else of)

    def describe(self, labels: np.ndarray) -> str:
        """Give the sizes of the clusters."""
        return describe_sizes(labels, "cluster", "rows")

    def best_of_draws(self) -> xr.Dataset:
        """Return the central partition, with its clusters' means of the posterior mean."""
        labels, average = self.best_labels(), self.average_of_draws()["fitted"]
        centres = pd.DataFrame(average.values).groupby(labels).mean().to_numpy()
        column = self.posterior["centres"].dims[-1]
        return xr.Dataset(
            {
                "labels": (average.dims[0], labels),
                "fitted": average.copy(data=centres[labels].reshape(average.shape)),
                "centres": (("label", column), centres),
            },
            coords={"label": np.arange(len(centres)), column: self.posterior[column].values},
        )

    def average_of_draws(self) -> xr.Dataset:
        """Return each row's centre, averaged over the draws."""
        centres, labels = self.posterior["centres"].values, self.drawn_labels()
        total = sum(centres[at][labels[at]] for at in np.ndindex(labels.shape[:2]))
        mean = np.reshape(total / np.prod(labels.shape[:2]), self.observed.shape)
        return xr.Dataset({"fitted": self.observed.copy(data=mean)})

    def headline(self) -> list[str]:
        """Give each cluster's size and centre."""
        best = self.best()
        sizes, centres = np.bincount(best["labels"].values), best["centres"]
        names = label_texts(centres.get_index(centres.dims[1]))
        count = f"{len(sizes)} cluster{'s' * (len(sizes) > 1)}"
        lines = [f"The {sizes.sum()} rows form {count}. The centres in {listing(names)} are:"]
        for size, centre in zip(sizes[:_MOST_CLUSTERS_TOLD], centres.values, strict=False):
            lines.append(f"  {size:>6} rows at {listing([f'{value:.4g}' for value in centre])}")
        return lines

    def plot_structure(self, ax: "Axes") -> None:
        """Draw the clusters in the plane."""
        from ..plots.clusters import draw_clusters

        draw_clusters(ax, self.observed, self.best_labels())
