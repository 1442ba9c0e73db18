"""What a regression assumed of its noise and its lines, and what `check` holds against it."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from ..bends import KINDS
from ..criticism.guards import copied_rows
from ..criticism.leftovers import Leftovers
from ..criticism.misfits import Misfit
from ..links import Link
from ..noise import Departure
from ..switches import probability_on
from ..wording import label_texts, listing
from .subsets import SubsetView

# A count with this share of negative fits is worth a remark, and with twice as many a warning.
_IMPOSSIBLE_SHARE = 0.05
# Noise that grows with the mean keeps about this share of σ where a straight line would reach 0.
_LEAST_SPREAD = 0.2


class JudgedSubsetView(SubsetView):
    """Adds the departures, the residuals and the misfits."""

    remedies: ClassVar[dict[str, str]] = {
        "curvature": "Add squares or products of the predictors, or transform the response.",
        "two values": 'Try likelihood="bernoulli".',
        "impossible values": 'Try likelihood="poisson" or likelihood="negative_binomial".',
    }

    def departures(self) -> list[Departure]:
        """Add the skew, the memory and each kind of bend, if the model may have them."""
        found, data = super().departures(), self.group("constant_data")
        if (chance := probability_on(self.groups, "skew")) is not None:
            found.append(Departure("skew", chance, self.skew[0], "in skewness", 1.0, []))
        if "memory_prior" in data:
            found.append(Departure("memory", *self._memory, "as autocorrelation", 1.0, []))
        if self.bends:
            rows = self.observed.get_index(self.observed.dims[0])
            chances, shifted = (
                self.bends.probabilities(),
                rows[self.bends.shifted(data["X"].values)],
            )
        elif "bends" in self.groups:
            chances, shifted = self.groups["bends"]["probability"].values, []
        else:
            return found
        kinds: Any = zip(
            KINDS, chances, data["bend_table"].values.T, ([], [], shifted), strict=False
        )
        return found + [
            Departure(kind, float(chance), np.nan, "", 1.0, list(where))
            for kind, chance, counts, where in kinds
            if counts.any()
        ]

    @cached_property
    def skew(self) -> tuple[float, float]:
        """If the noise is skewed, by how much, and the slope of its deviation in the mean."""
        drawn: Any = self.groups.get("estimates" if self.is_fit else "posterior", {})
        if "skew_switch" not in drawn or not (choices := drawn["skew_switch"].values).any():
            return np.nan, np.nan
        skewness, _, odds = drawn["skew_shape"].values[choices > 0].T
        skewness = skewness * (3 - 2 * choices[choices > 0])
        return float(skewness.mean()), float((skewness / 2 * odds / (1 + odds)).mean())

    @property
    def is_skewed(self) -> bool:
        """Whether that is more likely than not."""
        return (probability_on(self.groups, "skew") or 0) > 0.5

    def excused(self) -> set[str]:
        """Skewed noise need not look normal."""
        return {"skew", "tails", "spread"} if self.is_skewed else super().excused()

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
        """Where the noise has memory, return its innovations. Undo any growth with the mean."""
        values, rows = super().residuals(), self.observed.get_index(self.observed.dims[0])
        if "memory_prior" in self.group("constant_data") and self._memory[0] > 0.5:
            is_timed = rows.dtype.kind == "M" and rows.is_unique
            order, memory = rows.argsort() if is_timed else np.arange(len(rows)), self._memory[1]
            values[order[1:]] -= memory * values[order[:-1]]
            values[order[0]] *= np.sqrt(1 - memory**2)
        if self.is_skewed:
            rises = self.best()["fitted"].values - self.group("constant_data")["skew_centre"].item()
            spreads = 1 + self.skew[1] * rises / float(self.parameters["sigma"].mean())
            values /= np.hypot(spreads, _LEAST_SPREAD)[:, None]
        return values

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
        has_event, has_other = y > 0, y < link.sizes if link.is_bounded else link.sizes > 0
        if link.knots is not None:
            has_event, has_other = link.sizes > 0, np.ones(len(y), bool)
        events, others = columns[has_event], columns[has_other]
        is_above, is_below = events.min(0) >= others.max(0), events.max(0) <= others.min(0)
        if chosen.any() and (parts := is_above | is_below).any():
            names = listing(label_texts(self.columns[chosen][parts[:-1]])) or "the fit"
            message = (
                f"There is separation by {names}: on one side every row has the same outcome, so "
                "only the prior keeps the effect finite. Trust its sign, and not its size."
            )
            yield Misfit("separation", True, message)
