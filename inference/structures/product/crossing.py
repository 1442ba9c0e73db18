"""Cross between the kinds of block, and so compare their evidences.

Settings share only the labels and the noise's weights. A move to another setting keeps the labels,
or draws them near that setting's fit, and draws all else afresh.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import count, islice
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, log_softmax

from ...core.candidates import Candidate
from ...core.switches import Weighed
from ...noise.normal import Noise, Outcome
from .nearby import Nearby

#: The log of a proposed state's density over its proposal's, and a function that completes it.
Offer = tuple[float, Callable[[], Any]]

# Leaps aim at the leaders of so many sizes.
_MOST_SIZES = 4
# A bridge starts with so few draws, and doubles them until a probability has this standard error.
FIRST_DRAWS, _SMALL_ERROR = 16, 0.02


class Chain(ABC):
    """The Markov chain of one setting. A state has ``labels``."""

    @abstractmethod
    def reweigh(self, weights: np.ndarray | None) -> None:
        """Give the observations these weights, or equal ones."""

    @abstractmethod
    def start(self, labels: np.ndarray, rng: np.random.Generator) -> Any:
        """Complete a state from its labels."""

    @abstractmethod
    def sweep(self, state: Any, rng: np.random.Generator) -> Any:
        """Return the next state."""

    @abstractmethod
    def offer(self, labels: np.ndarray, rng: np.random.Generator) -> Offer:
        """Propose a state with these labels."""

    @abstractmethod
    def log_weight(self, state: Any) -> float:
        """Return what `offer` would, had it proposed this state. Its mean is the evidence."""

    def squares(self, state: Any) -> tuple[np.ndarray, np.ndarray]:
        """Return each observation's squared residual and its number of values, if `can_weigh`."""
        raise NotImplementedError

    def can_weigh(self, state: Any) -> bool:
        """Tell whether the state could be sampled with unequal weights."""
        return True


@dataclass(eq=False)
class Explanation:
    """One setting, solved. The outcome's structures give its ``chain`` and its ``memberships``."""

    outcome: Outcome

    def chain_under(self, weights: np.ndarray | None) -> Chain:
        """Return the setting's chain, with these weights."""
        chain, last = self._chain
        if not last or last[0] is not weights:
            chain.reweigh(weights)
            last[:] = [weights]
        return chain

    @property
    def log_evidence(self) -> float:
        """The sum over the candidates or, if that is more, over the labellings near the best."""
        outcome = self.outcome
        near = np.logaddexp.reduce([mass for mass, _ in self._nearby]) + outcome.log_shortfall
        return max(outcome.log_evidence, float(near))

    def leap(
        self,
        state: Any,
        other: "Explanation",
        weights: np.ndarray | None,
        keeps_labels: bool,
        rng: np.random.Generator,
    ) -> Offer | None:
        """Propose a state of another setting, with the log ratio of Metropolis and Hastings."""
        labels, log_ratio = state.labels, 0.0
        if not keeps_labels:
            back = self._log_chance(labels)
            if back == -np.inf or (drawn := other._draw(rng)) is None:
                return None
            labels, log_ratio = drawn, back - other._log_chance(drawn)
        log_weight, complete = other.chain_under(weights).offer(labels, rng)
        if not log_weight > -np.inf:
            return None
        return log_ratio + log_weight - self.chain_under(weights).log_weight(state), complete

    def leaps(self, other: "Explanation", noise: Noise) -> Iterator[float]:
        """Yield the log ratio of a `leap` from each draw of a seeded chain."""
        rng, mode = np.random.default_rng(0), self.outcome.modes[0]
        tails = noise.chain(mode, {})
        state = self.chain_under(tails.weights).start(np.asarray(mode.labels), rng)
        for turn in count():
            chain = self.chain_under(tails.weights)
            state = chain.sweep(state, rng)
            if tails.is_due() and chain.can_weigh(state):
                tails.update(*chain.squares(state), rng, False)
            offer = self.leap(state, other, tails.weights, turn % 2 == 0, rng)
            yield offer[0] if offer else -np.inf

    @cached_property
    def _chain(self) -> tuple[Chain, list[Any]]:
        structures: Any = self.outcome.structures
        return structures.chain(self.outcome.solution), []

    @cached_property
    def _nearby(self) -> list[tuple[float, Nearby]]:
        """For the best candidate of each leading size: the log mass near it, and the proposal."""
        structures: Any = self.outcome.structures
        leaders: dict[int, Candidate] = {}
        for each in self.outcome.solution.candidates.ranked()[0]:
            leaders.setdefault(each.score.size, each)
        found = []
        for each in islice(leaders.values(), _MOST_SIZES):
            nearby = Nearby(structures.memberships(each))
            found.append((each.log_posterior + nearby.doubt(), nearby))
        return found

    @cached_property
    def _log_shares(self) -> np.ndarray:
        # Flatter than the masses, which are only forecasts.
        return log_softmax([mass / 2 for mass, _ in self._nearby])

    def _draw(self, rng: np.random.Generator) -> np.ndarray | None:
        which = (self._log_shares + rng.gumbel(size=len(self._nearby))).argmax()
        return self._nearby[which][1].draw(rng)

    def _log_chance(self, labels: np.ndarray) -> float:
        chances = [nearby.log_chance(labels) for _, nearby in self._nearby]
        return float(np.logaddexp.reduce(self._log_shares + chances))


def bridged(leader: Weighed[Any], rival: Weighed[Any], noise: Noise, most_draws: float) -> float:
    """Return the rival's log evidence, from the leaps between the two (Bennett's bridge).

    That counts the partitions that no search visits, and mends Laplace's method. Where hardly a
    leap would be accepted, the rival keeps the evidence that it has.
    """
    runs = leader.found.leaps(rival.found, noise), rival.found.leaps(leader.found, noise)
    ratios, n_new = np.empty((2, 0)), FIRST_DRAWS
    while n_new >= 1:
        ratios = np.hstack([ratios, [list(islice(run, n_new)) for run in runs]])
        gap, error = _balance(ratios) or (rival.log_evidence - leader.log_evidence, 2.0)
        share = expit(gap + rival.log_prior - leader.log_prior)
        if share * (1 - share) * error < _SMALL_ERROR:
            break
        n_new = min(ratios.shape[1], int(most_draws) - ratios.shape[1])
    return leader.log_evidence + gap


def _balance(ratios: np.ndarray) -> tuple[float, float] | None:
    """Return the log Bayes factor at which as many leaps go there as back, and its error."""

    def accepted(gap: float) -> np.ndarray:
        return expit(ratios + np.array([[-gap], [gap]]))

    if not np.isfinite(ratios).any(axis=1).all():
        return None
    reach = np.abs(ratios[np.isfinite(ratios)]).max() + np.log(ratios.size) + 1
    gap = brentq(lambda gap: np.subtract(*accepted(gap).sum(axis=1)), -reach, reach)
    chances = accepted(gap)
    if chances[0].sum() < 1:
        return None
    # Draws are correlated, so the error is that of the means of batches.
    batches = np.array([each.mean(axis=1) for each in np.array_split(chances, 8, axis=1)])
    return gap, float(np.sqrt(batches.var(axis=0, ddof=1).sum() / 8) / chances.mean())
