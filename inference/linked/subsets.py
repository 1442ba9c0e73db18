"""Subsets of predictors. The values are the free effects, the forced ones, and then the level."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import betaln

from ..composed.stand_ins import EffectsChain, Rest
from ..core.model_reader import ModelReader
from .problem import Basis, Newton, Problem, State

# Each step of a climb tries so many of the most promising terms to add, and to drop.
_N_TRIED = 2


class Subsets(Problem):
    """A structure is a 1 for each of the user's predictors that is in."""

    def __init__(self, reader: ModelReader) -> None:
        fixed = ["forced_effects"] * reader.has("forced_effects")
        super().__init__(reader, ["effects", *fixed, "level"], ["coefficients", "intercept"])
        coords, X = reader.model.coords, reader.data("X")
        self._free = np.array(coords["selectable"], int)
        self._forced = np.array(coords.get("forced_predictor", ()), int)
        self._places = np.concatenate([self._free, self._forced])
        self._means, self._scales = (
            reader.data("predictor_mean"),
            reader.positive("predictor_scale"),
        )
        if X.shape != (len(self.response.y), len(self._scales)):
            raise reader.refusal(f"'X' has shape {X.shape}, which does not suit 'y' or the prior")
        for name, places in (("eligible", self._places), ("forced", self._forced)):
            if not np.array_equal(np.flatnonzero(reader.data(name)), np.sort(places)):
                raise reader.refusal(f"{name!r} was set to other predictors")
        self.rows = np.vstack([((X - self._means) / self._scales).T[self._places], np.ones(len(X))])
        self.delta = float(reader.data("delta")) if reader.has("delta") else 0.0
        self._terms = reader.model["effects"].owner.inputs[-1].data
        self._counts = [float(reader.positive(f"{each}_prior_count")) for each in ("kept", "cut")]
        if self.delta < 0 or (self.delta and self._terms.max() < len(self._terms) - 1):
            raise reader.refusal(f"'delta' was set to {self.delta:g}")
        of_forced = np.full(len(self._forced), reader.positive("forced_sigma") if fixed else 0.0)
        self.fixed_scales = np.append(of_forced, reader.positive("level_sigma"))

    @property
    def is_scored(self) -> bool:
        """Above δ = 0 the prior is not normal."""
        return not self.delta

    def new_chain(self) -> EffectsChain:
        return EffectsChain(self.delta, self._counts, self._terms, self.fixed_scales)

    def linear(self, values: np.ndarray) -> np.ndarray:
        is_sparse = np.count_nonzero(values) < len(values) / 4
        present = np.flatnonzero(values) if is_sparse else slice(None)
        return self.overall + values[present] @ self.rows[present]

    def rest(self, dispersion: float) -> Rest:
        density, slopes, _ = super().rest(dispersion)

        def curvature(values: np.ndarray) -> np.ndarray:
            scaled = self.rows * np.sqrt(self.response.weights(self.linear(values), dispersion))
            return scaled @ scaled.T

        return Rest(density, lambda values: self.rows @ slopes(values), curvature)

    def labels(self, values: np.ndarray) -> np.ndarray:
        return self._labels_of(np.abs(values[: len(self._free)]) > self.delta)

    def size(self, labels: np.ndarray) -> int:
        return int(labels.sum())

    def log_prior(self, labels: np.ndarray) -> float:
        (kept, cut), n_in = self._counts, len(np.unique(self._terms[labels[self._free] > 0]))
        return float(betaln(kept + self._terms.max() + 1 - n_in, cut + n_in) - betaln(kept, cut))

    def log_density(self, values: np.ndarray) -> Any:
        beyond = (np.abs(values[: len(self._free)]) - self.delta).clip(0)
        count, squares = np.count_nonzero(beyond), float(beyond @ beyond)
        return lambda logs: -count * logs - squares * np.exp(-2 * logs) / 2, count

    def basis(self, labels: np.ndarray) -> Basis:
        return _Columns(self, np.flatnonzero(labels[self._free]))

    def nothing(self) -> np.ndarray:
        values = np.full(len(self.rows), 1e-9 * self.fixed_scales[-1])
        values[: len(self._free)] = 0
        return values

    def neighbours(self, labels: np.ndarray, state: State) -> Iterator[np.ndarray]:
        """Add the terms with the highest score statistics, and drop the weakest."""
        linear, is_in = self.linear(state.values), labels[self._free] > 0
        weights, free = self.response.weights(linear, state.dispersion), self.rows[: len(is_in)]
        held = self.rows[state.values != 0] * weights
        overlaps = held @ free.T
        inner = held @ self.rows[state.values != 0].T + np.eye(len(held)) / state.spread**2
        own = np.einsum("ij,ij,j->i", free, free, weights)
        left = own - (overlaps * np.linalg.solve(inner, overlaps)).sum(axis=0) + 1 / state.spread**2
        gains = (free @ self.response.slopes(linear, state.dispersion)) ** 2 / left
        losses = np.zeros(len(is_in))
        variances = np.linalg.inv(inner).diagonal()[: is_in.sum()]
        losses[is_in] = state.values[: len(is_in)][is_in] ** 2 / variances
        promise = np.bincount(self._terms, np.where(is_in, -losses, gains))
        holds = np.bincount(self._terms, is_in) > 0
        for side in (np.flatnonzero(~holds), np.flatnonzero(holds)):
            for term in side[np.argsort(-promise[side], kind="stable")[:_N_TRIED]]:
                yield self._labels_of(is_in ^ (self._terms == term))

    def consensus(self, chances: np.ndarray) -> np.ndarray:
        return self._labels_of(chances[: len(self._free)] > 0.5)

    def variables(self, values: np.ndarray) -> dict[str, Any]:
        free, forced, level = np.split(values, [len(self._free), -1])
        return {"effects": free, "forced_effects": forced, "level": self.overall + level[0]}

    def values_at(self, point: dict[str, np.ndarray]) -> np.ndarray:
        forced = point.get("forced_effects", np.empty(0))
        values = np.r_[point["effects"], forced, point["level"] - self.overall]
        return np.where(values == 0, self.nothing(), values)

    def coefficients(self, values: np.ndarray) -> dict[str, Any]:
        coefficients = np.zeros(len(self._scales))
        coefficients[self._places] = values[:-1] / self._scales[self._places]
        intercept = self.overall + values[-1] - self._means @ coefficients
        return {"coefficients": coefficients, "intercept": intercept}

    def _labels_of(self, is_in: np.ndarray) -> np.ndarray:
        labels = np.zeros(len(self._scales), np.int64)
        labels[self._free], labels[self._forced] = is_in, 1
        return labels


class _Columns(Basis):
    def __init__(self, problem: Subsets, chosen: np.ndarray) -> None:
        self._problem, self._count, size = problem, len(chosen), len(problem.rows)
        self._places = np.append(chosen, np.arange(size - len(problem.fixed_scales), size))
        self._rows = problem.rows[self._places]

    def parameters(self, values: np.ndarray) -> np.ndarray:
        return values[self._places]

    def values(self, parameters: np.ndarray) -> np.ndarray:
        values = np.zeros(len(self._problem.rows))
        # The chain takes an exact zero for an effect that is out.
        values[self._places] = np.where(parameters == 0, 1e-300, parameters)
        return values

    def linear(self, parameters: np.ndarray) -> np.ndarray:
        return self._problem.overall + parameters @ self._rows

    def penalty(self, parameters: np.ndarray, spread: float) -> float:
        return float(parameters**2 @ self._precisions(spread) / 2)

    def newton(self, parameters: np.ndarray, slopes: Any, weights: Any, spread: float) -> Newton:
        precisions = self._precisions(spread)
        curvature = (self._rows * weights) @ self._rows.T + np.diag(precisions)
        covariance = np.linalg.inv(curvature)
        log_volume = (np.log(precisions).sum() - np.linalg.slogdet(curvature)[1]) / 2
        step = covariance @ (self._rows @ slopes - precisions * parameters)
        return Newton(step, log_volume, covariance.diagonal())

    def scatter(self, parameters: np.ndarray, variances: np.ndarray) -> tuple[int, float, float]:
        free = parameters[: self._count]
        return self._count, float(free @ free), float(variances[: self._count].sum())

    def _precisions(self, spread: float) -> np.ndarray:
        return np.append(np.full(self._count, spread), self._problem.fixed_scales) ** -2.0
