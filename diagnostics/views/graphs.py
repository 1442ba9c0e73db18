"""Results whose structure is a partition of a graph into connected pieces."""

from abc import abstractmethod
from dataclasses import replace
from functools import cached_property, reduce
from operator import add
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from ..criticism.leftovers import Leftovers
from ..noise import Departure
from ..wording import describe_sizes
from .base import View, credible_band
from .channels import ViewWithChannels
from .likelihood import ViewWithLink

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The prior expects a lone node or two. More are outliers, which the residuals no longer show.
_MOST_LONE_NODES = 6


class PartitionView(ViewWithChannels):
    """What the views below share."""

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

    def drawn_values(self, nodes: slice = slice(None)) -> xr.DataArray:
        """Return each draw's values, by chain, draw, node and then any column."""
        dim = self.posterior["labels"].dims[-1]
        parts = (part.isel({dim: nodes}, missing_dims="ignore") for part in self.drawn_parts())
        return reduce(add, parts).transpose("chain", "draw", dim, ...)

    def mean_values(self, chosen: np.ndarray | None = None) -> xr.DataArray:
        """Average the values, without a copy of the draws. ``chosen`` is by chain and draw."""

        def mean(part: xr.DataArray) -> xr.DataArray:
            part = part.transpose("chain", "draw", ...)
            where = True if chosen is None else np.expand_dims(chosen, (*range(2, part.ndim),))
            means = np.mean(part.values, axis=(0, 1), where=where)
            return part.isel(chain=0, draw=0, drop=True).copy(data=means)

        means = reduce(add, map(mean, self.drawn_parts()))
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
        if self.draws.has_clear_mode:
            values = self.mean_values(self.draws.ranks == 0)
        else:
            overall = self.mean_values()
            means = pd.DataFrame(overall.values).groupby(labels).transform("mean")
            values = overall.copy(data=means.to_numpy().reshape(overall.shape))
        return xr.Dataset(
            {"labels": self.labelled_partition(labels), **self.labelled_values(values)}
        )

    def labelled_partition(self, labels: np.ndarray) -> xr.DataArray:
        """Put a labelling on the user's labels."""
        return xr.DataArray(labels, [self.items()])

    def labelled_values(self, values: xr.DataArray) -> xr.Dataset:
        """Turn the nodes' values into the variables of a result."""
        fitted = values.values.reshape(self.observed.shape)
        return xr.Dataset({"fitted": self.observed.copy(data=fitted)})


class RegionsView(ViewWithLink, PartitionView):
    """Regions of an image or of any graph, whose values may have a link."""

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

    def drawn_links(self) -> np.ndarray:
        """Return each observation's link, by chain and draw."""
        return self.drawn_values().values


class ImageView(RegionsView):
    """Results of ``image_segments``."""

    observation_axes = 2

    @cached_property
    def is_shaded(self) -> bool:
        """Whether the values vary within a region. The regions are then read from them."""
        holder = self.group("candidates" if self.is_fit else "posterior")
        return "shading_variance" in holder and bool(np.all(holder.get("shading_switch", 1)))

    @property
    def judges_residuals(self) -> bool:  # type: ignore[override]
        """A smoother leaves some of every sharp detail in its residuals."""
        return not self.is_shaded

    def remedy(self, misfit: str) -> str:
        """Point to the shading, or to its tolerance."""
        if misfit not in ("drift", "memory", "size"):
            return super().remedy(misfit)
        return (
            "Raise the tolerance."
            if self.is_shaded
            else "The image is shaded or textured: try shading=True."
        )

    def channel_departures(self) -> list[Departure]:
        """Return the shading in their place, under which the noise is measured and not weighed.

        A test chooses the shading, so it has a probability only if it was asked for.
        """
        if not self.is_shaded:
            return super().channel_departures()
        data, holder = (
            self.group("constant_data"),
            self.group("candidates" if self.is_fit else "posterior"),
        )
        chance = 1.0 if "shading_switch" in data else np.nan
        units = np.sqrt((data["shading_root"] ** 2).sum("noise_column"))
        step = np.sqrt(holder["shading_variance"].mean()) * units.mean()
        return [
            Departure("shading", chance, float(step), "from pixel to pixel", 1.0, []),
            Departure("tolerance", chance, float(data["tolerance"].mean()), "of contrast", 1.0, []),
        ]

    def told(self, probability: float, of_whole: bool = False) -> str:
        """Say so where regions have no probability."""
        return "n/a" if np.isnan(probability) else super().told(probability, of_whole)

    def headline(self) -> list[str]:
        """Tell of shading that has no probability."""
        is_tested = self.is_shaded and "shading_switch" not in self.group("constant_data")
        told = "The regions are shaded: flat ones leave a pattern. That test gives no probability."
        return [*super().headline(), *[told] * is_tested]

    def lone_outliers(self, labels: np.ndarray, fitted: np.ndarray) -> np.ndarray:
        """Return none if no region has a level of its own."""
        return np.zeros((2, 0), int) if self.is_shaded else super().lone_outliers(labels, fitted)

    def drawn_parts(self) -> list[xr.DataArray]:
        """Under a link the levels are about a constant."""
        if self.link:
            return [
                self.posterior["deviation"] + self.group("constant_data")["overall_level"].item()
            ]
        return super().drawn_parts()

    def labelled_values(self, values: xr.DataArray) -> xr.Dataset:
        """Undo any link."""
        return super().labelled_values(self.mean_at(values))

    def residuals(self) -> np.ndarray:
        """Return a row for each pixel."""
        return super().residuals().reshape(len(self.items()), -1)

    def best_of_draws(self) -> xr.Dataset:
        """Give shaded regions the posterior mean."""
        if not self.is_shaded:
            return super().best_of_draws()
        labels = self.labelled_partition(self.best_labels())
        return xr.Dataset({"labels": labels, **self.average_of_draws()})

    def log_bayes_factor(self, a: int, b: int) -> tuple[float, float]:
        """Refuse shaded regions, which have no prior."""
        if self.is_shaded:
            raise ValueError(
                "The regions of a shaded image are read from its values, and have no evidence of "
                "their own. Build the model with shading=False."
            )
        return super().log_bayes_factor(a, b)

    def leftovers(self) -> Leftovers | None:
        """Add each pixel's row and column."""
        flat, places = super().leftovers(), np.indices(self.observed.shape[:2], np.int32)
        return flat and replace(flat, places=places.reshape(2, -1).T)

    @cached_property
    def edges(self) -> np.ndarray:
        """The edges across, row by row, and then the edges down."""
        pixels = np.arange(np.prod(self.observed.shape[:2])).reshape(self.observed.shape[:2])
        across, down = (pixels[:, :-1], pixels[:, 1:]), (pixels[:-1], pixels[1:])
        return np.concatenate([np.stack(ends, -1).reshape(-1, 2) for ends in (across, down)])

    def items(self) -> pd.Index:
        """Return the pixels, numbered row by row."""
        return pd.RangeIndex(np.prod(self.observed.shape[:2]), name="pixel")

    def labelled_partition(self, labels: np.ndarray) -> xr.DataArray:
        """Put a labelling on the image's rows and columns."""
        axes = [self.observed.get_index(dim) for dim in self.observed.dims[:2]]
        return xr.DataArray(labels.reshape(self.observed.shape[:2]), axes)

    def label_indicators(self, values: np.ndarray) -> xr.DataArray:
        """Name each edge by the row and the column of its two pixels."""
        rows, columns = (self.observed[dim].values for dim in self.observed.dims[:2])
        coords = {}
        for end, pixels in zip(("source", "target"), self.edges.T, strict=True):
            coords[f"{end}_row"] = "edge", rows[pixels // len(columns)]
            coords[f"{end}_column"] = "edge", columns[pixels % len(columns)]
        return xr.DataArray(values, coords, "edge")

    def describe(self, labels: np.ndarray) -> str:
        """Give the sizes of the regions."""
        return describe_sizes(labels, "region", "pixels")

    def plot_structure(self, ax: "Axes") -> None:
        """Draw the fitted image with its boundaries."""
        from ..plots.image import draw_boundaries, draw_image

        best = self.best()
        draw_image(ax, best["fitted"])
        draw_boundaries(
            ax, self.edges[self.indicators(best["labels"].values.ravel())], best["labels"].shape[1]
        )

    def plot_inclusion(self, ax: "Axes") -> None:
        """Draw the probability of a boundary between each pair of pixels."""
        from ..plots.image import draw_boundary_probabilities

        draw_boundary_probabilities(ax, self.edges, self.inclusion().values, self.observed)


class NetworkView(RegionsView):
    """Results of ``graph_sparsity``."""

    @cached_property
    def nodes(self) -> pd.Index:
        """The names of the nodes."""
        design = self.group("constant_data").get("X")
        holder = self.observed if design is None else design.T
        return holder.get_index(holder.dims[0])

    @cached_property
    def edges(self) -> np.ndarray:
        """The base graph's edges, as pairs of positions."""
        return self.group("constant_data")["edges"].values

    def items(self) -> pd.Index:
        """Return the nodes."""
        return self.nodes

    def leftovers(self) -> Leftovers | None:
        """Return those of the nodes or, if there is a design, of its rows."""
        data = self.group("constant_data")
        if "X" not in data:
            return super().leftovers()
        plain, pieces = View.leftovers(self), pd.get_dummies(self.best()["labels"].values)
        plain = plain and self.decorrelated(plain)
        return plain and self.along_design(plain, data["X"].values @ pieces.to_numpy(float))

    def drawn_parts(self) -> list[xr.DataArray]:
        """Return each draw's coefficients."""
        return [self.posterior["coefficients"]]

    def drawn_links(self) -> np.ndarray:
        """Apply any design."""
        if "X" not in self.group("constant_data"):
            return super().drawn_links()
        return self.with_design(self.posterior)["fitted"].transpose("chain", "draw", ...).values

    def labelled_values(self, values: xr.DataArray) -> xr.Dataset:
        """Turn the coefficients into the variables of a result."""
        variables = xr.Dataset({"coefficients": values})
        if "X" not in self.group("constant_data"):
            return variables.assign(fitted=self.mean_at(values))
        if "intercept" in self.posterior:
            variables["intercept"] = self.intercept_for(values)
        variables = self.with_design(variables)
        return variables.assign(fitted=self.mean_at(variables["fitted"]))

    def intercept_for(self, coefficients: xr.DataArray) -> xr.DataArray:
        """Under a link, keep the mean link at the centre of the design."""
        if not self.link:
            return super().intercept_for(coefficients)
        means = self.posterior[["intercept", "coefficients"]].mean(("chain", "draw"))
        centre = self.group("constant_data")["design_centre"]
        return means["intercept"] - (centre * (coefficients - means["coefficients"])).sum()

    def label_indicators(self, values: np.ndarray) -> xr.DataArray:
        """Name each edge by its two nodes."""
        source, target = self.nodes.to_numpy()[self.edges.T]
        return xr.DataArray(
            values, {"source": ("edge", source), "target": ("edge", target)}, "edge"
        )

    def describe(self, labels: np.ndarray) -> str:
        """Give the sizes of the regions."""
        return describe_sizes(labels, "region", "nodes")

    def plot_structure(self, ax: "Axes") -> None:
        """Draw the network coloured by its values, or the values in a row if it is a chain."""
        from ..plots.network import draw_regions
        from ..plots.series import draw_steps

        best = self.best()
        if np.array_equal(self.edges, np.arange(len(self.nodes) - 1)[:, None] + [0, 1]):
            has_design = "X" in self.group("constant_data")
            draw_steps(ax, best["coefficients"], None if has_design else self.observed, self.band())
        else:
            draw_regions(
                ax, self.edges, self.indicators(best["labels"].values), best["coefficients"]
            )

    def plot_inclusion(self, ax: "Axes") -> None:
        """Draw the network with each edge coloured by its probability of being cut."""
        from ..plots.network import draw_cut_probabilities

        draw_cut_probabilities(ax, self.edges, self.inclusion().values, self.nodes)
