"""What the diagnostics ask of every model's results."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from ..monte_carlo import batch_errors
from ..partitions import sharing_probabilities
from ..structures import CALIBRATED
from ..wording import make_distinct
from .judged import Judged

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class View(Judged, ABC):
    """A result's probabilities, words and pictures."""

    def told(self, probability: float) -> str:
        """Put a probability into words. One that leaves out some structures is never certain."""
        if np.isnan(probability):
            return "n/a"
        is_sure = self.marginal_basis in CALIBRATED
        return f"{probability:.2f}" if is_sure or probability < 0.99 else "high"

    @property
    def counted(self) -> tuple[str, int]:
        """What an answer in words counts, and by how much a structure's size exceeds that count."""
        return self.size_noun, 0

    @cached_property
    def descriptions(self) -> list[str]:
        """A distinct description of each structure."""
        return make_distinct([self.describe(labels) for labels in self.structures])

    def inclusion(self) -> xr.DataArray:
        """Return the probability of each of the structure's indicators."""
        if "marginals" in self.groups:
            return self.label_indicators(self.groups["marginals"]["inclusion"].values)
        pairs = zip(self.ensemble.probabilities, self.ensemble, strict=True)
        average = sum(weight * self.indicators(labels) for weight, labels in pairs if weight > 0)
        inclusion = self.label_indicators(np.clip(average, 0, 1))
        if self.is_fit:
            return inclusion
        errors = batch_errors(
            self.drawn_labels(), lambda batch: sum(map(self.indicators, batch), 0.0) / len(batch)
        )
        return inclusion.assign_coords(mcse=(inclusion.dims, errors))

    def credible_sets(self, level: float) -> list[tuple[list[Any], float]]:
        """Return the labels in each set that holds an effect or a change, and its probability."""
        raise ValueError(
            f"Credible sets are of predictors or of changes, and {self.builder} selects neither."
        )

    def changes(self, level: float) -> pd.DataFrame:
        """Return what changes at each change of the best structure, and when."""
        raise ValueError(f"Only a series has changes, and this result is of {self.builder}.")

    def coefficients(self, level: float) -> pd.DataFrame:
        """Return each coefficient's probability, mean and interval."""
        raise ValueError(f"This result of {self.builder} has no coefficients.")

    def coclustering(self, of: str | None) -> xr.DataArray:
        """Return the probability that two items share a label. ``of`` says which items."""
        if of is not None:
            raise ValueError(f"{self.builder} partitions one kind of item, so leave out 'of'.")
        return sharing_probabilities(self.ensemble, self.ensemble.probabilities, self.items())

    def items(self) -> pd.Index:
        """Return the user's labels for the items that a structure partitions."""
        raise ValueError(f"The structure of {self.builder} is no partition.")

    def size_probabilities(self) -> xr.DataArray:
        """Return the probability of each size that was drawn, or that a candidate has."""
        if "marginals" in self.groups:
            by_size = self.groups["marginals"]["size_probability"].to_series()
        else:
            by_size = pd.Series(self.ensemble.probabilities).groupby(self.ensemble.sizes).sum()
        sizes = np.union1d(by_size.index, self.structures.sizes)
        return xr.DataArray(by_size.reindex(sizes, fill_value=0.0).rename_axis("size"))

    def log_bayes_factor(self, a: int, b: int) -> tuple[float, float]:
        """Return the log evidence of one ranked structure against another, and its error."""
        return self.structures.log_bayes_factor(a, b)

    def rank_of(self, structure: Any) -> int:
        """Find a structure by its rank, its description, or the model's own way to give one."""
        if isinstance(structure, int | np.integer):
            if not 0 <= structure < len(self.structures):
                raise ValueError(
                    f"Ranks run from 0 to {len(self.structures) - 1}, not {structure}."
                )
            return int(structure)
        if isinstance(structure, str) and structure in self.descriptions:
            return self.descriptions.index(structure)
        wanted = self.read_structure([structure] if isinstance(structure, str) else structure)
        for rank, labels in enumerate(self.structures):
            if np.array_equal(labels, wanted):
                return rank
        raise ValueError(
            f"The structure '{self.describe(wanted)}' is not in this result. model_probabilities "
            "lists those that are."
        )

    def headline(self) -> list[str]:
        """Return the answer in a few lines."""
        return [f"Best structure: {self.describe(self.best_labels())}."]

    def indicators(self, labels: np.ndarray) -> np.ndarray:
        """Tell which predictors a structure includes, or which edges it cuts."""
        raise ValueError(f"{self.builder} has neither predictors to include nor edges to cut.")

    def label_indicators(self, values: np.ndarray) -> xr.DataArray:
        """Put one value for each indicator on the user's labels."""
        return xr.DataArray(values)

    def plot_inclusion(self, ax: "Axes") -> None:
        """Draw the probabilities of the indicators."""
        from ..plots.bars import draw_probabilities

        draw_probabilities(ax, self.inclusion().to_series(), "probability of inclusion")

    def plot_path(self, ax: "Axes") -> None:
        """Draw the score along the solver's path."""
        from ..plots.path import draw_path

        if not self.is_fit:
            raise ValueError("Only slabwise.fit follows a path, and this result holds draws.")
        draw_path(ax, self.group("path"), self.group("candidates"), self.size_noun)

    @abstractmethod
    def describe(self, labels: np.ndarray) -> str:
        """Put a structure into words."""

    def read_structure(self, structure: Any) -> np.ndarray:
        """Turn the user's statement of a structure, by default each item's label, into labels."""
        labels, expected = canonical(structure), len(self.structures.labels(0))
        if len(labels) != expected:
            raise ValueError(f"A structure needs {expected} labels, not {len(labels)}.")
        return labels

    @abstractmethod
    def plot_structure(self, ax: "Axes") -> None:
        """Draw the best structure."""


def canonical(labels: Any) -> np.ndarray:
    """Renumber labels from 0 in order of first appearance."""
    return pd.factorize(np.asarray(labels).ravel())[0]


def positions_of(names: Any, index: pd.Index) -> np.ndarray:
    """Find the user's labels in an index."""
    names = list(names)
    positions = index.get_indexer(pd.to_datetime(names) if index.dtype.kind == "M" else names)
    for position in np.flatnonzero(positions < 0)[:1]:
        raise ValueError(f"{names[position]!r} is not among the labels of {index.name!r}.")
    return positions


def credible_band(draws: xr.DataArray) -> np.ndarray:
    """Return the lower and the upper end of the central 90% of the draws, along a first axis."""
    flat = draws.values.reshape(draws.shape[0] * draws.shape[1], *draws.shape[2:])
    return np.quantile(flat, [0.05, 0.95], axis=0)
