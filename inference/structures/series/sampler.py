"""A Markov chain within one setting, which draws all the changes of a series at once.

Each sweep offers a random pool of places, which holds the present changes. Dividing a place's prior
odds by its chance to be offered makes the draw among them exact. Under a link, each move is that
for fixed working data, and is accepted by what they miss of the likelihood.
"""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from ....models.series.lines import bounds_of, labels_of
from ....models.series.memory import MEMORIES, N_DRIFTS, surprise
from ...core.priors import SlabPrior
from ...core.variances import Variances
from ...kernels.choices import accepts
from ..chain import running
from ..chain.blocks import COUNT, PRODUCTS, filtered, summarise
from ..chain.recursion import log_chance, trace_back
from ..chain.sampler import sweep_chain
from ..chain.sums import Sums, refined_sums
from .climbing import Peak
from .coefficients import Coefficients
from .lines import Lines, linear_of, lines_of
from .seasons import SeasonProposal
from .series import Series, State
from .variances import best_logs, log_joint, walk_logs
from .widths import WidthSampler, log_likelihood_with_tails
from .working import for_cuts, linearised

# How many places a sweep offers around each change, and how many elsewhere.
_NEAR, _ANYWHERE = 30.0, 30.0
# A Metropolis step of this many posterior deviations mixes best.
_STRIDE = 2.4
# The least share of their weight that flattened working data keep.
_FLATTEST = 0.05
# The paper's model has sweeps so cheap that a short series takes several for each draw.
_POINTS_SWEPT, _MOST_SWEEPS = 6_000, 12

Move = Callable[[State, Any], State]


class Draw(NamedTuple):
    """A value for every variable of one setting."""

    state: State
    lines: Lines


def log_correction(series: Series, draw: Draw) -> float:
    """Return the log likelihood of a draw, less that of its working data."""
    state, lines = draw
    if series.likelihood:
        links = linear_of(series, state, lines) + series.origins
        exact = series.likelihood.log_likelihood(links, state.dispersion)
    elif series.form.tails:
        exact = log_likelihood_with_tails(series, state, lines)
    else:
        return 0.0
    rows, variances = series.rows(state), lines.variance.T
    rows = rows._replace(values=lines.residuals, memory=rows.memory * series.form.memory, drift=0.0)
    blocks = summarise(rows, state.bounds, True).transpose(2, 0, 1)
    (count, log, origin), (squares, pull, weight) = blocks[COUNT:][:3], blocks[PRODUCTS:][:3]
    squares = squares + origin * (2 * pull + origin * weight)
    return exact - (log - (squares / variances + count * np.log(2 * np.pi * variances)) / 2).sum()


class Sampler:
    """The moves for one setting, shaped once by its most probable state."""

    def __init__(self, peak: Peak) -> None:
        self.peak, self.series = peak, peak.series
        #: The peak, with the working data that moves under a link start from.
        self.reference = for_cuts(peak.series, peak.state)

    @cached_property
    def sums(self) -> Sums:
        """The sums over all partitions, at the peak's parameters."""
        series, state = self.series, self.reference
        return refined_sums(partial(series.trellis, state), state.bounds, series.log_odds)

    def start(self, state: State, rng: Any) -> Draw:
        """Complete a state."""
        state = state._replace(working=self.reference.working) if self.series.likelihood else state
        return self.resume(Draw(state, lines_of(self.series, state, rng)), rng)

    def resume(self, draw: Draw, rng: Any) -> Draw:
        """Draw any widths, and their parameters."""
        return (
            draw._replace(state=self._widths.draw(*draw, rng)) if self.series.form.tails else draw
        )

    def advance(self, draw: Draw, rng: Any) -> Draw:
        """Draw the changes, the shared parameters, the lines and the tails in turn."""
        series, state = self.series, draw.state
        if series.is_the_papers:
            return self.start(self._sweep_the_papers(state, rng), rng)
        moves: list[Move] = [self._new_bounds, self._new_variances]
        moves += [self._new_coefficients] * series.form.has_coefficients
        moves += [self._new_season] * bool(series.form.season and rng.random() < 0.5)
        if not series.likelihood:
            for move in moves:
                state = move(state, rng)
            return self.start(state, rng)
        suited = self.reference._replace(dispersion=state.dispersion)
        working = (self._suited(suited) if series.is_dispersed else suited).working
        # A link's likelihood has heavier tails than a normal, where a chain would otherwise stick.
        flatter = working.copy()
        flatter[0] *= _FLATTEST ** rng.random()
        draw = draw if series.form.drift else self._corrected(draw, flatter, moves[:1], rng)
        draw = self._corrected(draw, working, moves, rng)
        return self._new_scales(draw, rng)

    def draw_log_odds(self, state: State, rng: Any) -> float:
        """Draw the log odds of a change at a point."""
        priors, n_changes = self.series.priors, len(state.bounds) - 2
        kept = priors.kept_count + self.series.size - 1 - n_changes
        cuts, keeps = rng.standard_gamma(priors.cut_count + n_changes), rng.standard_gamma(kept)
        return float(np.log(max(cuts, 1e-300) / max(keeps, 1e-300)))

    def coefficients_at(self, state: State) -> Coefficients:
        """Return a proposal that depends on no coefficients of the state."""
        fixed = {name: getattr(self.reference, name) for name in ("effects", "coupling", "seasons")}
        return Coefficients(self.series, state, state._replace(**fixed))

    def log_height(self, state: State) -> float:
        """Return the log posterior given the changes, without the coefficients' prior."""
        return float(log_joint(*self.series.collapsed(state))) + self.series.log_prior_of_shared(
            state
        )

    @cached_property
    def seasons(self) -> SeasonProposal:
        """Proposes the season's period and rung."""
        return SeasonProposal(self.peak)

    @cached_property
    def _offered(self) -> np.ndarray:
        offered = _NEAR * self.sums.probabilities() + _ANYWHERE / self.series.size
        return np.concatenate([[1.0], offered.clip(0, 1), [1.0]])

    @cached_property
    def _strides(self) -> np.ndarray:
        return np.asarray(_STRIDE * best_logs(*self.series.collapsed(self.reference))[2])

    @cached_property
    def _widths(self) -> WidthSampler:
        return WidthSampler(self.series, self.reference, lines_of(self.series, self.reference))

    @cached_property
    def _running(self) -> running.Series:
        values = self.series.values.T
        return running.Series.of(np.nan_to_num(values), 1.0 * np.isfinite(values))

    def _sweep_the_papers(self, state: State, rng: Any) -> State:
        series, prior = self.series, self.series.piece_prior(state)
        variances = Variances(prior.scales, float(prior.slab), -self.draw_log_odds(state, rng))
        n_sweeps = min(max(_POINTS_SWEPT // series.size, 1), _MOST_SWEEPS)
        labels, _, (noise, slab, _) = sweep_chain(
            rng, self._running, series.hyperpriors, labels_of(state.bounds), variances, n_sweeps
        )
        logs = np.log([slab, *noise[: len(state.logs) - 1]])
        return state._replace(bounds=bounds_of(labels), logs=logs)

    def _suited(self, state: State) -> State:
        return for_cuts(self.series, linearised(self.series, state, state.working[4]))

    def _corrected(self, draw: Draw, working: np.ndarray, moves: list[Move], rng: Any) -> Draw:
        """Make each move for these working data, and accept it by what they miss."""
        series, draw = self.series, draw._replace(state=draw.state._replace(working=working))
        height = log_correction(series, draw)
        for move in moves:
            trial = Draw(state := move(draw.state, rng), lines_of(series, state, rng))
            if accepts((reached := log_correction(series, trial)) - height, rng):
                draw, height = trial, reached
        return draw

    def _new_bounds(self, state: State, rng: Any) -> State:
        series, is_offered = self.series, rng.random(self.series.size + 1) < self._offered
        is_offered[state.bounds] = True
        pool = np.flatnonzero(is_offered)
        odds = self.draw_log_odds(state, rng) - np.log(self._offered[pool[:-1]])
        trellis = series.trellis(state, pool, odds)
        firsts = trace_back(trellis, rng.random(len(pool)))
        trial = state._replace(bounds=np.append(pool[firsts], series.size))
        is_exact = not (series.form.is_linked or series.form.drift)
        if is_exact or np.array_equal(trial.bounds, state.bounds):
            return trial

        # The recursion is only close to exact for linked levels, and for a drift among gaps.
        def log_weight(each: State) -> float:
            own = pool.searchsorted(each.bounds[:-1])
            evidence = filtered(*series.collapsed(each)[:2])[0]
            return float(evidence + odds[own].sum() - log_chance(trellis, own))

        return trial if accepts(log_weight(trial) - log_weight(state), rng) else state

    def _new_variances(self, state: State, rng: Any) -> State:
        """Move the variances, the memory and the drift, with the lines integrated out."""
        series = self.series
        logs, height = walk_logs(*series.collapsed(state), self._strides, rng)
        state = state._replace(logs=logs)
        height += series.log_prior_of_shared(state)
        # A drift's last step may go anywhere, since a faint walk is far from a rough drift.
        for way in [(1, 0)] * 2 * series.form.memory + [(1, 0), (0, 1), None] * series.form.drift:
            stride = (1 if rng.random() < 0.5 else -1) * rng.geometric(0.4)
            memory, drift = (
                rng.integers((len(MEMORIES), N_DRIFTS))
                if way is None
                else (state.memory + stride * way[0], state.drift + stride * way[1])
            )
            if 0 <= memory < len(MEMORIES) and 0 <= drift < N_DRIFTS:
                trial = self._with_drift(state, memory, drift)
                if accepts((reached := self.log_height(trial)) - height, rng):
                    state, height = trial, reached
        return state

    def _with_drift(self, state: State, memory: int, drift: int) -> State:
        """Set both indices. A drift takes its variance from σ², and leaves that of a jump alone."""
        series, logs = self.series, state.logs
        if series.form.drift and not series.likelihood:
            old, new = (
                surprise(series.memories[at], series.drifts[at][index])
                for at, index in ((state.memory, state.drift), (memory, drift))
            )
            ways = np.append(not series.priors.slab_is_fixed, -np.ones(len(logs) - 1))
            logs = logs + ways * np.log(new / old)
        return state._replace(memory=memory, drift=drift, logs=logs)

    def _new_coefficients(self, state: State, rng: Any) -> State:
        posterior = self.coefficients_at(state)
        trial = posterior.update(state, rng)
        if not self.series.form.variances:
            return trial
        old, new = (
            self.log_height(e) + posterior.log_prior_over_density(e) for e in (state, trial)
        )
        return trial if accepts(new - old, rng) else state

    def _new_season(self, state: State, rng: Any) -> State:
        """Propose a period and a rung, with coefficients to suit them."""
        trial = self.seasons.draw(state, rng)
        if trial.seasons == state.seasons:
            return state
        if not np.isfinite(self.series.log_prior_of_shared(trial)):
            return state

        def log_weight(each: State, posterior: Coefficients) -> float:
            of_proposal = posterior.log_prior_over_density(each) - self.seasons.log_density(each)
            return self.log_height(each) + of_proposal

        old = log_weight(state, self.coefficients_at(state))
        trial = (posterior := self.coefficients_at(trial)).update(trial, rng)
        return trial if accepts(log_weight(trial, posterior) - old, rng) else state

    def _new_scales(self, draw: Draw, rng: Any) -> Draw:
        """Move any dispersion. Stretch the lines with v1, since a link has long flat tails."""
        series, slab = (
            self.series,
            SlabPrior(self.series.priors.slab_scale, self.series.priors.slab_is_fixed),
        )

        def height(each: Draw) -> float:
            assert series.likelihood is not None
            links, state = linear_of(series, *each) + series.origins, each.state
            total = series.likelihood.log_likelihood(links, state.dispersion)
            return float(
                total + series.log_prior_of_shared(state) + slab.log_density(state.logs[0])
            )

        def better(trial: Draw) -> Draw:
            return trial if accepts(height(trial) - height(draw), rng) else draw

        if series.is_dispersed:
            factor = np.exp(_STRIDE * self.peak.dispersion_spread * rng.standard_normal())
            draw = better(
                Draw(draw.state._replace(dispersion=factor * draw.state.dispersion), draw.lines)
            )
        if not slab.is_fixed:
            logs = draw.state.logs + 2 * (step := rng.standard_normal())
            draw = better(Draw(draw.state._replace(logs=logs), draw.lines.stretched(np.exp(step))))
        return draw
