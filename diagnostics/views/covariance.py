"""Results whose structure is a partition of the variables."""

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from ..criticism.guards import close_strangers
from ..criticism.leftovers import Leftovers
from ..criticism.misfits import Misfit
from ..noise import Departure
from ..structures import DrawnStructures, ScoredStructures
from ..wording import describe_sizes, label_texts, listing
from .base import View, canonical, positions_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LONGEST_DESCRIPTION = 140
_MOST_GROUPS_TOLD = 20
_STRONG = 0.3


class VariableGroupsView(View):
    """Results of variable clustering."""

    size_noun, judges_residuals = "groups", False

    @cached_property
    def structures(self) -> ScoredStructures | DrawnStructures:
        """The distinct partitions, with the evidence that their probabilities rest on."""
        structures = super().structures
        if self.is_fit:
            evidence = self.group("candidates").attrs["evidence"]
            structures.basis = structures.basis if evidence == "closed form" else evidence
        else:
            data = self.group("constant_data")
            is_exact = "form_prior" not in data and data["beta"].item() == 0
            basis = "draws" if is_exact else "approximate_draws"
            structures.basis = self.posterior.attrs.get("basis", basis)
        return structures

    def departures(self) -> list[Departure]:
        """Return each rival to the thesis's form that the prior allows, and their misfit."""
        if self._forms is None:
            return []
        prior, found = self.group("constant_data")["form_prior"].to_series(), []
        if prior["factors"] > 0:
            found.append(Departure("factors", self._forms["factors"], np.nan, "", 1.0, []))
        if prior["independent"] > 0:
            chance, unit = self._forms["independent"], "times the thesis's scale"
            scale = _mean(self._values("block_scale", ["independent"]))
            found.append(Departure("independent groups", chance, scale, unit, 1.0, []))
        rows = self._values("effective_rows", ["factors", "independent"])
        if len(rows):
            if self.is_fit:
                chance = self.group("estimates")["overall_misfit_probability"].item()
            else:
                is_loose = rows < self.group("constant_data")["n"].item()
                chance = (1 - self._forms["thesis"]) * is_loose.mean()
            found.append(Departure("misfit", chance, _mean(rows), "effective rows", 1.0, []))
        return found

    def remedy(self, misfit: str) -> str:
        """Say what to try against dependence between groups. β has no say in a rival form."""
        if misfit != "dependence":
            return super().remedy(misfit)
        if "form_prior" in self.group("constant_data"):
            return 'Try likelihood="normal", with a lower beta.'
        return "Try a lower beta."

    def items(self) -> pd.Index:
        """Return the names of the variables."""
        varies = self.group("constant_data")["varies"]
        return varies.get_index(varies.dims[0])

    def describe(self, labels: np.ndarray) -> str:
        """Name the members of each group or, if that is long, give the sizes."""
        if labels.max() in (0, len(labels) - 1):
            return "all apart" if labels.max() else "one group"
        named = " | ".join(", ".join(names) for names in self._members(labels))
        is_short = len(named) <= _LONGEST_DESCRIPTION
        return named if is_short else describe_sizes(labels, "group", "variables")

    def read_structure(self, structure: Any) -> np.ndarray:
        """Take a label for each variable, by position or by name, or lists of variables."""
        items = self.items()
        if isinstance(structure, xr.DataArray):
            structure = structure.to_series()
        is_named = isinstance(structure, dict) or (
            isinstance(structure, pd.Series) and not isinstance(structure.index, pd.RangeIndex)
        )
        if is_named:
            pairs = list(structure.items())
        elif all(np.iterable(each) and not isinstance(each, str) for each in structure):
            pairs = [(name, label) for label, group in enumerate(structure) for name in group]
        elif len(structure) == len(items):
            return canonical(structure)
        else:
            raise ValueError(f"Give a label for each of the {len(items)} variables.")
        positions = positions_of([name for name, _ in pairs], items)
        if sorted(positions) != list(range(len(items))):
            raise ValueError(f"Name each of the {len(items)} variables once.")
        return canonical([pairs[place][1] for place in np.argsort(positions)])

    def best_of_draws(self) -> xr.Dataset:
        """Return the most frequent partition or, if the draws seldom repeat, the most central."""
        labels = xr.DataArray(self.best_labels().astype(np.int64), [self.items()])
        return xr.Dataset({"labels": labels})

    def average(self) -> xr.Dataset:
        """Refuse: there is nothing fitted to the rows."""
        raise ValueError(
            "variable_clustering has no fitted values. Its covariances are in the group 'mode' of "
            "a fit, and in the group 'posterior' of draws."
        )

    def leftovers(self) -> Leftovers | None:
        """Return the partial correlations between groups or, if there is one group, within it."""
        partial, labels = self._partial_correlations().values, self.best_labels()
        pairs = np.triu((labels[:, None] != labels) | (labels.max() == 0), 1)
        return Leftovers(partial[pairs][:, None], np.zeros((pairs.sum(), 1)))

    def plain_misfits(self) -> Iterator[Misfit]:
        """Look for two variables of different groups that depend strongly on each other."""
        if self._forms is not None and self._forms["factors"] >= 0.5:
            # The groups' factors may be correlated.
            return
        labels, count = self.best_labels(), self.group("constant_data")["n"].item()
        between = np.abs(self._partial_correlations().values) * (labels[:, None] != labels)
        error = 1 / np.sqrt(max(count - len(labels), 1))
        if between.max() > _STRONG + error * np.sqrt(2 * np.log(len(labels) ** 2)):
            first, second = self._names[list(np.unravel_index(between.argmax(), between.shape))]
            yield Misfit(
                "dependence",
                False,
                f"{first} and {second} are in different groups, with a partial correlation of "
                f"{between.max():.2f}, so the groups are far from independent. "
                + self.remedy("dependence"),
            )

    def doubt_about_borders(self, leftovers: Leftovers | None) -> str:
        """Compare the correlations between groups with those within."""
        constants, scatter = self.group("constant_data"), self.observed.values
        correlations = scatter / np.sqrt(np.outer(scatter.diagonal(), scatter.diagonal()))
        labels = self.best_labels()[constants["varies"].values > 0]
        return close_strangers(correlations, labels, constants["n"].item())

    def monitored(self) -> dict[str, np.ndarray]:
        """Add the size of each covariance, which shows how the chains split the precision."""
        quantities = super().monitored()
        for name in ("block_covariance", "noise_covariance"):
            if name in self.posterior:
                log_determinant = np.linalg.slogdet(self.posterior[name].values)[1]
                quantities[f"log determinant of {name}"] = log_determinant
        return quantities

    def log_bayes_factor(self, a: int, b: int) -> tuple[float, float]:
        """Add the Monte Carlo errors of Chib's estimates."""
        value, error = super().log_bayes_factor(a, b)
        if self.is_fit and a != b and "log_evidence_mcse" in self.group("candidates"):
            error = float(np.hypot(*self.group("candidates")["log_evidence_mcse"].values[[a, b]]))
        return value, error

    def headline(self) -> list[str]:
        """List the groups."""
        members = self._members(self.best_labels())
        count = f"{len(members)} groups" if len(members) > 1 else "one group"
        if self._forms is None or self._forms["thesis"] > 0.5:
            count += f" (beta = {self.group('constant_data')['beta'].item():.3g})"
        lines = [f"The {len(self.items())} variables form {count}."]
        told = [f"  {listing(names)}" for names in members[:_MOST_GROUPS_TOLD]]
        rest = len(members) - len(told)
        return lines + told + ([f"  and {rest} more groups"] if rest else [])

    def plot_structure(self, ax: "Axes") -> None:
        """Draw the partial correlations, with the best partition's groups outlined."""
        from ..plots.partial_correlations import draw_partial_correlations

        labels = self.best_labels()
        draw_partial_correlations(ax, self._partial_correlations(), labels)
        ax.set_title(describe_sizes(labels, "group", "variables"), fontsize="medium")

    def plot_path(self, ax: "Axes") -> None:
        """Draw the best score for each penalty of the graphical lasso."""
        if self.is_fit and not self.group("path").sizes["penalty"]:
            raise ValueError(
                "This fit has no path: its partitions were given or enumerated, or scored by "
                "Chib's method, or a rival form left the thesis's far behind, or the graphical "
                "lasso failed at every penalty."
            )
        super().plot_path(ax)

    @cached_property
    def _forms(self) -> pd.Series | None:
        """The probability of each form, unless the model has one, or the draws left it out."""
        data = self.group("constant_data")
        if "form_prior" not in data or not (self.is_fit or "form" in self.posterior):
            return None
        if self.is_fit:
            return self.group("estimates")["form_probability"].to_series()
        names, drawn = data["form_prior"].to_series().index, self.posterior["form"].values.ravel()
        return pd.Series(np.bincount(drawn, minlength=len(names)) / len(drawn), names)

    def _values(self, name: str, forms: list[str]) -> np.ndarray:
        """Return a fit's estimate, or the draws that have one of these forms."""
        group = self.group("estimates") if self.is_fit else self.posterior
        if name not in group:
            return np.empty(0)
        if self.is_fit:
            return group[name].values.ravel()
        names = self.group("constant_data")["form_prior"].to_series().index
        return group[name].values[np.isin(group["form"].values, names.get_indexer(forms))]

    def _members(self, labels: np.ndarray) -> list[list[str]]:
        return [list(self._names[labels == label]) for label in range(labels.max() + 1)]

    @cached_property
    def _names(self) -> np.ndarray:
        return np.array(label_texts(self.items()), object)

    def _partial_correlations(self) -> xr.DataArray:
        """Estimate them with no regard to the groups, and with a ridge where rows are few."""
        constants, items = self.group("constant_data"), self.items()
        scatter = self.observed.values / np.outer(constants["spread"], constants["spread"])
        ridge = np.diag(scatter.diagonal()) * len(scatter) / constants["n"].item()
        precision = np.linalg.inv(scatter + ridge + np.eye(len(scatter)))
        scales, varies = np.sqrt(precision.diagonal()), constants["varies"].values > 0
        partial = np.zeros((len(items), len(items)))
        partial[np.ix_(varies, varies)] = -precision / np.outer(scales, scales)
        return xr.DataArray(partial, [items, items.rename(f"other_{items.name}")])


def _mean(values: np.ndarray) -> float:
    return float(values.mean()) if len(values) else np.nan
