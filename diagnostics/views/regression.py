"""Results whose structure is a subset of predictors, labelled 1 where included."""

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from ..criticism.leftovers import Leftovers
from ..criticism.misfits import Misfit
from ..links import Link
from ..regression_draws import normal_draws
from ..substitutes import substitute_sets
from ..wording import label_texts, listing
from .base import credible_band, positions_of
from .channels import ViewWithChannels
from .likelihood import ViewWithLink

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_PREDICTORS_TOLD = 20
_MOST_MONITORED = 200
_SET_LEVEL = 0.95
_IMPOSSIBLE_SHARE = 0.05


class RegressionView(ViewWithLink, ViewWithChannels):
    """Results of the regressions."""

    size_noun, largest_share = "predictors", 3 / 4
    remedies: ClassVar[dict[str, str]] = {
        "curvature": "Add squares or splines of the predictors, or transform the response.",
        "two values": 'Try likelihood="bernoulli".',
        "impossible values": 'Try likelihood="poisson" or likelihood="negative_binomial".',
    }

    @cached_property
    def predictors(self) -> pd.Index:
        """The names of the predictors."""
        scales = self.group("constant_data")["predictor_scale"]
        return scales.get_index(scales.dims[0])

    @cached_property
    def parameters(self) -> xr.Dataset:
        """Draws, by draw first. A fit that needed no run of the sampler has normal ones."""
        is_held = not self.is_fit or "draw" in self.groups.get("estimates", xr.Dataset()).dims
        return super().parameters if is_held else normal_draws(self.groups, self.ensemble)

    @property
    def scale_name(self) -> str:
        """What the coefficients add up to."""
        return self.link.scale_name if self.link else "y"

    def indicators(self, labels: np.ndarray) -> np.ndarray:
        """Tell which predictors are included."""
        return labels != 0

    def drawn_labels(self) -> np.ndarray:
        """Return each draw's indicators."""
        return self.posterior["included"].values

    def size_of(self, labels: np.ndarray) -> int:
        """Count the included predictors."""
        return int(np.count_nonzero(labels))

    def monitored(self) -> dict[str, np.ndarray]:
        """Add the indicators. Of very many, take those that vary most."""
        included = self.drawn_labels() != 0
        watched = np.sort(np.argsort(-included.var(axis=(0, 1)), kind="stable")[:_MOST_MONITORED])
        names = label_texts(self.predictors[watched])
        indicators = {
            f"included[{name}]": included[..., at] for name, at in zip(names, watched, strict=True)
        }
        return super().monitored() | indicators

    def credible_sets(self, level: float) -> list[tuple[list[Any], float]]:
        """Gather the predictors that stand in for one another."""
        data = self.group("constant_data")
        design = data["X"].values
        # The first of the reduced rows holds the means, and the others are centred.
        design = design[1:] if "n_rows" in data else design - design.mean(axis=0)
        included = np.array([labels != 0 for labels in self.ensemble])
        sets = substitute_sets(included, self.ensemble.probabilities, design, level)
        return [(self.predictors[members].tolist(), chance) for members, chance in sets]

    def leftovers(self) -> Leftovers | None:
        """Add the predictors. Rows that were reduced have no residuals."""
        data = self.group("constant_data")
        plain = None if "n_rows" in data else super().leftovers()
        chosen = data["X"].values[:, self.best_labels() != 0]
        return plain and self.along_design(self.decorrelated(plain), chosen)

    def plain_misfits(self) -> Iterator[Misfit]:
        """Add separation or, beside noise, a response of two values and negative counts."""
        if "n_rows" in self.group("constant_data"):
            return
        yield from super().plain_misfits()
        if self.link:
            yield from self._separation(self.link)
            return
        yield from (binary := list(self.two_values()))
        values, share = self.observed.values, float((self.best()["fitted"] < 0).mean())
        if not binary and share >= _IMPOSSIBLE_SHARE and (values == np.abs(values).round()).all():
            finding = f"The response is a count, and {share:.0%} of the fitted values are negative"
            message = f"{finding}, so effects do not add up. {self.remedy('impossible values')}"
            yield Misfit("impossible values", share >= 2 * _IMPOSSIBLE_SHARE, message)

    def _separation(self, link: Link) -> Iterator[Misfit]:
        """Find a predictor, or the fit as a whole, on one side of which no outcome differs."""
        y, chosen = self.observed.values, self.best_labels() != 0
        design = self.group("constant_data")["X"].values[:, chosen]
        columns = np.column_stack([design, design @ self.best()["coefficients"].values[chosen]])
        events, others = (
            columns[y > 0],
            columns[y < link.sizes if link.is_bounded else link.sizes > 0],
        )
        is_above, is_below = events.min(0) >= others.max(0), events.max(0) <= others.min(0)
        if chosen.any() and (parts := is_above | is_below).any():
            names = listing(label_texts(self.predictors[chosen][parts[:-1]])) or "the fit"
            message = (
                f"There is separation by {names}: on one side every row has the same outcome, so "
                "only the prior keeps the effect finite. Trust its sign, and not its size."
            )
            yield Misfit("separation", True, message)

    def summary_of_draws(self) -> np.ndarray:
        """Return the median probability model."""
        return (self.inclusion().values > 0.5).astype(int)

    def best_of_draws(self) -> xr.Dataset:
        """Average the coefficients over the draws that agree with the best subset."""
        included = self.label_indicators(self.best_labels() != 0)
        agrees = (self.posterior["included"] != 0) == included
        if self.draws.has_clear_mode:
            agrees = agrees.all(included.dims)
        coefficients = self.posterior["coefficients"].where(agrees).mean(("chain", "draw"))
        values = {"coefficients": coefficients, "intercept": self.intercept_for(coefficients)}
        return self.with_design(xr.Dataset({"included": included, **values}))

    def average_of_draws(self) -> xr.Dataset:
        """Average the coefficients and, under a link, the fitted means and not their links."""
        means = self.posterior[["coefficients", "intercept"]].mean(("chain", "draw"))
        if not self.link:
            return self.with_design(means)
        drawn, design = self.parameters, self.group("constant_data")["X"].values
        pairs = zip(drawn["intercept"].values, drawn["coefficients"].values, strict=True)
        total = sum(self.mean_at(intercept + design @ each) for intercept, each in pairs)
        return means.assign(fitted=self.observed.copy(data=total / drawn["intercept"].size))

    def with_design(self, values: xr.Dataset) -> xr.Dataset:
        """Add the fitted values, unless the rows were reduced."""
        if "n_rows" in self.group("constant_data"):
            return values
        values = super().with_design(values)
        return values.assign(fitted=self.mean_at(values["fitted"]))

    def intercept_for(self, coefficients: xr.DataArray) -> xr.DataArray:
        """Keep the fit at the predictors' means, of which reduced rows hold √n times first."""
        data = self.group("constant_data")
        row = str(data["X"].dims[0])
        if "n_rows" in data:
            residuals = self.observed - xr.dot(data["X"], coefficients, dim=data["X"].dims[1:])
            return residuals.isel({row: 0}, drop=True) / data["n_rows"].item() ** 0.5
        if not self.link and "forced" not in data:
            return super().intercept_for(coefficients)
        means = self.posterior[["intercept", "coefficients"]].mean(("chain", "draw"))
        change = data["X"].mean(row) * (means["coefficients"] - coefficients)
        return means["intercept"] + change.sum(data["X"].dims[1:])

    def label_indicators(self, values: np.ndarray) -> xr.DataArray:
        """Put the values on the predictors."""
        return xr.DataArray(values, [self.predictors])

    def describe(self, labels: np.ndarray) -> str:
        """List the predictors."""
        return listing(label_texts(self.predictors[labels > 0])) or "no predictor"

    def read_structure(self, structure: Any) -> np.ndarray:
        """Take the names of the predictors, or a boolean for each."""
        given = np.asarray(list(structure) if isinstance(structure, set) else structure)
        if given.dtype == bool:
            return given.astype(int)
        labels = np.zeros(len(self.predictors), int)
        labels[positions_of(given.tolist(), self.predictors)] = 1
        return labels

    def headline(self) -> list[str]:
        """List the included predictors with their coefficients and probabilities."""
        best, chances = self.best(), self.inclusion().values
        included = np.flatnonzero(best["included"].values)
        told = included[np.argsort(-chances[included], kind="stable")[:_MOST_PREDICTORS_TOLD]]
        names = label_texts(self.predictors[told])
        lines = [f"The best model has {len(included)} of the {len(self.predictors)} predictors."]
        for position, name in zip(told, names, strict=True):
            values = ", ".join(f"{x:.4g}" for x in np.atleast_1d(best["coefficients"][position]))
            width = max(map(len, names))
            chance = self.told(chances[position])
            lines.append(f"  {name:<{width}}  {values:>10}  (probability {chance})")
        for members, held in self.credible_sets(_SET_LEVEL):
            if len(members) > 1:
                names = label_texts(pd.Index(members))
                lines.append(
                    f"One of these {len(names)} has an effect (probability {self.told(held)}), and "
                    f"the data cannot say which: {listing(names)}."
                )
        return lines + [f"The coefficients add to {self.scale_name}."] * bool(self.link)

    def plot_structure(self, ax: "Axes") -> None:
        """Draw the included predictors' effects, on a common scale."""
        from ..plots.bars import draw_effects

        best = self.best()
        scales = self.group("constant_data")["predictor_scale"]
        chosen = {scales.dims[0]: best["included"].values.astype(bool)}
        band = (
            None
            if self.is_fit
            else credible_band((self.posterior["coefficients"] * scales).isel(chosen))
        )
        effects, rivals = (best["coefficients"] * scales).isel(chosen), {}
        for members, _ in self.credible_sets(_SET_LEVEL):
            for name in members if len(members) > 1 else ():
                others = pd.Index([each for each in members if each != name])
                rivals[name] = f"{name} (or {listing(label_texts(others))})"
        if rivals:
            names = [rivals.get(name, str(name)) for name in effects.get_index(scales.dims[0])]
            effects = effects.assign_coords({scales.dims[0]: names})
        draw_effects(ax, effects, len(self.predictors), band)
        ax.set_xlabel(ax.get_xlabel().replace(" y ", f" {self.scale_name} "))
