"""What the diagnostics ask of every model's results."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from ..criticism.guards import no_gaps, soft_borders
from ..criticism.leftovers import Leftovers
from ..criticism.misfits import Misfit
from ..monte_carlo import batch_errors
from ..noise import Departure, heavy_tails
from ..partitions import most_central, sharing_probabilities
from ..structures import BASES, CALIBRATED, DrawnStructures, ScoredStructures
from ..wording import make_distinct

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FEWEST_JUDGED, _FEWEST_PARTS_JUDGED = 30, 20


class View(ABC):
    """One result. A structure is a labelling: an integer for each of the model's items."""

    #: What a structure's size counts.
    size_noun: str
    #: Whether the most frequent structure stands for the draws, if it is frequent enough.
    trusts_the_mode = True
    #: How many leading axes of the data count observations, and not the values of one.
    observation_axes = 1
    #: What to try against each misfit, where that is the model's own.
    remedies: ClassVar[dict[str, str]] = {}
    #: A structure with this many parts for each observation has stopped summarising them.
    largest_share = 1 / 3
    #: Whether patterns in the residuals count against the model.
    judges_residuals = True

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

    @property
    def is_fit(self) -> bool:
        """Whether the result comes from ``fit``, and not from sampling."""
        return "best" in self.groups

    @property
    def posterior(self) -> xr.Dataset:
        """The draws."""
        return self.group("posterior")

    @cached_property
    def structures(self) -> ScoredStructures | DrawnStructures:
        """The distinct structures, most probable first."""
        if self.is_fit:
            return ScoredStructures(self.group("candidates"))
        return DrawnStructures(self.drawn_labels(), self.size_of, self.groups.get("sample_stats"))

    @cached_property
    def ensemble(self) -> ScoredStructures | DrawnStructures:
        """The structures over which the probabilities of parts are summed, in no order."""
        group = self.groups.get("ensemble")
        return self.structures if group is None else ScoredStructures(group)

    @property
    def coverage(self) -> float:
        """The share of the posterior that `structures` holds, or NaN if that is not known."""
        for name in {"ensemble", "marginals"} & set(self.groups):
            return float(self.groups[name].attrs["coverage"])
        return 1.0 if self.structures.basis in CALIBRATED else np.nan

    @property
    def probabilities(self) -> np.ndarray:
        """Each structure's share of the whole posterior or, if that is not known, of them all."""
        return self.structures.probabilities * np.nan_to_num(self.coverage, nan=1.0)

    @property
    def basis(self) -> str:
        """What `probabilities` are, in words."""
        is_own = np.isnan(self.coverage) or self.structures.basis in CALIBRATED
        return BASES[self.structures.basis] if is_own else "shares of the whole posterior"

    def told(self, probability: float) -> str:
        """Put a probability into words. One that leaves out some structures is never certain."""
        if np.isnan(probability):
            return "n/a"
        is_sure = self.marginal_basis in CALIBRATED
        return f"{probability:.2f}" if is_sure or probability < 0.99 else "high"

    @property
    def has_structure(self) -> bool:
        """Whether the result has a best structure."""
        return True

    @property
    def counted(self) -> tuple[str, int]:
        """What an answer in words counts, and by how much a structure's size exceeds that count."""
        return ("changes", 1) if self.size_noun == "pieces" else (self.size_noun, 0)

    @property
    def marginal_basis(self) -> str:
        """What the probabilities of the structure's parts are, as a key of ``BASES``."""
        marginals = self.groups.get("marginals")
        return self.ensemble.basis if marginals is None else marginals.attrs["basis"]

    @property
    def draws(self) -> DrawnStructures:
        """The structures of a result that holds draws."""
        if not isinstance(self.structures, DrawnStructures):
            raise ValueError("This needs draws, and the result comes from slabwise.fit.")
        return self.structures

    @cached_property
    def descriptions(self) -> list[str]:
        """A distinct description of each structure."""
        return make_distinct([self.describe(labels) for labels in self.structures])

    def best(self) -> xr.Dataset:
        """Return the best structure with its fitted values."""
        return self.group("best") if self.is_fit else self._best_of_draws

    @cached_property
    def _best_of_draws(self) -> xr.Dataset:
        return self.best_of_draws()

    def best_labels(self) -> np.ndarray:
        """Return the labelling of the best structure."""
        is_first = self.is_fit or (self.trusts_the_mode and self.draws.has_clear_mode)
        return self.structures.labels(0) if is_first else self._summary

    @cached_property
    def _summary(self) -> np.ndarray:
        return self.summary_of_draws().astype(np.int64)

    def summary_of_draws(self) -> np.ndarray:
        """Return the labelling that stands for draws that seldom repeat."""
        labellings = self.drawn_labels().reshape(self.draws.ranks.size, -1)
        return labellings[most_central(labellings)]

    def average(self) -> xr.Dataset:
        """Return the fitted values averaged over structures."""
        return self.group("average") if self.is_fit else self.average_of_draws()

    def residuals(self) -> np.ndarray:
        """Return what the model takes for independent noise, with a row for each observation."""
        n_items = int(np.prod(self.observed.shape[: self.observation_axes]))
        return (self.observed.values - self.best()["fitted"].values).reshape(n_items, -1)

    def leftovers(self) -> Leftovers | None:
        """Return the residuals with their layout, if the result holds any."""
        values = self.residuals()
        fitted = self.best()["fitted"].values.reshape(values.shape)
        is_heavy = any(
            e.departure == "heavy tails" and e.probability > 0.5 for e in self.departures()
        )
        return Leftovers(values, fitted, is_heavy=is_heavy)

    def without_misfits(self) -> str:
        """Say what it means that no misfit was found."""
        if self.judges_residuals and self.leftovers() is not None:
            return "No misfit to the data was found."
        return "No misfit was found in the structure. Residuals were not examined."

    def excused(self) -> set[str]:
        """Name the patterns in the residuals that the model allows for."""
        return set()

    def remedy(self, misfit: str) -> str:
        """Say what to try against a misfit."""
        if misfit in self.remedies:
            return self.remedies[misfit]
        if misfit == "tails":
            return 'Try likelihood="student".'
        if misfit in ("skew", "spread") and (least := float(self.observed.min())) >= 0:
            return f"Try the {'logarithm or the ' * (least > 0)}root of the values."
        return "Read the answer as a summary only."

    def plain_misfits(self) -> Iterator[Misfit]:
        """Yield the misfits that need no residuals: of the structure's size, or of the values."""
        n_items = int(np.prod(self.observed.shape[: self.observation_axes]))
        size = self.size_of(self.best_labels())
        finding = f"There are {size:,} {self.size_noun} for {n_items:,} observations"
        is_gross = size > self.largest_share * n_items
        # Predictors may all matter. Parts that outnumber their own members several times do not.
        is_fine = self.size_noun != "predictors" and size > 2 * np.sqrt(n_items)
        if n_items >= _FEWEST_JUDGED and size > _FEWEST_PARTS_JUDGED and (is_gross or is_fine):
            harm = "so the structure follows the data, and hardly sums them up"
            yield Misfit("size", is_gross, f"{finding}, {harm}. {self.remedy('size')}")

    def doubt_about_borders(self, leftovers: Leftovers | None) -> str:
        """Say so, if the data show no edge or gap where the best structure has its borders."""
        if leftovers is None or leftovers.pieces is None or leftovers.width:
            return ""
        if leftovers.pairs is not None:
            return soft_borders(leftovers)
        return no_gaps(leftovers.fitted + leftovers.values, leftovers.pieces)

    def two_values(self) -> Iterator[Misfit]:
        """Yield the misfit of normal noise for a response with only two values, if it has."""
        values = self.observed.values.ravel()[:10_000]
        distinct = np.unique(values[~np.isnan(values)])
        if len(distinct) == 2 and len(values) >= _FEWEST_JUDGED:
            finding = "The data take only the values {:g} and {:g}".format(*distinct)
            harm = "which normal noise cannot give, so its probabilities do not hold"
            recode = "Code them as 0 and 1. " * (distinct.tolist() != [0, 1])
            message = f"{finding}, {harm}. {recode}{self.remedy('two values')}"
            yield Misfit("two values", True, message)

    def at_cap(self, count: int, cap: int, keyword: str) -> Iterator[Misfit]:
        """Yield the misfit of a count that has reached its cap, if it has."""
        if 1 < count == cap:
            finding = f"The answer has {count} {self.size_noun}, the most that {keyword} allows"
            yield Misfit("cap", False, f"{finding}, so the data may hold more. Raise {keyword}.")

    def departures(self) -> list[Departure]:
        """Return the departures from the paper's model that were weighed."""
        return heavy_tails(self)

    def drawn_labels(self) -> np.ndarray:
        """Return each draw's labelling, with the shape (chain, draw, item)."""
        labels = self.posterior["labels"].values
        return labels.reshape(*labels.shape[:2], -1)

    def size_of(self, labels: np.ndarray) -> int:
        """Return the size of a structure."""
        return int(labels.max()) + 1

    def monitored(self) -> dict[str, np.ndarray]:
        """Return the (chain, draw) arrays that `check` judges. None may depend on labelling."""
        quantities = {f"number of {self.size_noun}": self.draws.sizes[self.draws.ranks]}
        if "sigma" in self.posterior:
            sigma = self.posterior["sigma"].values
            quantities["sigma"] = sigma.reshape(*sigma.shape[:2], -1).mean(axis=2)
        return quantities

    def best_of_draws(self) -> xr.Dataset:
        """Return the structure that best summarises the draws, with its fitted values."""
        raise ValueError(f"The best structure of {self.builder} comes from slabwise.fit.")

    def average_of_draws(self) -> xr.Dataset:
        """Return the fitted values averaged over the draws."""
        raise ValueError(f"The posterior mean of {self.builder} comes from slabwise.fit.")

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

    def with_design(self, values: xr.Dataset) -> xr.Dataset:
        """Add the fitted values to a regression's coefficients and, if it has one, intercept."""
        design = self.group("constant_data")["X"]
        fitted = xr.dot(design, values["coefficients"], dim=design.dims[1:])
        return values.assign(fitted=fitted + values.get("intercept", 0.0))

    def along_design(self, leftovers: Leftovers, fitted_columns: np.ndarray) -> Leftovers:
        """Add a regression's predictors to its residuals, with the columns that were fitted."""
        columns = np.column_stack([np.ones(len(fitted_columns)), fitted_columns])
        basis = cache(lambda: np.linalg.qr(columns)[0])
        return replace(
            leftovers,
            predictors=self.group("constant_data")["X"].to_pandas(),
            refit=lambda noise: noise - basis() @ (basis().T @ noise),
        )

    def intercept_for(self, coefficients: xr.DataArray) -> xr.DataArray:
        """Return the intercept with which these coefficients keep the mean of the fitted values."""
        design = self.group("constant_data")["X"]
        row, column = map(str, design.dims)
        centre = self.observed.mean(row)
        if self.posterior.get("tail_index", xr.DataArray(0)).any():
            # Outliers pull the mean of the data away from that of the fit.
            means = self.posterior[["intercept", "coefficients"]].mean(("chain", "draw"))
            centre, coefficients = means["intercept"], coefficients - means["coefficients"]
        return centre - xr.dot(design.mean(row), coefficients, dim=column)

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
