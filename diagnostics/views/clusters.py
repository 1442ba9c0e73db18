"""Results whose structure is a partition of a table's rows, or of a matrix's rows and columns."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from ..criticism.leftovers import Leftovers
from ..criticism.misfits import Misfit
from ..criticism.rivals import is_one_skewed_group
from ..noise import Departure
from ..switches import choice_probabilities, probability_on
from ..wording import describe_sizes, label_texts, listing
from .base import View

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_CLUSTERS_TOLD = 20
# The last choice of ``covariance_switch``, after the diagonal and the full.
_OWN = 2


class ClusterView(View):
    """Results of ``clustering``."""

    size_noun, trusts_the_mode = "clusters", False
    remedies: ClassVar[dict[str, str]] = dict.fromkeys(
        ("skew", "spread"),
        'One skewed or wide group may have been cut into several: try shapes="own", or the '
        "columns' logarithms.",
    )

    def items(self) -> pd.Index:
        """Return the rows' labels."""
        return self.observed.get_index(self.observed.dims[0])

    def coclustering(self, of: str | None) -> xr.DataArray:
        """Return the probability that two rows share a cluster."""
        return super().coclustering(None if of == "rows" else of)

    @property
    def own_shapes(self) -> float:
        """The probability that the clusters differ in shape, or NaN if that was not weighed."""
        chances = choice_probabilities(self.groups, "covariance")
        return np.nan if chances is None else float(chances[_OWN:].sum())

    def departures(self) -> list[Departure]:
        """Add the forms of the covariance. Residuals of unlike clusters name no outliers."""
        found, chance = super().departures(), self.own_shapes
        if chance > 0.5:
            found = [each._replace(where=[]) for each in found]
        data = self.group("constant_data")
        if "diagonal_prior_sum" in data and data["covariance_switch_prior"][0] > 0:
            correlated = probability_on(self.groups, "covariance") or 0.0
            found.append(Departure("correlated columns", correlated, np.nan, "", np.nan, []))
        if "shape_prior" in data and not np.isnan(chance):
            found.append(Departure("own shapes", chance, np.nan, "", np.nan, []))
        return found

    def excused(self) -> set[str]:
        """Allow for what shapes of their own explain."""
        return {"skew", "spread", "tails"} if self.own_shapes > 0.5 else set()

    def leftovers(self) -> Leftovers | None:
        """Whiten the residuals. Simulated rows go to their likeliest cluster, as real ones do."""
        plain, labels = super().leftovers(), self.best()["labels"].values
        assert plain is not None
        spreads = np.sqrt((plain.values**2).mean(axis=0))
        spreads[spreads == 0] = 1.0
        values, centres = plain.values / spreads, self.best()["centres"].values / spreads
        sizes, root = np.bincount(labels), np.eye(len(spreads))
        if len(values) > 5 * len(root):
            root = np.linalg.cholesky(values.T @ values / len(values) + 1e-9 * root)
        centres = np.linalg.solve(root, centres.T).T

        def refit(noise: np.ndarray) -> np.ndarray:
            rows = centres[labels] + noise
            nearest = (rows @ centres.T - (centres**2).sum(axis=1) / 2 + np.log(sizes)).argmax(1)
            return Leftovers(rows, rows, nearest).about_pieces(rows) @ root.T

        return replace(plain, values=values * spreads, pieces=labels, refit=refit)

    def plain_misfits(self) -> Iterator[Misfit]:
        """Add the cap, which a fit of the first release does not hold."""
        yield from super().plain_misfits()
        cap = (
            self.best().attrs.get("max_clusters", 0)
            if self.is_fit
            else self.posterior.sizes["cluster"]
        )
        if cap < len(self.observed):
            yield from self.at_cap(self.size_of(self.best_labels()), cap, "max_clusters")
        labels = self.best_labels()
        rows = self.observed.values.reshape(len(labels), -1)
        if "skew" not in self.excused() and is_one_skewed_group(rows, labels):
            finding = f"One skewed group fits better than these {self.size_of(labels)} clusters"
            yield Misfit("skew", True, f"{finding}. {self.remedy('skew')}")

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
        centres = self.posterior.get("medians", self.posterior["centres"]).values
        labels = self.drawn_labels()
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
