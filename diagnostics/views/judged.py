"""What `check` asks of a result."""

from collections.abc import Iterator
from functools import cached_property
from typing import ClassVar

import numpy as np

from ..criticism.guards import no_gaps, soft_borders
from ..criticism.leftovers import Leftovers
from ..criticism.misfits import Misfit
from ..noise import Departure, heavy_tails
from .result import Result

_FEWEST_JUDGED, _FEWEST_PARTS_JUDGED = 30, 20


class Judged(Result):
    """A result with its residuals, the misfits that need none, and the remedies."""

    #: How many leading axes of the data count observations, and not the values of one.
    observation_axes = 1
    #: What to try against each misfit, where that is the model's own.
    remedies: ClassVar[dict[str, str]] = {}
    #: A structure with this many parts for each observation has stopped summarising them.
    largest_share = 1 / 3
    #: Whether the parts share out the observations. They should then not outnumber their members.
    has_members = True
    #: Whether patterns in the residuals count against the model.
    judges_residuals = True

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

    @cached_property
    def examined(self) -> Leftovers | None:
        """The residuals, if patterns in them count against the model."""
        return self.leftovers() if self.judges_residuals else None

    def departures(self) -> list[Departure]:
        """Return the departures from the paper's model that were weighed."""
        return heavy_tails(self)

    def excused(self) -> set[str]:
        """Name the patterns in the residuals that the model allows for."""
        return set()

    def remedy(self, misfit: str) -> str:
        """Say what to try against a misfit."""
        if misfit in self.remedies:
            return self.remedies[misfit]
        if misfit == "tails":
            return 'Try likelihood="student".'
        if (
            misfit in ("skew", "spread", "unevenness")
            and (least := float(self.observed.min())) >= 0
        ):
            return f"Try the {'logarithm or the ' * (least > 0)}root of the values."
        return "Read the answer as a summary only."

    def plain_misfits(self) -> Iterator[Misfit]:
        """Yield the misfits that need no residuals: of the structure's size, or of the values."""
        n_items = int(np.prod(self.observed.shape[: self.observation_axes]))
        size = self.size_of(self.best_labels())
        finding = f"There are {size:,} {self.size_noun} for {n_items:,} observations"
        is_gross = size > self.largest_share * n_items
        is_fine = self.has_members and size > 2 * np.sqrt(n_items)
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

    def without_misfits(self) -> str:
        """Say what it means that no misfit was found."""
        if self.examined is not None:
            return "No misfit to the data was found."
        return "No misfit was found in the structure. Residuals were not examined."

    def monitored(self) -> dict[str, np.ndarray]:
        """Return the (chain, draw) arrays that `check` judges. None may depend on labelling."""
        quantities = {f"number of {self.size_noun}": self.draws.sizes[self.draws.ranks]}
        if "sigma" in self.posterior:
            sigma = self.posterior["sigma"].values
            quantities["sigma"] = sigma.reshape(*sigma.shape[:2], -1).mean(axis=2)
        return quantities
