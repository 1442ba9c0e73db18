"""A Markov chain under a link, and the seeded run that gives a fit its probabilities."""

from collections.abc import Iterator

import numpy as np

from ..core.candidates import Candidate, Score, as_runs, key_of
from ..core.marginals import Weighted
from .scales import DispersionChain, walk
from .structures import State, UnderLink

# A run has as many draws as make this many moves, between two limits.
_MOVES, _MOST_DRAWS, _FEWEST_DRAWS = 4e6, 5_000, 200
# It ends after any stretch that leaves each probability with so small a standard error.
_STRETCH, _SMALL_ERROR, _N_BATCHES = 1_000, 0.007, 40
#: The term's chain settles for 60 draws, and then tunes the length of its proposals.
TUNING = 110


class LinkChain:
    """Gibbs sampling of the values, their slab's variance and the dispersion."""

    def __init__(self, structures: UnderLink, start: State, rng: np.random.Generator) -> None:
        self._structures, self.state, self._rng = structures, start, rng
        self.term = structures.new_chain()
        self._dispersion = DispersionChain(structures.likelihood, start.dispersion)

    def advance(self, tune: bool) -> State:
        """Make one draw."""
        structures, rng, (values, slab, dispersion) = self._structures, self._rng, self.state
        values = self.term.advance(values, slab**0.5, structures.rest(dispersion), rng, tune)
        if not structures.slab.is_fixed:
            density, count = structures.log_density(values)
            slab = walk(slab, structures.slab, density, 4 / np.sqrt(2 * count + 1), rng)[0]
        if structures.likelihood.dispersion_prior:
            self._dispersion.update(structures.linear(values), rng, tune)
        self.state = State(values, slab, self._dispersion.value)
        return self.state


def run(
    structures: UnderLink, start: State, seed: object = 0, n_draws: int | None = None
) -> list[State]:
    """Return the draws of one chain: so many, or enough for the probabilities of the parts."""
    chain = LinkChain(structures, start, np.random.default_rng(seed))  # type: ignore[arg-type]
    for _ in range(TUNING):
        chain.advance(tune=True)
    most = n_draws or int(np.clip(_MOVES / chain.term.moves, _FEWEST_DRAWS, _MOST_DRAWS))
    states: list[State] = []
    parts: list[np.ndarray] = []
    while left := min(most - len(states), _STRETCH):
        states += [chain.advance(tune=False) for _ in range(left)]
        parts += [chain.term.structure(each.values) for each in states[-left:]]
        if n_draws is None and largest_error(np.array(parts)) < _SMALL_ERROR:
            break
    return states


def frequencies(structures: UnderLink, states: list[State]) -> Weighted:
    """Return each structure that was drawn with its share, the most frequent first."""
    drawn: dict[bytes, tuple[Candidate, float]] = {}
    for state in states:
        runs = as_runs(labels := structures.labels(state.values))
        if (key := key_of(*runs)) not in drawn:
            score = Score(0, *structures.prior_and_size(labels), state)
            drawn[key] = Candidate(*runs, score, "sampler"), 0.0
        drawn[key] = drawn[key][0], drawn[key][1] + 1 / len(states)
    return sorted(drawn.values(), key=lambda each: -each[1])


def central(states: list[State]) -> Iterator[np.ndarray]:
    """Yield, from each half of a run, the values that are nearest to its mean."""
    for half in np.array_split(np.array([each.values for each in states]), 2):
        yield half[((half - half.mean(axis=0)) ** 2).sum(axis=1).argmin()]


def largest_error(parts: np.ndarray) -> float:
    """Return the greatest standard error among the means of some indicators, by batch means."""
    means = [batch.mean(axis=0) for batch in np.array_split(parts, _N_BATCHES)]
    return float(np.std(means, axis=0, ddof=1).max(initial=0) / np.sqrt(_N_BATCHES))
