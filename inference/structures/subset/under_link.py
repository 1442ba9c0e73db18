"""Subsets under a link."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...composed.stand_ins import EffectsChain, Rest
from ...composed.subset_moves import EffectPrior
from ...core.candidates import Candidate, Candidates
from ...core.work import Work
from ...likelihoods.laplace import Solved
from ...likelihoods.structures import State, UnderLink
from .solver import Subsets
from .values import Values

# Each score takes several passes over the rows, and a run finds the rivals that a search leaves.
_BUDGET = 32
# The chain takes an exact zero for an effect that is out.
_ALMOST_ZERO = 1e-300


@dataclass(frozen=True, eq=False)
class SubsetsUnderLink(UnderLink):
    """``normal`` has the predictors, the background and the prior, with noise of variance 1."""

    normal: Any

    @property
    def nothing(self) -> np.ndarray:
        return self.normal.nothing

    def starts(self, candidates: Candidates, work: Work) -> tuple[list[Candidate], int]:
        shifted = candidates.visit(self.normal.shifted, "search")
        return [candidates.best, shifted], _BUDGET

    def on_working_data(self, targets: np.ndarray, weights: np.ndarray) -> Subsets:
        response = targets[:, None] - self.normal.predictors.origin
        rows = replace(self.normal.rows, response=response, short_lived=not self.normal.delta)
        return replace(self.normal, rows=rows.reweighted(weights))

    def solved(self, labels: np.ndarray, targets: np.ndarray, weights: np.ndarray) -> Solved:
        working = self.on_working_data(targets, weights)
        places = working.present(labels)
        design = self._values.columns[places].T
        rows = replace(working.rows, design=design, short_lived=False)
        log_evidence, estimates, _ = replace(working, rows=rows).evidence(labels[places])
        effects = estimates.all_effects(len(places))
        of_background = rows.background_effects(effects)
        linear = (working.predictors.origin + rows.fitted(effects, of_background))[:, 0]

        values = np.append(np.zeros(len(labels)), of_background)
        values[places] = effects[:, 0]
        # The mean of an effect that is in may lie between the two halves of its slab.
        is_in = np.append(labels, np.ones(len(of_background))) > 0
        least = np.append(labels * working.delta * (1 + 1e-9), 0 * of_background) + _ALMOST_ZERO
        values[is_in] = np.copysign(np.maximum(np.abs(values), least), values)[is_in]
        log_evidence += rows.count * np.log(2 * np.pi) / 2
        return Solved(linear, log_evidence, int(is_in.sum()), (values, estimates.slab_variance))

    def prior_and_size(self, labels: np.ndarray) -> tuple[float, int]:
        return self.normal.terms.log_prior(labels), int(labels.sum())

    def linear(self, values: np.ndarray) -> np.ndarray:
        return self.normal.predictors.origin + self._values.linear(values)

    def labels(self, values: np.ndarray) -> np.ndarray:
        return self._values.labels(values)

    def new_chain(self) -> EffectsChain:
        return _Chain(self.normal, self._values)

    def rest(self, dispersion: float) -> Rest:
        likelihood, linear, columns = self.likelihood, self.linear, self._values.columns

        def curvature(values: np.ndarray) -> np.ndarray:
            scaled = columns * np.sqrt(likelihood.weights(linear(values), dispersion))
            return scaled @ scaled.T

        return Rest(
            lambda values: float(likelihood.terms(linear(values), dispersion).sum()),
            lambda values: columns @ likelihood.slopes(linear(values), dispersion),
            curvature,
        )

    def log_density(self, values: np.ndarray) -> tuple[Any, int]:
        return self._values.slab_density(values)

    def parameters(self, values: np.ndarray) -> dict[str, Any]:
        found = self.normal.predictors.parameters(*self._values.split(values))
        return {name: each if name == "bends" else each[..., 0] for name, each in found.items()}

    def variables(self, values: np.ndarray, rng: np.random.Generator) -> dict[str, Any]:
        labels, parts = self.labels(values), self._values.split(values)
        rate = self.normal.terms.draw_rate(labels, rng)
        return self.normal.predictors.variables(labels, *parts) | {"inclusion_rate": rate}

    def scaled_variables(self, state: State, rng: np.random.Generator) -> dict[str, Any]:
        parts, predictors = self._values.split(state.values), self.normal.predictors
        return predictors.scaled_variables(*parts, np.eye(1), state.slab_variance, rng)

    def labels_at(self, point: dict[str, np.ndarray]) -> np.ndarray | None:
        labels = self.normal.predictors.labels_at(point)
        return labels if 0 < labels.sum() < self.normal.predictors.selectable.sum() else None

    @cached_property
    def _values(self) -> Values:
        return Values(self.normal)


class _Chain(EffectsChain):
    """Also draws the variances of group intercepts."""

    def __init__(self, normal: Any, values: Values) -> None:
        self._normal, self._values, self._background = normal, values, normal.rows.background
        super().__init__(normal.terms, self._prior_of)

    def advance(
        self, values: np.ndarray, spread: float, rest: Rest, rng: np.random.Generator, tune: bool
    ) -> np.ndarray:
        if len(groupings := self._normal.predictors.groupings):
            variances = groupings.draw(values[-len(groupings.numbers) :, None], rng)
            self._background = groupings.applied(self._background, variances)
        return super().advance(values, spread, rest, rng, tune)

    def _prior_of(self, spread: float) -> EffectPrior:
        return self._values.prior(spread, self._background.precisions**-0.5)
