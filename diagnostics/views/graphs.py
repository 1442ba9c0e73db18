"""Results of ``graph_sparsity``."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from ..criticism.leftovers import Leftovers
from ..intervals import coefficient_table
from ..wording import describe_sizes
from .base import View
from .design import ViewWithDesign
from .pieces import mean_of_draws
from .regions import RegionsView

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The builder refuses to smooth fewer nodes.
_FEWEST_SMOOTHED = 25


class NetworkView(RegionsView, ViewWithDesign):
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
        if not self.has_design:
            return super().leftovers()
        plain, pieces = View.leftovers(self), pd.get_dummies(self.best()["labels"].values)
        data = self.group("constant_data")
        summed = data["X"].values @ pieces.to_numpy(float)
        fitted = np.hstack([summed, data.get("covariates", summed[:, :0])])
        return plain and self.along_design(self.decorrelated(plain), fitted)

    def with_design(self, values: xr.Dataset) -> xr.Dataset:
        """Add the effects of any covariates."""
        values, data = super().with_design(values), self.group("constant_data")
        if "effects" not in values:
            return values
        centred = data["covariates"] - data["covariate_centre"]
        linear = xr.dot(centred, values["effects"], dim=centred.dims[1:])
        return values.assign(fitted=values["fitted"] + linear)

    def drawn_parts(self) -> list[xr.DataArray]:
        """Return each draw's coefficients."""
        return [self.posterior["coefficients"]]

    def drawn_links(self) -> np.ndarray:
        """Apply any design."""
        if not self.has_design:
            return super().drawn_links()
        return self.with_design(self.posterior)["fitted"].transpose("chain", "draw", ...).values

    def labelled_values(self, values: xr.DataArray, chosen: Any = None) -> xr.Dataset:
        """Turn the coefficients into the variables of a result."""
        variables = xr.Dataset({"coefficients": values})
        if "effects" in self.posterior:
            variables["effects"] = mean_of_draws(self.posterior["effects"], chosen)
        if not self.has_design:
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
        coords = {"source": ("edge", source), "target": ("edge", target)}
        return xr.DataArray(values, coords, "edge")

    def describe(self, labels: np.ndarray) -> str:
        """Give the sizes of the regions."""
        return describe_sizes(labels, "region", "nodes")

    def plot_structure(self, ax: "Axes") -> None:
        """Draw the network coloured by its values, or the values in a row if it is a chain."""
        from ..plots.network import draw_regions
        from ..plots.series import draw_steps

        best = self.best()
        if np.array_equal(self.edges, np.arange(len(self.nodes) - 1)[:, None] + [0, 1]):
            observed = None if self.has_design else self.observed
            draw_steps(ax, best["coefficients"], observed, self.band())
        else:
            is_cut = self.indicators(best["labels"].values)
            values = best["coefficients" if self.has_design else "fitted"]
            draw_regions(ax, self.edges, is_cut, values, self.colour_name, self.places)

    @property
    def colour_name(self) -> str:
        """What the nodes' colours show."""
        if self.has_design:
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
