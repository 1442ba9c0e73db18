"""Metropolis-Hastings over the partitions, on the evidence that a fit uses."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from scipy.special import expit, log_expit

from ...models.graphs.cluster_prior import renumbered
from ..core.candidates import Candidate, Score
from ..core.marginals import FEWEST_DRAWS
from ..core.metropolis import Proposal, metropolis, propose_division
from .forms import Form
from .problem import Blocks
from .proposals import unit_diagonal
from .weighing import score_under

# Forms that the fit gives less than this are not worth an evidence at every move.
_LEAST_FORM = 1e-4
_TRANSFERS = 2
# A fit's own run keeps one sweep in so many, since one that meets no new partition costs little.
_SWEEPS_PER_DRAW = 4
# These moves are seldom accepted and each costs an evidence, so d sweeps try only so many.
_DIVISIONS, _BLIND_TRANSFERS = 5.0, 1.0
_MOST_REMEMBERED, _BYTES_FOR_CHANCES = 200_000, 5e7


class PartitionChain:
    """Jumps among a fit's candidates, moves single variables, and splits and merges groups.

    The jumps cross valleys, and the other moves reach every partition. Labellings are of all the
    variables outside this class, and of those that vary inside it.
    """

    def __init__(
        self, forms: Sequence[Form], ranked: list[Candidate], probabilities: np.ndarray
    ) -> None:
        shares = probabilities @ [each.score.estimates.forms for each in ranked]
        self._forms = [form for form in forms if shares[form.index] > _LEAST_FORM]
        self._guide = max(forms, key=lambda form: shares[form.index])
        self._hypotheses, problem = self._guide.thesis.hypotheses, self._guide.thesis.problem
        self._ranked, self._probabilities = ranked, probabilities
        self._fitted = {each.labels.tobytes(): each.score for each in ranked}
        self._scores: dict[bytes, Score] = {}
        self._chances: dict[bytes, np.ndarray] = {}
        self._likeness = np.log(unit_diagonal(problem.block_rate) ** 2 + 1 / problem.n)

    def candidate(self, rng: np.random.Generator) -> np.ndarray:
        """Draw one of the fit's candidates."""
        return self._ranked[rng.choice(len(self._ranked), p=self._probabilities)].labels

    def is_candidate(self, labels: np.ndarray) -> bool:
        """Tell whether the fit had this partition."""
        return labels.tobytes() in self._fitted

    def score(self, labels: np.ndarray) -> Score:
        """Return the score of a partition, which is worked out once."""
        key = labels.tobytes()
        if key in self._fitted:
            return self._fitted[key]
        if key not in self._scores:
            if len(self._scores) > _MOST_REMEMBERED:
                self._scores.clear()
            self._scores[key] = score_under(self._forms, labels)
        return self._scores[key]

    def advance(self, labels: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Make one sweep."""
        if self.is_candidate(labels):
            labels = self.candidate(rng)
        if len(self._hypotheses.listed):
            return labels
        divides = rng.random() < _DIVISIONS / len(labels)
        moves = [self._transfer] * _TRANSFERS + [self._divide] * int(divides)
        proposers = [partial(move, rng=rng) for move in moves]
        inner = metropolis(self._hypotheses.restrict(labels), proposers, self._height, rng)
        return self._hypotheses.extend(inner)

    def run(self, most_draws: int, most_scores: float) -> Iterator[np.ndarray]:
        """Yield the draws of a seeded chain, until it has worked out so many new evidences."""
        rng = np.random.default_rng(0)
        labels = self.candidate(rng)
        for count in range(most_draws):
            for _ in range(_SWEEPS_PER_DRAW):
                labels = self.advance(labels, rng)
            yield labels
            if len(self._scores) > most_scores and count >= FEWEST_DRAWS:
                return

    def _height(self, labels: np.ndarray) -> float:
        score = self.score(self._hypotheses.extend(labels))
        return score.log_evidence + score.log_prior

    def _transfer(self, labels: np.ndarray, rng: np.random.Generator) -> Proposal:
        chances = self._transfer_chances(labels)
        place = int(chances.cumsum().searchsorted(rng.random(), side="right"))
        if place == chances.size:
            return None
        variable, group = divmod(place, chances.shape[1])
        moved = labels.copy()
        moved[variable] = group
        left_behind = np.flatnonzero(moved == labels[variable])
        moved = renumbered(moved)
        back = moved[left_behind[0]] if len(left_behind) else -1
        return moved, np.log(self._transfer_chances(moved)[variable, back] / chances.flat[place])

    def _transfer_chances(self, labels: np.ndarray) -> np.ndarray:
        """Favour the moves that look good. Where none does, they sum to little, and most stay."""
        key = labels.tobytes()
        if key not in self._chances:
            blocks = Blocks(labels)
            gains, k = self._guide.gains(blocks), len(blocks.sizes)
            counts = k + (np.arange(k + 1) == k) - (blocks.sizes[labels] == 1)[:, None]
            by_size = self._hypotheses.by_size
            gains = gains + by_size[counts.clip(1) - 1] - by_size[k - 1]
            # The gains are rough, so they count for half.
            blind = _BLIND_TRANSFERS / len(labels) / gains.size
            weights = expit(gains / 2) + blind * np.isfinite(gains)
            if len(self._chances) * weights.nbytes > _BYTES_FOR_CHANCES:
                self._chances.clear()
            self._chances[key] = weights / max(weights.sum(), 1)
        return self._chances[key]

    def _divide(self, labels: np.ndarray, rng: np.random.Generator) -> Proposal:
        def deal(items: np.ndarray, sides: np.ndarray, is_split: bool) -> float:
            odds = self._likeness[items[1], items[2:]] - self._likeness[items[0], items[2:]]
            if is_split:
                sides[2:] = rng.random(len(odds)) < expit(odds)
            return float(log_expit(np.where(sides[2:], odds, -odds)).sum())

        division = propose_division(labels, len(labels), deal, rng)
        return None if division is None else division.applied_to(labels)
