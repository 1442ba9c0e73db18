"""Results whose structure is a subset of predictors, labelled 1 where included."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..bends import SHIFT, Bends
from ..intervals import coefficient_table
from ..regression_draws import normal_draws
from ..substitutes import substitute_sets
from ..wording import label_texts
from .base import positions_of
from .channels import ViewWithChannels
from .design import ViewWithDesign
from .likelihood import ViewWithLink

# `check` computes an R-hat for each, which for thousands would outlast the sampling.
_MOST_MONITORED = 200
#: The values of ``predictor_role`` for a level of a whole category, and for a sign of gaps.
LEVEL, GAP = 1, 2


class SubsetView(ViewWithLink, ViewWithChannels, ViewWithDesign):
    """A regression's predictors, its draws and its averages."""

    size_noun, largest_share, has_members = "predictors", 3 / 4, False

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
            places = places[self.of_columns("predictor_role")[places] != GAP]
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
        is_level = (roles == LEVEL) & (self.of_columns("predictor_grouping") == 0)
        is_alone = (roles == GAP) | (is_level & (delta > 0))
        limits = delta / data["predictor_scale"].values[is_alone]
        chances[is_alone] = (np.abs(draws[:, is_alone, 0]) > limits).mean(axis=0)
        for owner in np.unique(self.owners[is_level & ~is_alone]):
            levels = is_level & (self.owners == owner)
            draws[:, levels] -= draws[:, levels].mean(axis=1, keepdims=True)
        names = drawn[0].to_series().index
        options = {"probability": chances.repeat(draws.shape[2]), "has_link": bool(self.link)}
        return coefficient_table(draws.reshape(len(draws), -1), names, level, **options)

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
        return (acting | self.bending).astype(np.int64)

    @cached_property
    def bending(self) -> np.ndarray:
        """For each draw, which predictors are in a curve or an interaction that counts."""
        bending = np.zeros((*self.posterior["included"].shape[:2], len(self.predictors)), bool)
        if "bends" in self.posterior:
            fields, delta = (
                self.posterior["bends"].values,
                self.group("constant_data").get("delta", 0),
            )
            sizes = np.abs(self.posterior["bend_effects"].values).reshape(*fields.shape[:3], -1)
            counts = (sizes.max(axis=3) > float(delta)) & (fields[..., 3] != SHIFT)
            chains, draws, *_ = at = np.nonzero((fields[..., :2] >= 0) & counts[..., None])
            bending[chains, draws, self.owners[fields[at].astype(int)]] = True
        return bending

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

    def read_structure(self, structure: Any) -> np.ndarray:
        """Take the names of the predictors, or a boolean for each."""
        given = np.asarray(list(structure) if isinstance(structure, set) else structure)
        if given.dtype == bool:
            return given.astype(int)
        labels = np.zeros(len(self.predictors), int)
        labels[positions_of(given.tolist(), self.predictors)] = 1
        return labels
