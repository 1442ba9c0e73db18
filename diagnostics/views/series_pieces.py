"""A series' result as pieces along time: its labels, its best lines and its parameters."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..change_sizes import SCALES, Pieces, Scale
from ..series_parts import PIECE_EFFECTS, SeriesParts, least_squares_lines
from ..wording import label_texts, listing
from .base import canonical, positions_of
from .pieces import PartitionView

_DRAWN_LEVELS, _DRAWN_PIECES = 1_000, 400
# With this much memory, a jump is measured from the last value, and not from the line.
_WALKING = 0.96


class SeriesPieces(PartitionView):
    """A change is named by the first point after it.

    Beyond the paper's model, ``fitted`` is the ``trend`` plus any drift, covariates and seasons,
    and ``spread`` the scale of the noise. All are for one trial or unit of exposure.
    """

    size_noun, counted = "pieces", ("changes", 1)

    @cached_property
    def times(self) -> pd.Index:
        """The series' index."""
        return self.observed.get_index(self.observed.dims[0])

    @cached_property
    def edges(self) -> np.ndarray:
        """The base graph's edges, as pairs of positions."""
        positions = np.arange(len(self.times))
        return np.column_stack([positions[:-1], positions[1:]])

    def items(self) -> pd.Index:
        """Return the series' index."""
        return self.times

    def label_indicators(self, values: np.ndarray) -> xr.DataArray:
        """Put each change at the first point after it."""
        return xr.DataArray(values, [self.times[1:]])

    def describe(self, labels: np.ndarray) -> str:
        """List the changes."""
        changes = label_texts(self.times[1:][labels[1:] != labels[:-1]])
        if not changes:
            return "no change"
        return f"change{'s' if len(changes) > 1 else ''} at {listing(changes)}"

    def read_structure(self, structure: Any) -> np.ndarray:
        """Take a label for each point, or a shorter list of the changes."""
        if len(structure) == len(self.times):
            return super().read_structure(structure)
        starts = np.zeros(len(self.times), int)
        starts[positions_of(structure, self.times)] = 1
        return canonical(starts.cumsum())

    @cached_property
    def parts(self) -> SeriesParts:
        """What the model has beyond the paper's."""
        return SeriesParts(self.groups)

    @cached_property
    def rates(self) -> xr.DataArray:
        """The data on the scale of the fit."""
        return self.observed / self.parts.sizes

    @cached_property
    def memory(self) -> float:
        """The share of its last value that the noise keeps, about the best fit and its drift."""
        is_left = self.parts.has("memory") and "drift" not in self.best()
        return float(np.nan_to_num(self.parts.typical("memory"))) if is_left else 0.0

    def drawn_labels(self) -> np.ndarray:
        """Leave out the changes that are within a tolerance."""
        return self.posterior.get("coarse_labels", self.posterior["labels"]).values

    def best_of_draws(self) -> xr.Dataset:
        """Return the line in each piece of the best partition, through the mean of the draws."""
        parts, data = self.parts, self.group("constant_data")
        shapes = "slope", "memory", "variances", "changing correlation", "tolerance"
        if not (
            parts.exist and (parts.has_link or parts.has_background or any(map(parts.has, shapes)))
        ):
            return super().best_of_draws()
        labels, trend = self.best_labels().astype(np.int64), self.posterior["trend"].values
        # Half a drift would be neither the drift nor the memory that may stand in for it.
        is_alike = parts.choices("drift").values == parts.has("drift")
        season = self.mean_values(is_alike).values - trend[is_alike].mean(axis=0)
        agrees = self.draws.ranks == 0 if self.draws.has_clear_mode else self.draws.ranks >= 0
        agrees = agrees & is_alike if (agrees & is_alike).any() else is_alike
        values = trend[agrees].mean(axis=0)
        has_slope = parts.choices("slope").values[agrees].mean() > 0.5
        if parts.has_link:
            # On the mean's scale the season depends on the level, so both come from the same draws.
            season = self.mean_values(agrees).values - values
        spread = np.sqrt(parts.variances(values + season, agrees))
        if parts.has("tolerance"):
            values = np.where(np.isnan(self.rates), values, self.rates.values - season)
        if not (parts.has_link and (has_slope or parts.has_background)) or parts.has("tolerance"):
            table, times = values.reshape(len(labels), -1), data["elapsed"].values * has_slope
            values = least_squares_lines(table, times, labels).reshape(values.shape)
            if not (has_slope or parts.has_background):
                spread = np.sqrt(parts.variances(values, agrees))
        best = {"fitted": values + season, "trend": values, "spread": spread}
        if parts.has("drift"):
            best["drift"] = self.posterior["drift"].values[agrees].mean(axis=0)
        best = {name: self.observed.copy(data=each) for name, each in best.items()}
        for name, each in parts.mean_effects(agrees).items():
            flat = least_squares_lines(each.values.reshape(len(labels), -1), 0.0 * labels, labels)
            best[str(name)] = each.copy(data=flat.reshape(each.shape))
        return xr.Dataset({"labels": self.labelled_partition(labels), **best})

    def band(self) -> np.ndarray | None:
        """Return the 90% band of the fitted values, if the result has one."""
        if self.is_fit and "lower" in self.groups.get("average", ()):
            return np.array([self.average()[end].values for end in ("lower", "upper")])
        return super().band()

    def monitored(self) -> dict[str, np.ndarray]:
        """Add the switches that are in doubt, and the memory if it is likely."""
        names = [f"{switch}_switch" for switch in self.parts.in_doubt]
        names += ["memory"] * bool(self.memory)
        return super().monitored() | {name: self.posterior[name].values for name in names}

    @cached_property
    def parameters(self) -> xr.Dataset:
        """Draws of the last piece, and of what the pieces share, along ``draw``."""
        if self.parts.exist:
            return self.parts.draws
        data, rng = self.group("constant_data"), np.random.default_rng(0)
        if self.is_fit:
            levels, variances = self._last_levels(rng)
            chances = self.groups["noise"]["probability"].values if "tail_prior" in data else [1]
            tails = rng.choice(len(chances), len(levels), p=np.divide(chances, sum(chances)))
        else:
            count = self.draws.ranks.size
            levels = self.drawn_values(slice(-1, None)).values.reshape(count, -1)
            variances = self.posterior["sigma"].values.reshape(count, -1) ** 2
            tails = np.ravel(self.posterior.get("tail_index", 0))
        pairs = {"last_trend": levels, "last_variance": variances + 0 * levels}
        draws = xr.Dataset({name: (("draw", "channel"), each) for name, each in pairs.items()})
        for name in ("tail_share", "tail_weight", "tail_width") if "tail_prior" in data else ():
            draws[name] = "draw", data[f"{name}s"].values[tails]
        return draws

    def _last_levels(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Draw the last level about its mean, as widely as the last piece's length allows."""
        present = np.isfinite(self.observed.values).reshape(len(self.times), -1)
        lengths = [np.sum(labels == labels[-1]) for labels in self.ensemble]
        counts = present[::-1].cumsum(axis=0)[np.subtract(lengths, 1)].clip(1)
        variance = self.group("candidates")["sigma"].values[0] ** 2
        spread = np.sqrt(variance * (self.ensemble.probabilities @ (1 / counts)))
        freedom = max(present.sum(axis=0).min() - self.size_of(self.best_labels()), 1)
        scales = freedom / rng.chisquare(freedom, (_DRAWN_LEVELS, 1))
        last = np.ravel(self.average()["fitted"].values[-1])
        return rng.normal(last, spread * np.sqrt(scales)), variance * scales

    @cached_property
    def _elapsed(self) -> np.ndarray:
        return np.asarray(self.group("constant_data").get("elapsed", range(len(self.times))))

    @cached_property
    def _has_lines(self) -> bool:
        """Whether the best structure has more than the paper's levels."""
        return "trend" in self.best()

    @cached_property
    def _is_coarse(self) -> bool:
        """Whether the best structure, or most draws, leave out changes within a tolerance."""
        return self.parts.has("tolerance") or "segments" in self.best()

    @cached_property
    def _changes(self) -> np.ndarray:
        return np.flatnonzero(np.diff(self.best()["labels"].values)) + 1

    @cached_property
    def _fitted(self) -> np.ndarray:
        return self.best()["fitted"].values.reshape(len(self.times), -1)

    @cached_property
    def scale(self) -> Scale:
        """That of the link, if the likelihood more likely than not has one."""
        of_isotonic = self.group("constant_data").get("link_name", np.array("identity")).item()
        return SCALES[self.parts.link_name if self.parts.has_link else of_isotonic]

    @cached_property
    def varying(self) -> list[Any]:
        """The predictors with an effect in each piece of the best structure. Channels come last."""
        best = self.best()
        names = best["varying"].values.tolist() if "varying_effects" in best else []
        channels = self.observed[self.observed.dims[-1]].values.tolist()
        return names + [f"channel {each}" for each in channels if "piece_coupling" in best]

    def _effects(self, holder: xr.Dataset, shape: tuple[int, ...], prefix: str = "") -> np.ndarray:
        """Join those of the `varying` along a last axis. A setting without them has 0."""
        tables = [np.zeros((*shape, 0))]
        for name in (name for name in PIECE_EFFECTS if name in self.best()):
            own = holder.get(prefix + name.removeprefix(prefix), xr.DataArray(0.0)).fillna(0).values
            size = self.best()[name].shape[-1]
            tables.append(own.reshape(*shape, size) if own.ndim else np.zeros((*shape, size)))
        return np.concatenate(tables, axis=-1)

    @cached_property
    def drawn_pieces(self) -> Pieces | None:
        """Those of the draws, or of the sample that a fit kept, if it did."""
        if self.is_fit:
            kept = self.groups.get("estimates", xr.Dataset())
            if "piece_start" not in kept:
                return None
            is_piece = np.isfinite(starts := kept["piece_start"].values)
            tables = (
                kept[f"piece_{name}"].values for name in ("first", "last", "variance", "walk")
            )
            columns = [each[is_piece].reshape(is_piece.sum(), -1) for each in tables]
            effects = self._effects(kept, (*starts.shape, self._fitted.shape[1]), "piece_")
            return Pieces._make([starts[is_piece].astype(int), *columns, effects[is_piece]])
        posterior, parts, walks = self.posterior, self.parts, xr.DataArray(0.0)
        trend = posterior["trend"] if parts.exist else self.drawn_values()
        variances = posterior.get("piece_variance", 1.0) if parts.has("variances") else 1.0
        if (is_walk := posterior.get("memory", walks) > _WALKING).any():
            walks = is_walk * (self.observed.values - self.drawn_values()).fillna(0)
        if (is_walk := posterior.get("drift_memory", 0 * is_walk) > _WALKING).any():
            walks = walks + is_walk * posterior["drift"]
        walks = walks.transpose(*trend.dims, missing_dims="ignore")
        labels = self.drawn_labels().reshape(-1, len(self.times))
        effects = self._effects(posterior, (len(labels), *self._fitted.shape))
        return Pieces.of(labels, trend, variances, walks, effects)

    def pieces_about_best(self) -> Pieces:
        """Draw the best pieces' parameters about their values, as widely as their lengths allow."""
        best, rng, data = self._pieces, np.random.default_rng(0), self.group("constant_data")
        counts = np.diff(best.starts, append=len(self.times))[:, None]
        if "position" in data:
            rows = np.bincount(data["position"], minlength=len(self.times))
            counts = np.add.reduceat(rows, best.starts).clip(1)[:, None]
        has_slope = (best.firsts != best.lasts).any()
        lingering = (1 + 1e-9 - self.memory) ** -2
        errors = np.sqrt(best.variances * np.minimum(lingering / counts, 1))
        level, tilt, wider = rng.standard_normal((3, _DRAWN_PIECES, *errors.shape))
        ends = [
            self.scale.shifted(end, errors * (level + side * has_slope * 3**0.5 * tilt))
            for end, side in ((best.firsts, -1), (best.lasts, 1))
        ]
        variances = best.variances * np.exp(wider * np.sqrt(2 / counts))
        tables = *ends, variances, best.walks + 0 * wider, best.effects + 0 * wider[..., None]
        return Pieces(np.tile(best.starts, _DRAWN_PIECES), *map(np.concatenate, tables))

    @cached_property
    def _pieces(self) -> Pieces:
        best = self.best()
        trend = best.get("trend", best["fitted"]).values.reshape(len(self.times), -1)
        spread = np.nanstd(self.observed.values.reshape(trend.shape) - trend, axis=0) + 0 * trend
        spread = best["spread"].values.reshape(trend.shape) if self._has_lines else spread
        walks: Any = 0.0
        if self.memory > _WALKING:
            walks = np.nan_to_num(self.observed.values.reshape(trend.shape) - self._fitted)
        elif "drift" in best and self.parts.typical("drift_memory") > _WALKING:
            walks = best["drift"].values.reshape(trend.shape)
        pieces = Pieces.of(
            best["labels"].values[None], trend, 1.0, walks, self._effects(best, trend.shape)
        )
        lengths = np.diff(pieces.starts, append=len(trend))[:, None]
        return pieces._replace(variances=np.add.reduceat(spread**2, pieces.starts) / lengths)
