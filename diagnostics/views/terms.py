"""Draws of a term in the user's own model, restated as those of the builder that it resembles."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from ..criticism.leftovers import Leftovers
from ..criticism.misfits import Misfit
from ..groups import Groups
from ..substitutes import substitute_sets
from ..wording import listing
from .base import View, canonical
from .graphs import NetworkView
from .regression import RegressionView
from .series import SeriesView

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class TermView(View):
    """Its values stand in place of the data. The likelihood is unknown, so nothing is left over."""

    def without_misfits(self) -> str:
        """Say that nothing was judged."""
        return "Whether your model suits the data is not judged: try a predictive check."

    def leftovers(self) -> Leftovers | None:
        """Return none."""
        return None

    def plain_misfits(self) -> Iterator[Misfit]:
        """Yield none."""
        yield from ()

    def monitored(self) -> dict[str, np.ndarray]:
        """Add the values that vary most."""
        values = self.posterior["coefficients"].values
        watched = np.argsort(-values.var(axis=(0, 1)))[:5]
        return super().monitored() | {f"{self.builder}[{at}]": values[..., at] for at in watched}


class SeriesTermView(TermView, SeriesView):
    """``pieces`` on a chain."""

    def drawn_parts(self) -> list[xr.DataArray]:
        """Return the term's draws."""
        return [self.posterior["coefficients"]]

    def plot_structure(self, ax: "Axes") -> None:
        """Draw the levels, and where a change is likely."""
        from ..plots.series import draw_steps, draw_strip

        draw_steps(ax, self.best()["fitted"], None, self.band())
        draw_strip(ax, self.best()["labels"], self.inclusion().values)
        ax.set_ylabel(self.builder)


class GraphTermView(TermView, NetworkView):
    """``pieces`` on any other graph."""


class EffectsTermView(TermView, RegressionView):
    """``effects``."""

    def with_design(self, values: xr.Dataset) -> xr.Dataset:
        """Take the effects for the fitted values, since their design is unknown."""
        return values.drop_vars("intercept").assign(fitted=values["coefficients"])

    def intercept_for(self, coefficients: xr.DataArray) -> xr.DataArray:
        """Return 0."""
        return xr.DataArray(0.0)

    def credible_sets(self, level: float) -> list[tuple[list[Any], float]]:
        """Gather effects that stand in for one another, which shows in their draws."""
        draws = self.posterior["coefficients"].values.reshape(-1, len(self.predictors))
        included, chances = np.array(list(self.ensemble)) != 0, self.ensemble.probabilities
        sets = substitute_sets(included, chances, draws - draws.mean(axis=0), level, 0.2)
        return [(self.predictors[members].tolist(), chance) for members, chance in sets]


def term_names(groups: Groups) -> list[str]:
    """Return the terms that have draws."""
    data, drawn = groups["constant_data"], groups.get("posterior", xr.Dataset())
    return [
        str(n) for n in drawn if f"{n}_spread" in drawn and {f"{n}_edges", f"{n}_delta"} & set(data)
    ]


def view_of_term(groups: Groups, name: str | None) -> View:
    """Return the view of the named term, or of the only one."""
    names = term_names(groups)
    if not names:
        raise ValueError("This result has no posterior draws of a term and its spread.")
    # In a named model, a term is also known without the model's name in front.
    if len(short := [each for each in names if each.endswith(f"::{name}")]) == 1:
        name = name if name in names else short[0]
    if name not in names and (name is not None or len(names) > 1):
        raise ValueError(f"Pass var_name= with one of this model's terms: {listing(names)}.")
    name = name or names[0]
    values, data = groups["posterior"][name], groups["constant_data"]
    mean, posterior = values.mean(("chain", "draw")), xr.Dataset({"coefficients": values})
    own = {"observed_data": xr.Dataset({"obs": mean})}
    if f"{name}_delta" in data:
        posterior = posterior.assign(
            included=abs(values) > data[f"{name}_delta"],
            intercept=0 * values[..., 0].drop_vars(mean.dims),
        )
        own |= {
            "posterior": posterior,
            "constant_data": xr.Dataset({"predictor_scale": 1 + 0 * mean}),
        }
        return EffectsTermView(name, own)
    edges = data[f"{name}_edges"].values.astype(np.int64)
    labels = values.copy(data=np.apply_along_axis(canonical, 2, values.values).astype(np.int32))
    own["constant_data"] = xr.Dataset({"edges": (("edge", "end"), edges)})
    own["posterior"] = posterior.assign(labels=labels)
    is_chain = np.array_equal(edges, np.arange(len(mean) - 1)[:, None] + [0, 1])
    return (SeriesTermView if is_chain else GraphTermView)(name, own)
