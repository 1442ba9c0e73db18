"""What the diagnostics ask of every model's results."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from ..structures import ScoredStructures
from ..wording import make_distinct

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class View(ABC):
    """One result. A structure is a labelling: an integer for each of the model's items."""

    #: What a structure's size counts.
    size_noun: str

    def __init__(self, builder: str, groups: dict[str, xr.Dataset]) -> None:
        self.builder, self.groups = builder, groups

    def group(self, name: str) -> xr.Dataset:
        """Return a group, or say that the result lacks it."""
        if name not in self.groups:
            raise ValueError(f"This result of {self.builder} has no group {name!r}.")
        return self.groups[name]

    @property
    def observed(self) -> xr.DataArray:
        """The data."""
        return self.group("observed_data")["obs"]

    @cached_property
    def structures(self) -> ScoredStructures:
        """The distinct structures, best first."""
        return ScoredStructures(self.group("candidates"))

    @cached_property
    def descriptions(self) -> list[str]:
        """A distinct description of each structure."""
        return make_distinct([self.describe(labels) for labels in self.structures])

    def best(self) -> xr.Dataset:
        """Return the best structure with its fitted values."""
        return self.group("best")

    def best_labels(self) -> np.ndarray:
        """Return the labelling of the best structure."""
        return self.structures.labels(0)

    def average(self) -> xr.Dataset:
        """Return the fitted values averaged over structures."""
        return self.group("average")

    def inclusion(self) -> xr.DataArray:
        """Return the probability of each of the structure's indicators."""
        pairs = zip(self.structures.probabilities, self.structures, strict=True)
        average = sum(weight * self.indicators(labels) for weight, labels in pairs if weight > 0)
        return self.label_indicators(np.clip(average, 0, 1))

    def size_probabilities(self) -> xr.DataArray:
        """Return the probability of each size."""
        by_size = pd.Series(self.structures.probabilities).groupby(self.structures.sizes).sum()
        return xr.DataArray(by_size.rename_axis("size"))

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
        """Return the answer in a few lines, for the command line."""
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

        draw_path(ax, self.group("path"), self.group("candidates"), self.size_noun)

    @abstractmethod
    def describe(self, labels: np.ndarray) -> str:
        """Put a structure into words."""

    @abstractmethod
    def read_structure(self, structure: Any) -> np.ndarray:
        """Turn the user's statement of a structure into its labelling."""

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
