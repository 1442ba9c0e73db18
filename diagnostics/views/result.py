"""What a result holds, alike for a fit and for draws: its structures, and their values."""

from functools import cached_property

import numpy as np
import xarray as xr

from ..partitions import most_central
from ..structures import BASES, CALIBRATED, DrawnStructures, ScoredStructures


class Result:
    """One result. A structure is a labelling: an integer for each of the model's items."""

    #: What a structure's size counts.
    size_noun: str
    #: Whether the most frequent structure stands for the draws, if it is frequent enough.
    trusts_the_mode = True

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

    @property
    def has_structure(self) -> bool:
        """Whether the result has a best structure."""
        return True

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
    def draws(self) -> DrawnStructures:
        """The structures of a result that holds draws."""
        if not isinstance(self.structures, DrawnStructures):
            raise ValueError("This needs draws, and the result comes from slabwise.fit.")
        return self.structures

    def drawn_labels(self) -> np.ndarray:
        """Return each draw's labelling, with the shape (chain, draw, item)."""
        labels = self.posterior["labels"].values
        return labels.reshape(*labels.shape[:2], -1)

    def size_of(self, labels: np.ndarray) -> int:
        """Return the size of a structure."""
        return int(labels.max()) + 1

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

    @property
    def marginal_basis(self) -> str:
        """What the probabilities of the structure's parts are, as a key of ``BASES``."""
        marginals = self.groups.get("marginals")
        return self.ensemble.basis if marginals is None else marginals.attrs["basis"]

    def best(self) -> xr.Dataset:
        """Return the best structure with its fitted values."""
        return self.group("best") if self.is_fit else self._best_of_draws

    @cached_property
    def _best_of_draws(self) -> xr.Dataset:
        return self.best_of_draws()

    def best_of_draws(self) -> xr.Dataset:
        """Return the structure that best summarises the draws, with its fitted values."""
        raise ValueError(f"The best structure of {self.builder} comes from slabwise.fit.")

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

    def average_of_draws(self) -> xr.Dataset:
        """Return the fitted values averaged over the draws."""
        raise ValueError(f"The posterior mean of {self.builder} comes from slabwise.fit.")
