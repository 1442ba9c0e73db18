"""Results whose structure is a partition of a graph into connected pieces."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, reduce
from operator import add
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import ndtri

from ..criticism.leftovers import Leftovers
from ..criticism.misfits import Misfit
from ..intervals import coefficient_table
from ..noise import Departure
from ..switches import probability_on
from ..wording import describe_sizes, label_texts
from .base import View, credible_band
from .channels import ViewWithChannels
from .likelihood import ViewWithLink

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The prior expects a lone node or two. More are outliers, which the residuals no longer show.
_MOST_LONE_NODES = 6
_MOST_REGIONS_TOLD = 5
_TRY_POISSON = 'Try likelihood="poisson".'
# The builders refuse to shade an image with a shorter side, or to smooth fewer nodes.
_SHORTEST_SHADED, _FEWEST_SMOOTHED = 8, 25
_NORMAL_QUANTILES = ndtri(np.linspace(0, 1, 1001).clip(1e-4, 1 - 1e-4))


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

    def drawn_values(self, nodes: Any = slice(None)) -> xr.DataArray:
        """Return each draw's values, by chain, draw, node and then any column."""
        dim = self.posterior["labels"].dims[-1]
        parts = (part.isel({dim: nodes}, missing_dims="ignore") for part in self.drawn_parts())
        return reduce(add, parts).transpose("chain", "draw", dim, ...)

    def mean_values(self, chosen: np.ndarray | None = None) -> xr.DataArray:
        """Average the values, without a copy of the draws. ``chosen`` is by chain and draw."""
        means = reduce(add, (_mean_of(part, chosen) for part in self.drawn_parts()))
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
            values = values + _mean_of(self.posterior["background"], chosen).values
        return super().labelled_values(self.mean_at(values))

    def departures(self) -> list[Departure]:
        """Add the smooth background."""
        chance = probability_on(self.groups, "smooth") if self.has_flat_regions else None
        smooth = (
            [] if chance is None else [Departure("smooth background", chance, np.nan, "", 1.0, [])]
        )
        return [*smooth, *super().departures()]

    def headline(self) -> list[str]:
        """Tell of the largest regions' levels, if the data have one column."""
        best, lines = self.best(), super().headline()
        if not self.has_flat_regions or best["fitted"].ndim > self.observation_axes:
            return lines
        labels, items = best["labels"].values.ravel(), self.items()
        sizes, has_design = np.bincount(labels), "X" in self.group("constant_data")
        noun = "coefficient" if has_design else self.colour_name.removeprefix("fitted ")
        restated = np.asarray if has_design else self.mean_at
        for region in np.argsort(-sizes, kind="stable")[:_MOST_REGIONS_TOLD]:
            inside = labels == region
            if (drawn := self.drawn_levels(inside)) is not None:
                figures = restated(np.quantile(drawn, [0.5, 0.05, 0.95]))
                told = "{:.4g} (90% interval {:.4g} to {:.4g})".format(*figures)
            else:
                told = (
                    f"{best.get('coefficients', best['fitted']).values.ravel()[inside].mean():.4g}"
                )
            first = f", holding node {label_texts(items[inside][:1])[0]}" * (
                self.observation_axes == 1
            )
            lines.append(f"Region {region} (size {sizes[region]:,}{first}) has the {noun} {told}.")
        return lines

    def drawn_levels(self, inside: np.ndarray) -> np.ndarray | None:
        """Return draws of the mean level of some nodes, or even quantiles, if they can be had."""
        data = self.group("constant_data")
        if not self.is_fit:
            return self.drawn_values(np.flatnonzero(inside)).values.mean(axis=2).ravel()
        if "coefficients" in self.groups.get("estimates", ()):
            return self.group("estimates")["coefficients"].values[:, inside].mean(axis=1)
        count = np.isfinite(self.observed.values.ravel()[inside]).sum() if "X" not in data else 0
        # A background is estimated with the levels, which widens their intervals.
        is_plain = "covariates" not in data and (probability_on(self.groups, "smooth") or 0) < 0.5
        if self.link or not (count and is_plain):
            return None
        error = self.group("candidates")["sigma"].values[0].item() / np.sqrt(count)
        return self.best()["fitted"].values.ravel()[inside][0] + error * _NORMAL_QUANTILES

    def plain_misfits(self) -> Iterator[Misfit]:
        """Add low counts under noise of one size, if neighbours differ as Poisson counts do."""
        yield from super().plain_misfits()
        if self.link or not self._has_counts or "X" in self.group("constant_data"):
            return
        first, second = self.observed.values.ravel()[self.edges.T]
        is_seen = first + second > 0
        # Each has the mean 1 within a region. The cap keeps borders from counting for much.
        ratios = ((first - second)[is_seen] ** 2 / (first + second)[is_seen]).clip(0, 9)
        is_poisson = len(ratios) >= 100 and abs(np.log(ratios.mean() + 1e-9)) < np.log(4 / 3)
        if is_poisson and self.observed.max() > 1 and self.size_of(self.best_labels()) > 2:
            finding = "The values are low counts, whose noise grows with their level"
            yield Misfit("counts", True, f"{finding}, so it passes for regions. {_TRY_POISSON}")

    def remedy(self, misfit: str) -> str:
        """Point counts to their likelihood, since their spread follows their level."""
        if not self.link and self._has_counts and misfit in ("skew", "spread", "size", "tails"):
            return _TRY_POISSON
        return super().remedy(misfit)

    @cached_property
    def _has_counts(self) -> bool:
        values = self.observed.values[np.isfinite(self.observed.values)]
        is_single = self.observed.ndim == self.observation_axes
        return bool(is_single and values.min() == 0 and not (values % 1).any())

    @property
    def has_flat_regions(self) -> bool:
        """Whether each region has a level of its own."""
        return True


class ImageView(RegionsView):
    """Results of ``image_segments``."""

    @cached_property
    def observation_axes(self) -> int:  # type: ignore[override]
        """Two, or three in a volume."""
        if self.is_fit:
            return self.best()["labels"].ndim
        return len(set(self.observed.dims) - set(self.posterior["deviation"].dims))

    @cached_property
    def axes(self) -> list[pd.Index]:
        """The labels along each of those."""
        return [self.observed.get_index(d) for d in self.observed.dims[: self.observation_axes]]

    @property
    def shape(self) -> tuple[int, ...]:
        """Their lengths."""
        return tuple(map(len, self.axes))

    @cached_property
    def is_shaded(self) -> bool:
        """Whether the values vary within a region. The regions are then read from them."""
        holder = self.group("candidates" if self.is_fit else "posterior")
        return "shading_variance" in holder and bool(np.all(holder.get("shading_switch", 1)))

    @property
    def has_flat_regions(self) -> bool:
        """Shaded ones have none."""
        return not self.is_shaded

    @property
    def judges_residuals(self) -> bool:  # type: ignore[override]
        """A smoother leaves some of every sharp detail in its residuals."""
        return not self.is_shaded

    def remedy(self, misfit: str) -> str:
        """Point to the shading, or to its tolerance."""
        if self.is_shaded:
            is_fine = misfit in ("size", "repeats", "borders")
            return "Raise the tolerance." if is_fine else "Read the regions as a summary only."
        can_shade = not self.link and len(self.shape) == 2 and min(self.shape) >= _SHORTEST_SHADED
        if can_shade and misfit in ("drift", "memory", "size", "borders"):
            return "The image is shaded or textured: try shading=True."
        return super().remedy(misfit)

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
        flat, places = super().leftovers(), np.indices(self.shape, np.int32)
        return flat and replace(flat, places=places.reshape(len(places), -1).T)

    @cached_property
    def edges(self) -> np.ndarray:
        """The edges across, row by row, then the edges down, and then any between planes."""
        return _grid_edges(self.shape)

    def items(self) -> pd.Index:
        """Return the pixels, numbered row by row."""
        return pd.RangeIndex(np.prod(self.shape), name="pixel")

    def labelled_partition(self, labels: np.ndarray) -> xr.DataArray:
        """Put a labelling on the image's axes."""
        return xr.DataArray(labels.reshape(self.shape), self.axes)

    def label_indicators(self, values: np.ndarray) -> xr.DataArray:
        """Name each edge by the places of its two pixels."""
        coords, names = {}, ("plane", "row", "column")[-len(self.axes) :]
        for end, pixels in zip(("source", "target"), self.edges.T, strict=True):
            places = np.unravel_index(pixels, self.shape)
            for name, axis, at in zip(names, self.axes, places, strict=True):
                coords[f"{end}_{name}"] = "edge", axis.to_numpy()[at]
        return xr.DataArray(values, coords, "edge")

    def describe(self, labels: np.ndarray) -> str:
        """Give the sizes of the regions."""
        return describe_sizes(labels, "region", "pixels" if len(self.axes) == 2 else "voxels")

    def plot_structure(self, ax: "Axes") -> None:
        """Draw the fitted image with its boundaries, or a volume's middle plane."""
        from ..plots.image import draw_boundaries, draw_image

        best = self.best()
        labels, edges = best["labels"].values[self._middle], _grid_edges(self.shape[-2:])
        draw_image(ax, best["fitted"][self._middle], self.colour_name)
        draw_boundaries(ax, edges[np.not_equal(*labels.ravel()[edges.T])], labels.shape[1])

    def plot_inclusion(self, ax: "Axes") -> None:
        """Draw the probability of a boundary between each pair of pixels there."""
        from ..plots.image import draw_boundary_probabilities

        planes, edges = np.divmod(self.edges, np.prod(self.shape[-2:]))
        is_shown = (planes == sum(self._middle)).all(axis=1)
        chances = self.inclusion().values[is_shown]
        draw_boundary_probabilities(ax, edges[is_shown], chances, self.observed[self._middle])

    @property
    def _middle(self) -> tuple[int, ...]:
        return tuple(length // 2 for length in self.shape[:-2])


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

    def labelled_values(self, values: xr.DataArray, chosen: Any = None) -> xr.Dataset:
        """Turn the coefficients into the variables of a result."""
        variables = xr.Dataset({"coefficients": values})
        if "effects" in self.posterior:
            variables["effects"] = _mean_of(self.posterior["effects"], chosen)
        if "X" not in self.group("constant_data"):
            return variables.merge(super().labelled_values(values, chosen))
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

    def coefficients(self, level: float) -> pd.DataFrame:
        """Return the covariates' effects, which are in every model."""
        holder = self.groups.get("estimates", xr.Dataset()) if self.is_fit else self.posterior
        if "effects" not in holder:
            return super().coefficients(level)
        drawn = holder["effects"]
        names = drawn.isel(chain=0, draw=0, missing_dims="ignore").to_series().index
        rows = drawn.values.reshape(-1, len(names))
        return coefficient_table(rows, names, level, has_link=bool(self.link))

    def headline(self) -> list[str]:
        """Add the effects of any covariates."""
        lines = super().headline()
        if "covariates" in self.group("constant_data"):
            scale = f" on {self.link.scale_name}" if self.link else ""
            for name, (_, mean, lower, upper, *_) in self.coefficients(0.9).iterrows():
                interval = f"90% interval {lower:.3g} to {upper:.3g}"
                lines.append(f"The effect of {name}{scale} is {mean:.3g} ({interval}).")
        return lines

    def remedy(self, misfit: str) -> str:
        """Offer the smooth surface to a graph that has no such switch."""
        data = self.group("constant_data")
        is_open = not {"smooth_counts", "X"} & set(data) and len(self.nodes) >= _FEWEST_SMOOTHED
        if is_open and misfit in ("drift", "memory", "borders"):
            return "Try smooth=True."
        return super().remedy(misfit)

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
            is_cut, has_design = (
                self.indicators(best["labels"].values),
                "X" in self.group("constant_data"),
            )
            values = best["coefficients" if has_design else "fitted"]
            draw_regions(ax, self.edges, is_cut, values, self.colour_name, self.places)

    @property
    def colour_name(self) -> str:
        """What the nodes' colours show."""
        if "X" in self.group("constant_data"):
            return f"coefficient, on {self.link.scale_name}" if self.link else "coefficient"
        return super().colour_name

    @property
    def places(self) -> np.ndarray | None:
        """The nodes' first two coordinates, if they have so many."""
        positions = self.group("constant_data").get("positions")
        return None if positions is None or positions.shape[1] < 2 else positions.values[:, :2]

    def plot_inclusion(self, ax: "Axes") -> None:
        """Draw the network with each edge coloured by its probability of being cut."""
        from ..plots.network import draw_cut_probabilities

        draw_cut_probabilities(ax, self.edges, self.inclusion().values, self.nodes, self.places)


def _mean_of(draws: xr.DataArray, chosen: np.ndarray | None) -> xr.DataArray:
    draws = draws.transpose("chain", "draw", ...)
    where = True if chosen is None else np.expand_dims(chosen, (*range(2, draws.ndim),))
    means = np.mean(draws.values, axis=(0, 1), where=where, dtype=float)
    return draws.isel(chain=0, draw=0, drop=True).copy(data=means)


def _grid_edges(shape: tuple[int, ...]) -> np.ndarray:
    pixels = np.arange(np.prod(shape)).reshape(shape)
    pairs = (sliding_window_view(pixels, 2, axis) for axis in reversed(range(len(shape))))
    return np.concatenate([each.reshape(-1, 2) for each in pairs])
