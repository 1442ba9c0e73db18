"""One Markov chain: its start, its tuning and its sweeps."""

import numpy as np

from .....models.compiled import kernel
from .blocks import update_blocks
from .gibbs import NOISE, EffectsDraw, update_effects, update_variances
from .problem import DisjunctProblem
from .shortlist import Shortlist, choose_members, make_shortlist
from .unlisted import flip_unlisted, rescale_noise

# A draw costs PyMC more than a small sweep does, so small problems get several for each.
_UPDATES_PER_DRAW = 200
_MOST_SWEEPS = 4
_FIRST_WINDOW = 12
_MOST_AT_START = 20


class Chain:
    """A chain on the indicators, the effects and both variances."""

    def __init__(self, problem: DisjunctProblem, state: EffectsDraw) -> None:
        self.problem, self.state = problem, state
        self.sweeps = int(np.clip(_UPDATES_PER_DRAW // len(problem.norms), 1, _MOST_SWEEPS))
        self._window, self._seen, self._sums = _FIRST_WINDOW, 0, np.zeros((2, len(problem.norms)))
        self._relist(1.0 * state.included, 0 * state.effects)

    def advance(self, rng: np.random.Generator, tune: bool = False) -> np.ndarray:
        """Make one draw, and return the conditional probabilities of inclusion on the way."""
        chances = sweep(self.problem, self.shortlist, self.state, self.sweeps, rng)
        if tune:
            self._sums += chances, self.state.included * self.state.effects
            self._seen += 1
            if self._seen == self._window:
                self._relist(*self._sums / self._seen)
                self._window, self._seen, self._sums = 2 * self._window, 0, 0 * self._sums
        return chances

    def change_data(self, problem: DisjunctProblem) -> None:
        """Go on with the same rows under other weights."""
        residual = problem.response - self.state.effects @ problem.columns
        self.problem, self.state = problem, self.state._replace(residual=residual)
        self.shortlist = make_shortlist(problem, *self._listed)

    def _relist(self, chances: np.ndarray, effects: np.ndarray) -> None:
        members = choose_members(self.problem, chances, effects)
        self._listed = members, chances, self.state.variances[NOISE]
        self.shortlist = make_shortlist(self.problem, *self._listed)


@kernel(nogil=True)
def sweep(
    problem: DisjunctProblem,
    shortlist: Shortlist,
    state: EffectsDraw,
    repeats: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Apply every update, and return the mean conditional probabilities of inclusion."""
    chances = np.zeros(len(state.effects))
    for _ in range(repeats):
        chances += update_effects(problem, state, np.bool_(False), rng)
        update_blocks(problem, shortlist, state, rng)
        flip_unlisted(problem, shortlist, state, rng)
        update_variances(problem, state, rng)
        rescale_noise(problem, shortlist, state, rng)
    return chances / repeats


def state_at(
    problem: DisjunctProblem,
    included: np.ndarray,
    effects: np.ndarray,
    variances: tuple[float, float],
) -> EffectsDraw:
    """Make a state, and move any effect that contradicts its indicator to the edge."""
    delta, included = problem.prior.delta, np.array(included, bool)
    sizes = np.where(included, np.abs(effects).clip(delta), np.abs(effects).clip(0, delta))
    effects = np.copysign(sizes, effects)
    residual = problem.response - effects @ problem.columns
    return EffectsDraw(included, effects, residual, np.array(variances, float))


def start_with(
    problem: DisjunctProblem, included: np.ndarray, rng: np.random.Generator
) -> EffectsDraw:
    """Start with these predictors included, at random effects on the scale of the response."""
    prior = problem.prior
    variance = (problem.response @ problem.response + prior.noise_sum) / problem.n_rows
    effects = included * rng.normal(0, np.sqrt(variance / (1 + included.sum())), len(included))
    return state_at(problem, included, effects, (variance, prior.slab_sum / prior.slab_count))


def dispersed_start(problem: DisjunctProblem, rng: np.random.Generator) -> EffectsDraw:
    """Start from a random subset of a random size."""
    n_predictors = len(problem.norms)
    size = rng.integers(min(n_predictors, problem.n_rows // 2, _MOST_AT_START) + 1)
    return start_with(problem, rng.permutation(n_predictors) < size, rng)
