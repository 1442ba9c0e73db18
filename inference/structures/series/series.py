"""A series under one setting of its switches, and the values of its parameters."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import betaln

from ....models.backgrounds.linear import EFFECT_SIGMA
from ....models.likelihoods import Likelihood
from ....models.likelihoods.base import LogNormal
from ....models.series.densities import filled, kind_of, with_values
from ....models.series.lines import LEVEL_OVER_JUMP, log_flat
from ....models.series.memory import (
    DRIFT_MEMORY_PRIOR,
    MEMORIES,
    MEMORY_PRIOR,
    N_DRIFTS,
    drift_variance,
    least_drifts,
)
from ....models.series.season import RUNGS, harmonic_count, harmonics, is_exact, log_period_prior
from ....models.series.wishes import CHANGING, COUPLED
from ...core.variances import Hyperpriors
from ..chain.blocks import PiecePrior, Rows, summarise
from ..chain.recursion import Trellis, forward

NO_WORKING = np.empty((0, 0, 0))
SKEWED = 2
# The share of a cycle by which a clear season's phase is in doubt, over the whole series.
_PHASE_DOUBT = 0.03


class Form(NamedTuple):
    """Each switch's choice: ``tails`` may be `SKEWED`, and ``channels`` `COUPLED` or `CHANGING`."""

    likelihood: int = 0
    slope: int = 0
    memory: int = 0
    drift: int = 0
    covariates: int = 0
    season: int = 0
    channels: int = 0
    variances: int = 0
    tails: int = 0
    varying: int = 0

    @property
    def is_linked(self) -> bool:
        """Whether each level is a jump from the last, as the paper's are."""
        has_effects = self.varying or self.channels == CHANGING
        return not (self.likelihood or self.slope or self.variances or has_effects)

    @property
    def has_coefficients(self) -> bool:
        """Whether the pieces share a regression, on covariates, harmonics or earlier channels."""
        return bool(self.season or self.covariates) or self.channels == COUPLED


class Season(NamedTuple):
    """The ``spread`` is the posterior deviation of 1 / ``period``, or a guess of it."""

    period: float
    rung: int
    spread: float = 0.0

    @property
    def n_harmonics(self) -> int:
        """Each has two coefficients."""
        return harmonic_count(self.rung, self.period)


class State(NamedTuple):
    """All but the pieces' own parameters. Arrays run by channel.

    ``logs`` holds log v1, and then each log σ². ``memory`` and ``drift`` are indices.
    The ``effects`` are those of the `Series.design`.
    """

    bounds: np.ndarray
    logs: np.ndarray
    effects: np.ndarray
    coupling: np.ndarray
    skew: np.ndarray
    memory: int = len(MEMORIES) // 2
    drift: int = N_DRIFTS // 2
    seasons: tuple[Season, ...] = ()
    share: float = 0.1
    decay: float = 0.3
    dispersion: float = 1.0
    working: np.ndarray = NO_WORKING


class Priors(NamedTuple):
    """The hyperparameters, in the user's units.

    Attributes
    ----------
    centres, spreads : ndarray
        The prior mean of each channel's levels, and the prior deviation of its harmonics.
    noise_count, shared_sum, own_sums
        The paper's a, and its b for one σ² or for one in each channel.
    unexplained : ndarray
        The share of each channel's b that is left under a coupling.
    codes : ndarray
        The likelihood that each choice of its switch stands for.
    periods, calendar
        Those that were given, and those that the dates suggest.
    link_noise : float
        The unit of a drift's variance under a link.
    """

    centres: np.ndarray
    spreads: np.ndarray
    unexplained: np.ndarray
    noise_count: float
    shared_sum: float
    own_sums: np.ndarray
    slab_scale: float
    slab_is_fixed: bool
    kept_count: float
    cut_count: float
    codes: np.ndarray
    dispersion: LogNormal | None
    periods: tuple[float, ...]
    calendar: np.ndarray
    covariate_scales: np.ndarray
    varying_scales: np.ndarray
    link_noise: float


@dataclass(frozen=True, eq=False)
class Series:
    """Arrays run by channel, and then by time, which is in usual steps.

    ``resolutions`` has the step to which each channel was rounded, or 0. Counts are multiples of
    the ``count_unit``, and have ``sizes``. The ``covariates``, and the predictors whose effects
    are ``varying``, are standardised.
    """

    y: np.ndarray
    times: np.ndarray
    resolutions: np.ndarray
    count_unit: float
    sizes: Any
    covariates: np.ndarray
    varying: np.ndarray
    priors: Priors
    form: Form = Form()  # noqa: RUF009

    @property
    def size(self) -> int:
        """The number of points."""
        return len(self.times)

    @property
    def is_the_papers(self) -> bool:
        """Whether the form is the paper's model, with one σ or with one for each channel."""
        return self.form in (Form(), Form(channels=1)) and not self.resolutions.any()

    @property
    def code(self) -> int:
        """The likelihood, as the model's densities name it."""
        return int(self.priors.codes[self.form.likelihood])

    @cached_property
    def likelihood(self) -> Likelihood | None:
        """The one with a link, if the form has it."""
        given = self.y, self.count_unit, self.sizes
        return with_values(kind_of(self.code), *given) if self.code else None

    @property
    def is_dispersed(self) -> bool:
        """Whether that has a dispersion."""
        return bool(self.likelihood and self.likelihood.dispersion_prior)

    @cached_property
    def noise_sums(self) -> np.ndarray:
        """The b of each σ² that the form has."""
        sums = self.priors.own_sums if self.form.channels else np.array([self.priors.shared_sum])
        return sums[:0] if self.likelihood else sums

    @cached_property
    def units(self) -> np.ndarray:
        """What the work divides each channel by: a guess of its noise, or 1 under a link."""
        return np.ones(len(self.y)) * (1.0 if self.likelihood else np.sqrt(self.noise_sums))

    @cached_property
    def origins(self) -> np.ndarray:
        """What the work subtracts from each channel's mean, or from its link."""
        centres = self.priors.centres[:, None]
        return self.likelihood.link_of(centres / self.count_unit) if self.likelihood else centres

    @cached_property
    def values(self) -> np.ndarray:
        """The data, centred and in those units. Under a link, the working data hold them."""
        return 0 * self.y if self.likelihood else (self.y - self.origins) / self.units[:, None]

    @cached_property
    def rates(self) -> np.ndarray:
        """The data over their sizes."""
        return np.asarray(self.y / np.where(self.sizes, self.sizes, np.nan))

    @cached_property
    def predictors(self) -> np.ndarray:
        """The `values` without gaps."""
        return np.ascontiguousarray(filled(self.values.T, self.times).T)

    @cached_property
    def piece_predictors(self) -> np.ndarray:
        """Those with an effect in each piece. A `CHANGING` channel also has those before it."""
        if self.form.channels != CHANGING:
            return self.varying[None]
        earlier = np.tri(len(self.y), k=-1)[:, :-1, None] * self.predictors[:-1]
        return np.hstack([np.tile(self.varying, (len(self.y), 1, 1)), earlier])

    @cached_property
    def blur(self) -> np.ndarray:
        """The variance of the rounding, in those units."""
        return (self.resolutions / self.units) ** 2 / 12 * (not self.likelihood)

    @cached_property
    def counts(self) -> np.ndarray:
        """Each channel's number of values."""
        return np.isfinite(self.y).sum(axis=1).astype(float)

    @cached_property
    def hyperpriors(self) -> Hyperpriors:
        """The priors of the variances and of the cuts, in those units."""
        priors, sums = self.priors, np.ones(len(self.noise_sums))
        sums = priors.unexplained if self.form.channels >= COUPLED else sums
        is_jump = self.form.is_linked or self.likelihood or priors.slab_is_fixed
        slab = priors.slab_scale * (1 if is_jump else LEVEL_OVER_JUMP), priors.slab_is_fixed
        cuts = priors.kept_count, priors.cut_count, self.size - 1.0
        return Hyperpriors(priors.noise_count, sums, self.counts, *slab, *cuts)

    @property
    def skew_precisions(self) -> np.ndarray:
        """Those of each channel's prior, whose deviation is a guess of the noise."""
        return np.ones(len(self.y)) / self.hyperpriors.noise_sums

    def with_form(self, form: Form) -> "Series":
        """Return the same data under another setting."""
        other = replace(self, form=form)
        if other.has_units_of(self):
            vars(other).update(values=self.values, counts=self.counts)
        return other

    def has_units_of(self, other: "Series") -> bool:
        """Tell whether two forms work with the same values."""
        own, its = self.form, other.form
        return own.likelihood == its.likelihood and bool(own.channels) == bool(its.channels)

    def start(self, bounds: np.ndarray) -> State:
        """Return a state from which to climb."""
        logs, count = np.zeros(1 + len(self.noise_sums)), len(self.y)
        logs[0] = np.log(self.hyperpriors.slab_scale)
        effects, coupling = np.zeros((count, len(self.covariates))), np.zeros((count, count))
        dispersion = self.likelihood.usual_dispersion if self.likelihood else 1.0
        return State(bounds, logs, effects, coupling, np.zeros(count), dispersion=dispersion)

    def with_seasons(self, state: State, *seasons: Season) -> State:
        """Give a state other seasons, and the effects 0."""
        guess = _PHASE_DOUBT / (self.times[-1] + 1)
        seasons = tuple(each._replace(spread=each.spread or guess) for each in seasons)
        size = len(self.covariates) + 2 * sum(each.n_harmonics for each in seasons)
        return state._replace(seasons=seasons, effects=np.zeros((len(self.y), size)))

    def is_exact(self, period: float) -> bool:
        """Tell whether a period was given, or has a probability and not a density."""
        return bool(self.priors.periods) or is_exact(period, self.priors.calendar)

    def design(self, state: State) -> np.ndarray:
        """Return the covariates and the seasons' harmonics, whose effects all have one prior."""
        key = [(each.period, each.n_harmonics) for each in state.seasons]
        if vars(self).get("_design", [None])[0] != key:
            waves = (harmonics(self.times, *each) for each in key)
            vars(self)["_design"] = key, np.concatenate([EFFECT_SIGMA * self.covariates, *waves])
        return np.asarray(vars(self)["_design"][1])

    @cached_property
    def memories(self) -> list[float]:
        """By index, the share of its last value that the noise keeps, or else the drift."""
        return list(MEMORIES * (self.form.memory + self.form.drift))

    @cached_property
    def log_memory_priors(self) -> list[float]:
        """By that index, its log prior, with that of any drift's."""
        chances = (
            DRIFT_MEMORY_PRIOR / N_DRIFTS if self.form.drift else MEMORY_PRIOR**self.form.memory
        )
        return [math.log(each) if each else -np.inf for each in chances]

    @cached_property
    def drifts(self) -> list[list[float]]:
        """By both indices, the variance of the drift's step, over σ² or on the link's scale."""
        variances = drift_variance(least_drifts(self.size)[:, None], np.arange(N_DRIFTS))
        return list(
            (variances * self.form.drift * (self.priors.link_noise if self.code else 1)).tolist()
        )

    def rows(self, state: State) -> Rows:
        """Return the data as the pieces see them."""
        values = self.values
        if state.effects.size:
            values = values - state.effects @ self.design(state)
        if self.form.channels == COUPLED:
            values = values - state.coupling @ self.predictors
        wandering = self.memories[state.memory], self.drifts[state.memory][state.drift]
        given = self.piece_predictors, self.times, self.blur, state.working, not self.likelihood
        return Rows(values, *given, *wandering)

    def collapsed(self, state: State) -> tuple[np.ndarray, PiecePrior, Hyperpriors, np.ndarray]:
        """Return what `log_joint` takes: the pieces' moments, their priors, and the logs."""
        blocks = summarise(self.rows(state), state.bounds, True)
        return blocks, self.piece_prior(state), self.hyperpriors, state.logs

    def trellis(
        self, state: State, pool: np.ndarray, log_odds: np.ndarray, reach: np.ndarray | None = None
    ) -> Trellis:
        """Sum over the partitions with bounds in a pool or, given a ``reach``, find the best."""
        rows, adds_up = self.rows(state), reach is None
        blocks = summarise(rows, pool, True)
        if rows.memory or self.form.tails:
            blocks = np.concatenate([blocks, summarise(rows, pool, False)])
        reach = np.full(len(pool), self.size) if reach is None else reach
        return forward(blocks, self.piece_prior(state), log_odds, reach, adds_up)

    def piece_prior(self, state: State) -> PiecePrior:
        """Return what the pieces share."""
        form, scales = self.form, np.exp(state.logs)
        shared = np.ones(1) if self.likelihood else scales[1:]
        shared = shared.repeat(len(self.y) // len(shared))
        parts = form.is_linked, bool(form.slope), bool(form.variances)
        return PiecePrior(*parts, scales[0], shared, self.piece_predictors.shape[1])

    @cached_property
    def log_constant(self) -> float:
        """What puts the pieces' evidence on the scale of all forms."""
        if self.likelihood:
            return -float(self.counts.sum() * np.log(self.count_unit))
        flat = log_flat(self.hyperpriors.noise_sums * np.ones(len(self.y)))
        return float(self.form.is_linked * flat - self.counts @ np.log(self.units))

    def log_prior_of_shared(self, state: State) -> float:
        """Return that of the memory or the drift, of the seasons' shapes, and of the dispersion."""
        total = self.log_memory_priors[state.memory]
        for count, each in enumerate(state.seasons, 1):
            total -= math.log(len(RUNGS))
            if not self.priors.periods:
                # The seasons may come in any order, and a state stands for all.
                total += math.log(count)
                total += log_period_prior(each.period, self.times[-1] + 1, self.priors.calendar)
        if self.is_dispersed and self.priors.dispersion:
            total += self.priors.dispersion.log_density(np.log(state.dispersion))
        return float(total)

    def log_prior(self, n_changes: int) -> float:
        """Return the paper's log prior of one partition with so many changes."""
        kept, cut = self.priors.kept_count, self.priors.cut_count
        return float(betaln(kept + self.size - 1 - n_changes, cut + n_changes) - betaln(kept, cut))

    def log_odds(self, n_changes: float) -> float:
        """Return the log odds of a change at a point, given so many elsewhere."""
        kept = self.priors.kept_count + max(self.size - 2 - n_changes, 0)
        return float(np.log((self.priors.cut_count + n_changes) / kept))
