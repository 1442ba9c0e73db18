"""A series, the departures that its model has, and the values of their parameters."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import betaln, gammaln

from .memory import MEMORIES, MEMORY_PRIOR
from .pieces import BINARY, COUNTS, NORMAL, PiecePrior, Rows
from .season import harmonics

#: The negative binomial's sizes, from nearly Poisson to very uneven, all equally probable.
DISPERSIONS = 2.0 ** (np.arange(20, -9, -1) / 2)
NO_WORKING = np.empty((0, 0, 0))


class Form(NamedTuple):
    """Which departures from the paper's model are present. A period of 0 is no season."""

    family: int = NORMAL
    slope: bool = False
    memory: bool = False
    variances: bool = False
    tails: bool = False
    skew: bool = False
    overdispersed: bool = False
    period: float = 0.0
    n_harmonics: int = 0

    @property
    def grid(self) -> tuple[np.ndarray, np.ndarray]:
        """The values and the log prior of the one parameter on a grid: memory, or dispersion."""
        if self.memory:
            return MEMORIES, np.log(MEMORY_PRIOR)
        if self.overdispersed:
            return DISPERSIONS, np.full(len(DISPERSIONS), -np.log(len(DISPERSIONS)))
        return np.array([np.inf if self.family else 0.0]), np.zeros(1)


class State(NamedTuple):
    """All but the pieces' own parameters.

    ``logs`` holds log v1, and then each log σ². ``on_grid`` indexes `Form.grid`.
    """

    bounds: np.ndarray
    logs: np.ndarray
    on_grid: int
    season: np.ndarray
    skew: np.ndarray
    share: float = 0.1
    decay: float = 0.3
    working: np.ndarray = NO_WORKING


class Hyperpriors(NamedTuple):
    """The paper's: a and b of σ², the scale or value of v1, and A and B.

    There is one b for each channel, or one for a σ² that all of them share.
    """

    noise_count: float
    noise_sums: np.ndarray
    slab_scale: float
    slab_is_fixed: bool
    kept_count: float
    cut_count: float


@dataclass(frozen=True, eq=False)
class Series:
    """One problem, in the user's units. Arrays run by channel, and then by time.

    Attributes
    ----------
    y, times : ndarray
        Times are in usual steps.
    centres, spreads : ndarray
        The prior mean of each channel's levels, and the prior deviation of its harmonics.
    resolutions : ndarray
        The step to which each channel was rounded, or 0.
    """

    y: np.ndarray
    times: np.ndarray
    centres: np.ndarray
    spreads: np.ndarray
    resolutions: np.ndarray
    priors: Hyperpriors
    form: Form = Form()  # noqa: RUF009

    @property
    def size(self) -> int:
        """The number of points."""
        return len(self.times)

    @cached_property
    def units(self) -> np.ndarray:
        """What the work divides each channel by: a guess of its noise, or 1 for counts."""
        return np.ones(len(self.y)) * (1.0 if self.form.family else np.sqrt(self.priors.noise_sums))

    @cached_property
    def values(self) -> np.ndarray:
        """The data, centred and in those units."""
        if self.form.family:
            return self.y
        return (self.y - self.centres[:, None]) / self.units[:, None]

    @cached_property
    def blur(self) -> np.ndarray:
        """The variance of the rounding, in those units."""
        return (self.resolutions / self.units) ** 2 / 12 * (self.form.family == NORMAL)

    @cached_property
    def waves(self) -> np.ndarray:
        """The season's harmonics."""
        return harmonics(self.times, self.form.period or 1.0, self.form.n_harmonics)

    @cached_property
    def counts(self) -> np.ndarray:
        """Each channel's number of values."""
        return np.isfinite(self.y).sum(axis=1)

    def with_form(self, form: Form) -> "Series":
        """Return the same data under other departures."""
        other = replace(self, form=form)
        if bool(form.family) == bool(self.form.family):
            vars(other).update(values=self.values, counts=self.counts)
        return other

    def start(self, bounds: np.ndarray) -> State:
        """Return a state from which to climb."""
        logs = np.zeros(1 + len(self.priors.noise_sums) * (self.form.family == NORMAL))
        logs[0] = np.log(self.priors.slab_scale)
        season = np.zeros((len(self.y), 2 * self.form.n_harmonics))
        return State(bounds, logs, len(self.form.grid[0]) // 2, season, np.zeros(len(self.y)))

    def rows(self, state: State) -> Rows:
        """Return the data as the pieces see them."""
        values = self.values - state.season @ self.waves if self.form.period else self.values
        memory = MEMORIES[state.on_grid] if self.form.memory else 0.0
        return Rows(values, self.times, self.blur, float(memory), state.working)

    def piece_prior(self, state: State) -> PiecePrior:
        """Return what the pieces share."""
        form, scales = self.form, np.exp(state.logs)
        dispersion = DISPERSIONS[state.on_grid] if form.overdispersed else np.inf
        shared = self.centres if form.family else scales[1:] * np.ones(len(self.y))
        return PiecePrior(form.family, form.slope, form.variances, dispersion, scales[0], shared)

    def log_constant(self, state: State) -> float:
        """Return the part of the log evidence that no piece holds."""
        if self.form.family == BINARY:
            return 0.0
        if self.form.family != COUNTS:
            return -float(self.counts @ np.log(self.units))
        values, copies = self._tallies
        terms = -gammaln(values + 1)
        if self.form.overdispersed:
            terms += gammaln(values + DISPERSIONS[state.on_grid]) - gammaln(
                DISPERSIONS[state.on_grid]
            )
        return float(copies @ terms)

    def log_prior(self, n_changes: int) -> float:
        """Return the paper's log prior of one partition with so many changes."""
        kept, cut = self.priors.kept_count, self.priors.cut_count
        return float(betaln(kept + self.size - 1 - n_changes, cut + n_changes) - betaln(kept, cut))

    def log_odds(self, n_changes: float) -> float:
        """Return the log odds of a change at a point, given so many elsewhere."""
        kept = self.priors.kept_count + max(self.size - 2 - n_changes, 0)
        return float(np.log((self.priors.cut_count + n_changes) / kept))

    @cached_property
    def _tallies(self) -> tuple[np.ndarray, np.ndarray]:
        return np.unique(self.y[np.isfinite(self.y)], return_counts=True)
