"""What a series' result says of its noise, and what its residuals hold against it."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ..criticism.leftovers import Leftovers
from ..criticism.misfits import Misfit
from ..criticism.rivals import MANY_STAIRS, is_a_staircase, is_cut_by_memory
from ..noise import Departure, heavy_tails, outliers
from ..series_parts import mixed, whitened
from .series_pieces import SeriesPieces

# Two values that alternate more often than this are outcomes, and no clean steps.
_MOST_CLEAN_STEPS = 12
_CURES = {
    "memory": ("memory", "drift", "season"),
    "drift": ("slope", "drift"),
    "size": ("slope", "memory", "drift"),
    "repeats": ("season",),
    "borders": ("slope", "drift"),
    "skew": ("skew",),
    "spread": ("variances",),
}


class SeriesNoise(SeriesPieces):
    """The residuals, the misfits and the departures."""

    remedies: ClassVar[dict[str, str]] = {"two values": 'Try likelihood="bernoulli".'}

    def residuals(self) -> np.ndarray:
        """Remove the memory, and bring the pieces to one scale. A piece's first value has none."""
        if not self._has_lines:
            return super().residuals()
        best, memory = self.best(), self.memory
        fitted = (self.average() if self._is_coarse else best)["fitted"].values
        if self.parts.has_link:
            return self.parts.quantile_residuals(self.observed.values, fitted).reshape(
                len(fitted), -1
            )
        table = (self.observed.values - fitted).reshape(len(self.times), -1)
        if memory:
            table = whitened(table, self.group("constant_data")["elapsed"].values, memory)
            pieces = best.get("segments", best["labels"]).values
            table[np.diff(pieces, prepend=-1) > 0] = np.nan
        spread = best["spread"].values.reshape(table.shape)
        return table * np.median(spread, axis=0) / spread

    def excused(self) -> set[str]:
        """Excuse counts and rounded values from being normal, and drift within a tolerance."""
        parts, names = self.parts, {"skew"} if self.parts.has("skew") else set()
        if parts.has_link or parts.has("rounding"):
            names |= {"tails", "skew", "spread", "two values"}
        return names | ({"drift", "spread"} if self._is_coarse else set())

    def remedy(self, misfit: str) -> str:
        """Offer the parts that the model lacks, and that its likelihood takes."""
        if misfit in self.remedies or misfit not in _CURES:
            return super().remedy(misfit)
        parts = self.parts
        ruled_out = {"memory", "variances", "skew"} if parts.has_link else set()
        ruled_out |= {"memory", "drift"} if parts.has("memory") or parts.has("drift") else set()
        if cures := [
            f"{e}=True" for e in _CURES[misfit] if e not in ruled_out and not parts.has(e)
        ]:
            return f"Try {' or '.join(cures)}."
        if misfit in ("skew", "spread"):
            return super().remedy(misfit)
        return "Set a wider tolerance, to keep only large changes."

    def leftovers(self) -> Leftovers | None:
        """Add each point's position."""
        flat = super().leftovers()
        return flat and replace(flat, places=np.arange(len(self.times))[:, None])

    def decorrelated(self, leftovers: Leftovers) -> Leftovers:
        """Leave of each channel what those before it do not explain."""
        if not self.parts.has("correlated channels"):
            return leftovers
        apart = partial(mixed, np.linalg.inv(self.parts.mixing))
        return replace(leftovers, values=apart(leftovers.values), fitted=apart(leftovers.fitted))

    def lone_outliers(self, labels: np.ndarray, fitted: np.ndarray) -> np.ndarray:
        """Find the points from which the level goes straight back, which changes seldom do."""
        if self._has_lines:
            return np.zeros((2, 0), int)  # The residuals are not the data less the fit.
        lone = self._changes[:-1][np.diff(self._changes) == 1]
        before, own, after = (fitted[lone + step] for step in (-1, 0, 1))
        lone = lone[4 * np.abs(after - before).sum(axis=1) < np.abs(own - before).sum(axis=1)]
        return np.array([lone, lone - 1])

    def plain_misfits(self) -> Iterator[Misfit]:
        """Two values are fine as a few clean steps."""
        yield from super().plain_misfits()
        flips = np.abs(np.diff(self.observed.values[:10_000], axis=0)) > 0
        is_rough = flips.sum() > min(len(self._changes), _MOST_CLEAN_STEPS)
        if is_rough and "two values" not in self.excused():
            yield from self.two_values()
        steps = self.rates.values.reshape(self._fitted.shape), self._fitted, len(self._changes)
        finding = f"as well as these {len(self._changes):,} changes"
        is_flat = "drift" not in self.excused() and not self._has_lines
        if is_flat and is_a_staircase(*steps):
            message = f"A smooth curve fits {finding}, so a gradual change is cut into steps."
            is_gross = len(self._changes) >= MANY_STAIRS
            yield Misfit("drift", is_gross, f"{message} {self.remedy('drift')}")
        if is_cut_by_memory(*steps, has_memory=self.parts.has("memory") or self.parts.has("drift")):
            message = f"The last value predicts {finding}, so memory is cut into steps."
            yield Misfit("memory", True, f"{message} {self.remedy('memory')}")

    def departures(self) -> list[Departure]:
        """Return any Student's t, the model's switches, its rounding and its tolerance."""
        found = heavy_tails(self)
        for name, chance in self.parts.probabilities.items():
            size, unit = self._size_of(name)
            where = outliers(self).tolist() if name == "heavy tails" and chance > 0.5 else []
            found.append(
                Departure(name, chance, float(size), unit * (not np.isnan(size)), 1.0, where)
            )
        return found

    def _size_of(self, departure: str) -> tuple[Any, str]:
        """Return the size of a departure, which is NaN if the result shows none, and its unit."""
        parts, typical = self.parts, self.parts.typical
        match departure:
            case "slope" if self._has_lines:
                slopes = self._pieces.slopes(self._elapsed, self.scale)
                return np.abs(slopes).max() or np.nan, "a step, at its steepest"
            case "drift":
                unit = "on the link's scale" if parts.has_link else "noise deviations"
                return typical("drift_variance") ** 0.5, f"{unit} a step"
            case "second season":
                return typical("season_period_2"), "steps"
            case "memory":
                return np.nan if parts.has("drift") else typical("memory"), "of the last residual"
            case "season":
                return typical("season_period"), "steps"
            case "variances" if self._has_lines and not parts.has_link:
                variances = self._pieces.variances
                ratio = (variances.max(axis=0) / variances.min(axis=0)).max()
                return ratio if ratio > 1 + 1e-9 else np.nan, "times from least to most"
            case "heavy tails":
                # Each width is three times the last, and holds the share tail_decay of its values.
                return -np.log(typical("tail_decay")) / np.log(3), "degrees of freedom"
            case "skew" if self._has_lines:
                spread = self.best()["spread"].median()
                return typical("skew") / spread, "noise deviations for each of width"
            case "channel scales" if parts.has(departure):
                holder = (
                    self.group("candidates").head(candidate=1) if self.is_fit else self.posterior
                )
                sigma = holder["sigma"].mean(holder["sigma"].dims[:-1])
                return sigma.max() / sigma.min(), "times from least to most"
            case "correlated channels" if parts.has(departure):
                correlations = pd.DataFrame(self.residuals()).corr().to_numpy()
                return np.nanmax(np.abs(np.tril(correlations, -1))), "at its strongest"
            case "overdispersion":
                return typical("dispersion"), "of the squared rate"
            case "rounding":
                return typical("resolution"), "apart"
            case "tolerance":
                return typical("tolerance"), "or less"
        return np.nan, ""
