"""Results of ``image_segments``, flat or shaded."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from ..criticism.leftovers import Leftovers
from ..noise import Departure
from ..wording import describe_sizes
from .regions import RegionsView

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The builder refuses to shade an image with a shorter side.
_SHORTEST_SHADED = 8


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
    def is_shaded(self) -> bool:  # type: ignore[override]
        """Whether the values vary within a region. The regions are then read from them."""
        is_on = np.all(self._variables.get("shading_switch", 1))
        return "shading_variance" in self._variables and bool(is_on)

    @property
    def _variables(self) -> xr.Dataset:
        return self.group("candidates" if self.is_fit else "posterior")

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
        data = self.group("constant_data")
        chance = 1.0 if "shading_switch" in data else np.nan
        units = np.sqrt((data["shading_root"] ** 2).sum("noise_column"))
        step = np.sqrt(self._variables["shading_variance"].mean()) * units.mean()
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
            level = self.group("constant_data")["overall_level"].item()
            return [self.posterior["deviation"] + level]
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


def _grid_edges(shape: tuple[int, ...]) -> np.ndarray:
    pixels = np.arange(np.prod(shape)).reshape(shape)
    pairs = (sliding_window_view(pixels, 2, axis) for axis in reversed(range(len(shape))))
    return np.concatenate([each.reshape(-1, 2) for each in pairs])
