"""The curves and interactions that a solver weighs: the most promising that the model has."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import betaln

from ....models.bends import (
    EMPTY,
    FIELDS,
    IS_PARTNER,
    KINDS,
    N_SLOTS,
    bends_at,
    features,
    standardised,
)
from ...backgrounds.linear import unscaled
from ...core.model_reader import ModelReader

# Besides the predictors that are in, so many more get their kinks and their pairs looked at.
_MORE_PARENTS = 40


@dataclass(frozen=True, eq=False)
class Bends:
    """Some features, by their kind and then by their position among all of that kind.

    ``fields`` describe them, and ``means`` are those of their columns. A kind's rate is
    Beta(count, total / 2), where ``totals`` count all its features. A chain may seldom try those
    that a screen has not said ``are_likely``.
    """

    kinds: np.ndarray
    positions: np.ndarray
    fields: np.ndarray
    means: np.ndarray
    counts: np.ndarray
    totals: np.ndarray
    are_likely: bool = True

    @property
    def log_priors(self) -> tuple[np.ndarray, ...]:
        """For each kind, that of a subset with 0, 1, ... all of the features here."""
        tables = []
        for kind, (count, total) in enumerate(zip(self.counts, self.totals, strict=True)):
            sizes, others = np.arange(np.count_nonzero(self.kinds == kind) + 1), max(total, 1) / 2
            logs = betaln(count + sizes, others + total - sizes) - betaln(count, others)
            tables.append(np.where(sizes < N_SLOTS, logs, -np.inf))
        return tuple(tables)

    def parameters(self, effects: np.ndarray) -> dict[str, np.ndarray]:
        """Put the features that have an effect into the model's slots."""
        size = len(KINDS) * N_SLOTS
        bends, in_slots = np.full((size, len(FIELDS)), EMPTY), np.zeros((size, effects.shape[1]))
        for kind, chosen in self._chosen(effects):
            slots = kind * N_SLOTS + np.arange(len(chosen))
            bends[slots], in_slots[slots] = self.fields[chosen], effects[chosen]
        return {"bends": bends, "bend_effects": in_slots}

    def variables(self, effects: np.ndarray, root: np.ndarray, rng: np.random.Generator) -> Any:
        """Draw the model's free variables, given the effects and the root of their covariance."""
        in_kinds = np.bincount(self.kinds[effects.any(axis=1)], minlength=len(KINDS))
        left_out = np.maximum(self.totals, 1) / 2 + self.totals - in_kinds
        rates = rng.beta(self.counts + in_kinds, left_out).clip(1e-200, 1 - 1e-16)
        hazards, gaps = -np.log1p(-rates), rng.standard_exponential((len(KINDS), N_SLOTS))
        gaps[:, 0] += hazards * self.totals * (in_kinds == 0)
        sizes = rng.standard_normal((len(root), len(KINDS) * N_SLOTS))
        for kind, chosen in self._chosen(effects):
            skipped = np.diff(self.positions[chosen], prepend=-1, append=self.totals[kind]) - 1
            gaps[kind, : len(chosen)] = -np.log1p(-rates[kind] * rng.random(len(chosen)))
            gaps[kind, : len(chosen) + 1] += hazards[kind] * skipped
            sizes[:, kind * N_SLOTS + np.arange(len(chosen))] = unscaled(effects[chosen], root, rng)
        return {"bend_rate": rates, "bend_gaps": gaps, "bend_sizes": sizes}

    def _chosen(self, effects: np.ndarray) -> list[tuple[int, np.ndarray]]:
        """List each kind that has features in, with those."""
        chosen = np.flatnonzero(effects.any(axis=1))
        kinds = self.kinds[chosen]
        return [(kind, chosen[kinds == kind][:N_SLOTS]) for kind in sorted(set(kinds.tolist()))]


class Screen:
    """Ranks the features by how well each alone fits some weighted residuals.

    Every square is looked at. Kinks and pairs need a parent: a column that ``is_in``, or one of
    those whose squares fit best. So the cost follows the predictors that are in. The most extreme
    rows are always kept, since a fit that they have bent leaves them no residual.
    """

    def __init__(
        self, reader: ModelReader, residuals: np.ndarray, weights: np.ndarray, is_in: np.ndarray
    ) -> None:
        self._X, self._table = X, table = reader.data("X"), reader.data("bend_table")
        self._counts, self._weights = reader.positive("bend_prior_count"), weights
        self._pulls = weights[:, None] * (residuals - weights @ residuals / weights.sum())
        counts = table[:, : len(KINDS)].astype(int)
        self._starts, z = counts.cumsum(axis=0) - counts, standardised(X, table)
        squares = z**2
        of_squares = self._promise(squares)
        may_bend = table[:, 0] + table[:, IS_PARTNER] > 0
        order = np.argsort(-np.where(is_in, np.inf, of_squares), kind="stable")
        parents = order[may_bend[order]][: np.count_nonzero(is_in & may_bend) + _MORE_PARENTS]

        curved = counts[:, 0] > 0
        found = [(0, self._starts[curved, 0], of_squares[curved])]
        for parent in parents[counts[parents, 0] > 1]:
            kinks = self._starts[parent, 0] + np.arange(1, counts[parent, 0])
            found.append((0, kinks, self._promise(features(X, table, bends_at(table, 0, kinks)))))
        found.append((1, *self._pairs(z, squares, parents, counts[:, 1])))
        kinds = np.concatenate([np.full(len(at), kind) for kind, at, _ in found])
        positions, promises = (np.concatenate([each[part] for each in found]) for part in (1, 2))
        self._found = kinds, positions, promises
        distances = bends_at(table, 2, np.arange(counts[:, 2].sum()))[:, -1]
        self._shifts = np.argsort(-distances, kind="stable")[: N_SLOTS - 1]

    def best(self, count: int) -> tuple[Bends, np.ndarray]:
        """Return so many of the most promising, and their centred columns."""
        kinds, positions, promises = self._found
        top = np.argpartition(-promises, count)[:count] if count < len(kinds) else slice(None)
        kept = np.hstack([[kinds[top], positions[top]], [2 + 0 * self._shifts, self._shifts]])
        (kinds, positions), table = np.unique(kept, axis=1).astype(int), self._table
        fields = np.vstack([bends_at(table, k, positions[kinds == k]) for k in range(len(KINDS))])
        columns, totals = features(self._X, table, fields), table[:, : len(KINDS)].sum(axis=0)
        means = columns.mean(axis=0)
        return Bends(kinds, positions, fields, means, self._counts, totals), columns - means

    def _promise(self, columns: np.ndarray) -> np.ndarray:
        pulls = ((self._pulls.T @ columns) ** 2).sum(axis=0)
        return self._ratio(pulls, self._weights @ columns, self._weights @ columns**2)

    def _ratio(self, pulls: np.ndarray, sums: np.ndarray, squares: np.ndarray) -> np.ndarray:
        spreads = (squares - sums**2 / self._weights.sum()).clip(0)
        return np.asarray(pulls / (spreads + self._weights.mean()))

    def _pairs(
        self, z: np.ndarray, squares: np.ndarray, parents: np.ndarray, counts: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the position and the promise of each pair that has a parent."""
        is_partner, own = self._table[:, IS_PARTNER] > 0, z[:, parents].T
        pulls: Any = sum(((own * each) @ z) ** 2 for each in self._pulls.T)
        promise = self._ratio(pulls, own * self._weights @ z, own**2 * self._weights @ squares)
        columns, ranks = np.arange(len(counts)), is_partner.cumsum() - 1
        later, earlier = (pick(parents[:, None], columns) for pick in (np.maximum, np.minimum))
        is_twice = np.isin(columns, parents) & (columns > parents[:, None])
        is_pair = is_partner[earlier] & (ranks[earlier] < counts[later]) & ~is_twice
        return (self._starts[later, 1] + ranks[earlier])[is_pair], promise[is_pair]


def with_bends(subsets: Any, bends: Bends, columns: np.ndarray) -> Any:
    """Add features as the last terms."""
    rows, bounds = subsets.rows, subsets.terms.bounds
    bounds = np.append(bounds, bounds[-1] + 1 + np.arange(columns.shape[1]))
    return replace(
        subsets,
        predictors=replace(subsets.predictors, bends=bends),
        rows=replace(rows, design=np.hstack([rows.design, columns])),
        terms=replace(subsets.terms, bounds=bounds, others=bends.log_priors),
    )
