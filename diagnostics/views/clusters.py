"""Results whose structure is a partition of a table's rows."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from ..criticism.guards import no_gaps
from ..criticism.leftovers import Leftovers
from ..criticism.misfits import Misfit
from ..criticism.rivals import is_one_skewed_group
from ..monte_carlo import batch_errors
from ..noise import Departure
from ..partitions import membership_probabilities
from ..switches import probability_on
from ..wording import describe_sizes, label_texts, listing
from .base import View, canonical

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A summary should fit on a screen.
_MOST_CLUSTERS_TOLD = 20


class ClusterView(View):
    """What the results of both models of ``clustering`` share."""

    size_noun, trusts_the_mode = "clusters", False

    @property
    def columns(self) -> pd.Index:
        """The columns' labels."""
        centres = (self.group("best") if self.is_fit else self.posterior)["centres"]
        return centres.get_index(centres.dims[-1])

    @cached_property
    def levels(self) -> dict[int, list[str]]:
        """The names of the levels of each column that was text, by its position."""
        found: dict[int, list[str]] = {}
        if "level_column" in (data := self.group("constant_data")):
            for name, column in data["level_column"].to_series().items():
                found.setdefault(column, []).append(name[len(str(self.columns[column])) + 1 :])
        return found

    def items(self) -> pd.Index:
        """Return the rows' labels."""
        return self.observed.get_index(self.observed.dims[0])

    def best_labels(self) -> np.ndarray:
        """Return the consensus, which need not be the most frequent partition."""
        return self.best()["labels"].values if self.is_fit else super().best_labels()

    def memberships(self, best: np.ndarray) -> np.ndarray:
        """Return the probability that each row's cluster is mostly each of the ``best``."""
        return membership_probabilities(self.ensemble, self.ensemble.probabilities, best)

    def coclustering(self, of: str | None) -> xr.DataArray:
        """Return the probability that two rows share a cluster."""
        return super().coclustering(None if of == "rows" else of)

    def features(self) -> pd.DataFrame:
        """Return the table, with an indicator for each level of a column of text."""
        values, found = self.observed.values.reshape(len(self.observed), -1), {}
        for column, (name, own) in enumerate(zip(self.columns, values.T, strict=True)):
            for code, level in enumerate(self.levels.get(column, [])):
                found[f"{name}={level}"] = np.where(np.isnan(own), np.nan, own == code)
            if column not in self.levels:
                found[name] = own
        return pd.DataFrame(found)

    def profiles(self) -> pd.DataFrame:
        """Return each cluster's size, its mean of each number, and its share of each level."""
        labels = self.best_labels()
        table = self.features().groupby(labels).mean().rename_axis("label")
        table.insert(0, "rows", np.bincount(labels), allow_duplicates=True)
        return table

    def departures(self) -> list[Departure]:
        """Add the shapes. Residuals of unlike clusters name no outliers."""
        found, chance = super().departures(), probability_on(self.groups, "shapes")
        if chance is None:
            return found
        if chance > 0.5:
            found = [each._replace(where=[]) for each in found]
        return [*found, Departure("own shapes", chance, np.nan, "", np.nan, [])]

    def plain_misfits(self) -> Iterator[Misfit]:
        """Add the cap, which a fit of the first release does not hold."""
        yield from super().plain_misfits()
        labels = self.best_labels()
        cap = self.best().attrs.get("max_clusters", 0)
        if (cap := cap if self.is_fit else self.posterior.sizes["cluster"]) < len(labels):
            yield from self.at_cap(self.size_of(labels), cap, "max_clusters")

    def describe(self, labels: np.ndarray) -> str:
        """Give the sizes of the clusters."""
        return describe_sizes(labels, "cluster", "rows")

    def best_of_draws(self) -> xr.Dataset:
        """Return the consensus, with its clusters' means of the posterior mean."""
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
        """Return each row's centre over the draws."""
        centres = self.posterior.get("medians", self.posterior["centres"]).values
        labels, observed = self.posterior["labels"].values, self.observed.values
        total = sum(centres[at][labels[at]] for at in np.ndindex(labels.shape[:2]))
        mean = np.reshape(total / np.prod(labels.shape[:2]), observed.shape)
        return xr.Dataset({"fitted": self.observed.copy(data=mean)})

    def headline(self) -> list[str]:
        """Give each cluster's size, and its profile in the columns that tell the clusters apart."""
        count = self.size_of(labels := self.best_labels())
        line = f"The {len(labels):,} rows form {count} cluster{'s' * (count > 1)}"
        if count == 1:
            return [f"{line}."]
        names = [f"column {e}" if e.isdigit() else e for e in label_texts(self.columns)]
        if telling := self.telling_columns():
            line += f", told apart by {listing([names[each] for each in telling])}"
        values = self.observed.values.reshape(len(labels), -1)
        lines = [f"{line}. Their means{' and commonest levels' * bool(self.levels)} are:"]
        for label, size in enumerate(np.bincount(labels)[:_MOST_CLUSTERS_TOLD]):
            rows = values[labels == label]
            told = [
                f"{names[at]} = {self._typical(at, rows[:, at])}"
                for at in telling or range(len(names))
            ]
            lines.append(f"  {size:>6,} rows: {listing(told)}")
        return lines

    def telling_columns(self) -> list[int]:
        """Return the positions of those that are known to tell the clusters apart."""
        return []

    def _typical(self, column: int, values: np.ndarray) -> str:
        if not len(values := values[~np.isnan(values)]):
            return "missing"
        if column not in self.levels:
            return f"{values.mean():.4g}"
        shares = np.bincount(values.astype(int)) / len(values)
        return f"{label_texts(pd.Index(self.levels[column]))[shares.argmax()]} ({shares.max():.0%})"

    def plot_structure(self, ax: "Axes") -> None:
        """Draw the clusters in the plane."""
        from ..plots.clusters import draw_clusters

        draw_clusters(ax, self.observed, self.best_labels(), self.levels)


class PaperView(ClusterView):
    """Results of the paper's model, whose clusters are normal. In format 1 they may have shapes."""

    @property
    def _has_shapes(self) -> bool:
        return (probability_on(self.groups, "shapes") or 0) > 0.5

    def leftovers(self) -> Leftovers | None:
        """Whiten the residuals. Simulated rows go to their likeliest cluster, as real ones do."""
        if self._has_shapes:
            return None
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
        """Add the rival of one skewed group."""
        yield from super().plain_misfits()
        labels = self.best_labels()
        rows = self.observed.values.reshape(len(labels), -1)
        if not self._has_shapes and is_one_skewed_group(rows, labels):
            finding = f"One skewed group fits better than these {self.size_of(labels)} clusters"
            yield Misfit("skew", True, f"{finding}. {self.remedy('skew')}")

    def remedy(self, misfit: str) -> str:
        """Advise the default model, and against skew whatever the values allow."""
        if misfit not in ("skew", "spread", "borders"):
            return super().remedy(misfit)
        logs = ", or take logarithms" * bool(misfit != "borders" and self.observed.min() > 0)
        return (
            "One skewed or wide group may have been cut into several. The default model allows for "
            f"that: leave out likelihood, shapes and noise{logs}."
        )


class MixtureView(ClusterView):
    """Results of the default model, in which a cluster is a union of components."""

    @property
    def _is_category(self) -> np.ndarray:
        return self.group("constant_data")["level_counts"].values > 1

    def drawn_labels(self) -> np.ndarray:
        """Return each draw's clusters."""
        return np.take_along_axis(self.posterior["joined"].values, super().drawn_labels(), axis=2)

    def summary_of_draws(self) -> np.ndarray:
        """Give each row the cluster of the central draw in which it is most often."""
        return canonical(self.memberships(super().summary_of_draws()).argmax(axis=1))

    def inclusion(self) -> xr.DataArray:
        """Return the probability that there are clusters, and that each column tells them apart."""
        if self.is_fit:
            return self.average()["relevant"].rename(None)
        drawn = self.posterior["relevant"] * self.posterior["joined"].any("cluster")
        errors = batch_errors(drawn.values, lambda batch: batch.mean(axis=0))
        return drawn.mean(("chain", "draw")).assign_coords(mcse=(drawn.dims[2:], errors))

    def telling_columns(self) -> list[int]:
        """Return the positions of those that more probably than not tell the clusters apart."""
        return np.flatnonzero(self.inclusion() > 0.5).tolist()

    def parameter_draws(self, most: int) -> Iterator[dict[str, np.ndarray]]:
        """Yield the model's variables in an even sample of the draws, or in a fit's own."""
        draws = self.group("estimates").expand_dims("chain") if self.is_fit else self.posterior
        arrays = {str(name): each.values for name, each in draws.items()}
        places = list(np.ndindex(arrays["labels"].shape[:2]))
        for at in places[:: 1 + len(places) // most]:
            yield {name: each[at] for name, each in arrays.items()}

    def average_of_draws(self) -> xr.Dataset:
        """Keep each row's centre within the data's range. A category has none."""
        fitted, observed = super().average_of_draws()["fitted"], self.observed.values
        mean = fitted.values.clip(np.nanmin(observed, axis=0), np.nanmax(observed, axis=0))
        return xr.Dataset({"fitted": fitted.copy(data=np.where(self._is_category, np.nan, mean))})

    def residuals(self) -> np.ndarray:
        """Count those of the categories as 0."""
        return np.where(self._is_category, 0, super().residuals())

    def leftovers(self) -> None:
        """Judge no residuals, since a cluster may have any shape."""

    def doubt_about_borders(self, leftovers: Leftovers | None) -> str:
        """Look for gaps along the columns that tell the clusters apart, if all are measurements."""
        labels = self.best_labels()
        rows = self.observed.values.reshape(len(labels), -1)[:, self.telling_columns()]
        n_values = pd.DataFrame(rows).nunique()
        return no_gaps(rows, labels) if n_values.min() > np.sqrt(len(rows)) else ""
