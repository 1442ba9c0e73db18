"""Results whose structure is a subset of predictors, labelled 1 where included."""

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from ..bends import KINDS, Bends
from ..criticism.guards import copied_rows
from ..criticism.leftovers import Leftovers
from ..criticism.misfits import Misfit
from ..intervals import coefficient_table
from ..links import Link
from ..noise import Departure
from ..regression_draws import normal_draws
from ..substitutes import substitute_sets
from ..wording import label_texts, listing
from .base import positions_of
from .channels import ViewWithChannels
from .design import ViewWithDesign
from .likelihood import ViewWithLink

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_PREDICTORS_TOLD = 20
_MOST_MONITORED = 200
_SET_LEVEL = 0.95
_IMPOSSIBLE_SHARE = 0.05
# The values of ``predictor_role`` for a level of a whole category, and for a sign of gaps.
_LEVEL, _GAP = 1, 2


class RegressionView(ViewWithLink, ViewWithChannels, ViewWithDesign):
    """Results of the regressions."""

    size_noun, largest_share, has_members = "predictors", 3 / 4, False
    remedies: ClassVar[dict[str, str]] = {
        "curvature": "Add squares or products of the predictors, or transform the response.",
        "two values": 'Try likelihood="bernoulli".',
        "impossible values": 'Try likelihood="poisson" or likelihood="negative_binomial".',
    }

    @cached_property
    def columns(self) -> pd.Index:
        """The names of the coefficients. A category, or a predictor with gaps, has several."""
        scales = self.group("constant_data")["predictor_scale"]
        return scales.get_index(scales.dims[0])

    @cached_property
    def predictors(self) -> pd.Index:
        """The names of the predictors."""
        names = self.group("constant_data").indexes.get("predictor_name", self.columns)
        return names.rename(self.columns.name)

    @cached_property
    def owners(self) -> np.ndarray:
        """The predictor that each column stands for."""
        widths = self.group("constant_data").get("predictor_width", 1)
        return np.repeat(range(len(self.predictors)), np.asarray(widths))

    def of_columns(self, name: str) -> np.ndarray:
        """Return a data variable that is 0 for every column unless the result has it."""
        return np.asarray(self.group("constant_data").get(name, np.zeros(len(self.columns), int)))

    @cached_property
    def bends(self) -> Bends | None:
        """The curves and interactions of the `parameters`, if they have any."""
        has_bends = "bends" in self.groups.get("estimates" if self.is_fit else "posterior", ())
        return Bends(self.parameters, self.group("constant_data")) if has_bends else None

    def links(self, X: np.ndarray) -> np.ndarray:
        """Return the link of the mean at some rows, by draw, row and task."""
        drawn, count = self.parameters, len(self.parameters["intercept"])
        slopes: Any = drawn["coefficients"].values.reshape(count, X.shape[1], -1)
        links: Any = np.tensordot(slopes, X, (1, 1))
        if self.bends:
            links += np.tensordot(self.bends.effects, self.bends.columns(X), (1, 1))
        links = links.swapaxes(1, 2)
        links += drawn["intercept"].values.reshape(count, 1, -1)
        if self.is_fit and not (self.link or self.bends):
            # The fit knows their mean better than they do.
            mean = self.average()
            slopes = mean["coefficients"].values.reshape(X.shape[1], -1)
            links += mean["intercept"].values + X @ slopes - links.mean(axis=0)
        return links

    def centred_design(self) -> tuple[np.ndarray, np.ndarray, float]:
        """Return the columns' means, rows that have their products about those, and their count."""
        data = self.group("constant_data")
        X, n_rows = data["X"].values, float(data.get("n_rows", len(data["X"])))
        if "n_rows" in data:
            return X[0] / n_rows**0.5, X[1:], n_rows
        return X.mean(axis=0), X - X.mean(axis=0), n_rows

    def rows_along(self, predictor: int) -> tuple[pd.Index, np.ndarray]:
        """Return a predictor's values or levels, and rows that have them and else the means."""
        data, (means, centred, n_rows) = self.group("constant_data"), self.centred_design()
        places = np.flatnonzero(self.owners == predictor)
        if len(places) > 1:
            places = places[self.of_columns("predictor_role")[places] != _GAP]
        name, levels = f"{self.predictors[predictor]}=", data.indexes.get("category_level", ())
        if levels := [each for each in levels if each.startswith(name)]:
            values = pd.Index([each.removeprefix(name) for each in levels])
            own = np.array(levels)[:, None] == self.columns[places].to_numpy(str)
        else:
            ends = np.array([centred[:, places].min(), centred[:, places].max()])
            if "n_rows" in data:
                ends = np.array([-2, 2]) * np.linalg.norm(centred[:, places]) / n_rows**0.5
            own = means[places] + np.linspace(ends[0], ends[1], 60)[:, None]
            values = pd.Index(own[:, 0])
        rows = np.tile(means, (len(values), 1))
        rows[:, places] = own
        return values, rows

    def coefficients(self, level: float) -> pd.DataFrame:
        """Summarise the draws. A level of a category is measured from the mean of its levels."""
        drawn, roles = self.parameters["coefficients"], self.of_columns("predictor_role")
        draws, data = drawn.values.reshape(*drawn.shape[:2], -1).copy(), self.group("constant_data")
        delta, chances = float(data.get("delta", 0)), self.inclusion().values[self.owners]
        is_level = (roles == _LEVEL) & (self.of_columns("predictor_grouping") == 0)
        is_alone = (roles == _GAP) | (is_level & (delta > 0))
        limits = delta / data["predictor_scale"].values[is_alone]
        chances[is_alone] = (np.abs(draws[:, is_alone, 0]) > limits).mean(axis=0)
        for owner in np.unique(self.owners[is_level & ~is_alone]):
            levels = is_level & (self.owners == owner)
            draws[:, levels] -= draws[:, levels].mean(axis=1, keepdims=True)
        names = drawn[0].to_series().index
        options = {"probability": chances.repeat(draws.shape[2]), "has_link": bool(self.link)}
        return coefficient_table(draws.reshape(len(draws), -1), names, level, **options)

    def departures(self) -> list[Departure]:
        """Add the memory, the curves and the interactions, if the model may have them."""
        found, data = super().departures(), self.group("constant_data")
        if "memory_prior" in data:
            found.append(Departure("memory", *self._memory, "as autocorrelation", 1.0, []))
        if self.bends or "bends" in self.groups:
            chances = (
                self.bends.probabilities()
                if self.bends
                else self.groups["bends"]["probability"].values
            )
            kinds = zip(KINDS, chances, data["bend_table"].values[:, :2].sum(axis=0), strict=True)
            found += [Departure(kind, float(p), np.nan, "", 1.0, []) for kind, p, n in kinds if n]
        return found

    @cached_property
    def _memory(self) -> tuple[float, float]:
        """The probability that the noise is autocorrelated, and by how much if it is."""
        values = self.group("constant_data")["memory_values"].values
        if "memory" in self.groups:
            chances = self.groups["memory"]["probability"].values
        else:
            drawn = self.parameters["memory_index"].values
            chances = np.bincount(drawn, minlength=len(values)) / len(drawn)
        chance = min(float(chances[1:].sum()), 1.0)
        return chance, float(chances @ values) / (chance or np.nan)

    def residuals(self) -> np.ndarray:
        """Where the noise has memory, return its innovations."""
        values, rows = super().residuals(), self.observed.get_index(self.observed.dims[0])
        if "memory_prior" in self.group("constant_data") and self._memory[0] > 0.5:
            is_timed = rows.dtype.kind == "M" and rows.is_unique
            order, memory = rows.argsort() if is_timed else np.arange(len(rows)), self._memory[1]
            values[order[1:]] -= memory * values[order[:-1]]
            values[order[0]] *= np.sqrt(1 - memory**2)
        return values

    @cached_property
    def parameters(self) -> xr.Dataset:
        """Draws, by draw first. A fit that needed no run of the sampler has normal ones."""
        is_held = not self.is_fit or "draw" in self.groups.get("estimates", xr.Dataset()).dims
        return (
            super().parameters if is_held else normal_draws(self.groups, self.ensemble, self.owners)
        )

    @property
    def scale_name(self) -> str:
        """What the coefficients add up to."""
        return self.link.scale_name if self.link else "y"

    def indicators(self, labels: np.ndarray) -> np.ndarray:
        """Tell which predictors are included."""
        return labels != 0

    def drawn_labels(self) -> np.ndarray:
        """Tell, for each draw, which predictors act in any way."""
        return self._acting

    @cached_property
    def _acting(self) -> np.ndarray:
        starts = self.owners.searchsorted(range(len(self.predictors)))
        acting = np.logical_or.reduceat(self.posterior["included"].values != 0, starts, axis=-1)
        if "bends" in self.posterior:
            places = self.posterior["bends"].values[..., :2].astype(int)
            chains, draws, *_ = at = np.nonzero(places >= 0)
            acting[chains, draws, self.owners[places[at]]] = True
        return acting.astype(np.int64)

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
        design = self.centred_design()[1][:, self.owners.searchsorted(range(len(self.predictors)))]
        included = np.array([labels != 0 for labels in self.ensemble])
        sets = substitute_sets(included, self.ensemble.probabilities, design, level)
        return [(self.predictors[members].tolist(), chance) for members, chance in sets]

    def leftovers(self) -> Leftovers | None:
        """Add the predictors. Rows that were reduced have no residuals."""
        data = self.group("constant_data")
        plain = None if "n_rows" in data else super().leftovers()
        chosen = data["X"].values[:, self.best_labels()[self.owners] != 0]
        return plain and self.along_design(self.decorrelated(plain), chosen)

    def plain_misfits(self) -> Iterator[Misfit]:
        """Add separation or, beside noise, a response of two values and negative counts."""
        if "n_rows" in self.group("constant_data"):
            return
        yield from super().plain_misfits()
        if self.link:
            yield from self._separation(self.link)
            return
        if finding := copied_rows(self.group("constant_data")["X"].values, self.observed.values):
            harm = "so the same evidence counts several times, and chance passes for effects"
            yield Misfit("copies", True, f"{finding}, {harm}. Keep one of each.")
        yield from (binary := list(self.two_values()))
        values, share = self.observed.values, float((self.best()["fitted"] < 0).mean())
        if not binary and share >= _IMPOSSIBLE_SHARE and (values == np.abs(values).round()).all():
            finding = f"The response is a count, and {share:.0%} of the fitted values are negative"
            message = f"{finding}, so effects do not add up. {self.remedy('impossible values')}"
            yield Misfit("impossible values", share >= 2 * _IMPOSSIBLE_SHARE, message)

    def _separation(self, link: Link) -> Iterator[Misfit]:
        """Find a predictor, or the fit as a whole, on one side of which no outcome differs."""
        y, chosen = self.observed.values, self.best_labels()[self.owners] != 0
        chosen &= self.of_columns("predictor_grouping") == 0
        design = self.group("constant_data")["X"].values[:, chosen]
        columns = np.column_stack([design, design @ self.best()["coefficients"].values[chosen]])
        events, others = (
            columns[y > 0],
            columns[y < link.sizes if link.is_bounded else link.sizes > 0],
        )
        is_above, is_below = events.min(0) >= others.max(0), events.max(0) <= others.min(0)
        if chosen.any() and (parts := is_above | is_below).any():
            names = listing(label_texts(self.columns[chosen][parts[:-1]])) or "the fit"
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
        best, drawn = self.best_labels()[self.owners], self.drawn_labels()[..., self.owners]
        included = xr.DataArray(best != 0, [self.columns])
        agrees = self.posterior["included"].copy(data=drawn == best)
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
        X = self.group("constant_data")["X"].values
        parts = (self.links(rows)[..., 0] for rows in np.array_split(X, 1 + len(X) // 500))
        fitted = np.concatenate([self.mean_at(each).mean(axis=0) for each in parts])
        return means.assign(fitted=self.observed.copy(data=fitted))

    def with_design(self, values: xr.Dataset) -> xr.Dataset:
        """Add the fitted values, unless the rows were reduced."""
        if "n_rows" in self.group("constant_data"):
            return values
        values = super().with_design(values)
        if self.bends:
            bent = self.bends.columns(self.group("constant_data")["X"].values)
            values["fitted"] += (bent @ self.bends.effects.mean(axis=0)).reshape(
                self.observed.shape
            )
        return values.assign(fitted=self.mean_at(values["fitted"]))

    def intercept_for(self, coefficients: xr.DataArray) -> xr.DataArray:
        """Keep the fit at the predictors' means, of which reduced rows hold √n times first."""
        data = self.group("constant_data")
        row = str(data["X"].dims[0])
        if "n_rows" in data:
            residuals = self.observed - xr.dot(data["X"], coefficients, dim=data["X"].dims[1:])
            return residuals.isel({row: 0}, drop=True) / data["n_rows"].item() ** 0.5
        if not (self.link or self.bends or "forced" in data):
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
        table, n_included = self.coefficients(0.9), self.size_of(self.best_labels())
        n_tasks = len(table) // len(self.columns)
        chances = table["probability"].to_numpy()[::n_tasks]
        is_told = (self.best_labels()[self.owners] != 0) & (
            self.of_columns("predictor_grouping") == 0
        )
        is_told &= (self.of_columns("predictor_role") != _GAP) | (chances > 0.5)
        told = np.flatnonzero(is_told)[np.argsort(-chances[is_told], kind="stable")][
            :_MOST_PREDICTORS_TOLD
        ]
        lines = [f"The best model has {n_included} of the {len(self.predictors)} predictors."]
        if len(told):
            lines.append(f"What one unit adds to {self.scale_name}, with 90% intervals:")
            rows = table.iloc[(told[:, None] * n_tasks + np.arange(n_tasks)).ravel()]
            lines += self._rows_in_words(rows)
        for members, held in self.credible_sets(_SET_LEVEL):
            if len(members) > 1:
                names = label_texts(pd.Index(members))
                lines.append(
                    f"One of these {len(names)} has an effect (probability {self.told(held)}), and "
                    f"the data cannot say which: {listing(names)}."
                )
        return lines + list(self._remarks())

    def _rows_in_words(self, rows: pd.DataFrame) -> list[str]:
        parts = (label_texts(rows.index.get_level_values(at)) for at in range(rows.index.nlevels))
        names, lines = [" on ".join(each) for each in zip(*parts, strict=True)], []
        for name, row in zip(names, rows.itertuples(), strict=True):
            size = f"{row.mean:>10.4g}  ({row.lower:.3g} to {row.upper:.3g})"
            if self.link:
                ends = f"{row.ratio_lower:.3g} to {row.ratio_upper:.3g}"
                size += f", a ratio of {row.ratio:.3g} ({ends})"
            chance = self.told(row.probability)
            lines.append(f"  {name:<{max(map(len, names))}}  {size}, probability {chance}")
        return lines

    def _remarks(self) -> Iterator[str]:
        data = self.group("constant_data")
        if self.bends and any((likely := self.bends.likely(self.owners, self.predictors)).values()):
            yield from (f"{k.capitalize()}: {listing(e)}." for k, e in likely.items() if e)
            yield "A coefficient is then the average slope."
        if len(grouped := np.unique(self.owners[self.of_columns("predictor_grouping") > 0])):
            names = listing(label_texts(self.predictors[grouped]))
            yield f"Each level of {names} has its own intercept."
        if (is_gap := self.of_columns("predictor_role") == _GAP).any():
            n_gaps = int(data["X"].values[:, is_gap].sum())
            yield f"Missing cells, each filled from the rest of its row: {n_gaps:,}."
        if "n_rows" in data:
            yield "Dask data are reduced to sums, so the effects are straight and the noise normal."

    def plot_structure(self, ax: "Axes") -> None:
        """Draw the included predictors' effects, on a common scale."""
        from ..plots.bars import draw_effects

        best = self.best()
        scales = self.group("constant_data")["predictor_scale"]
        is_shown = best["included"].values.astype(bool) & (
            self.of_columns("predictor_grouping") == 0
        )
        chosen, ends = {scales.dims[0]: is_shown}, self.coefficients(0.9)[["lower", "upper"]]
        band = (ends.to_numpy().reshape(len(scales), -1, 2) * scales.values[:, None, None])[
            is_shown
        ]
        band = np.moveaxis(band, 2, 0)
        effects, rivals = (best["coefficients"] * scales).isel(chosen), {}
        for members, _ in self.credible_sets(_SET_LEVEL):
            for name in members if len(members) > 1 else ():
                others = pd.Index([each for each in members if each != name])
                rivals[name] = f"{name} (or {listing(label_texts(others))})"
        if rivals:
            names = [rivals.get(name, str(name)) for name in effects.get_index(scales.dims[0])]
            effects = effects.assign_coords({scales.dims[0]: names})
        draw_effects(ax, effects, len(self.columns), band)
        ax.set_xlabel(ax.get_xlabel().replace(" y ", f" {self.scale_name} "))
