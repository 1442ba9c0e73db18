"""The step method of a series: it moves within a setting of the switches, and between settings."""

from typing import Any

import numpy as np

from ....models.series.lines import bounds_of
from ...core.model_reader import ModelReader
from ...core.step import Point
from ...core.switches import Setting, jump, ranked
from ..graph.step import GraphStep
from .climbing import settle
from .proposals import Proposal, Run
from .reading import has_parts, read_series
from .restating import variables_of
from .sampler import Draw
from .weighing import weigh_settings

# A chain may start with no change if that has a hundredth of the leading setting's probability.
# A fainter start can be a trap: short pieces become outliers, and no proposal is near that state.
_RIVAL_MODE = float(np.log(100))
# A setting less probable than this is not proposed. It would take a run of its own to prepare.
_LEAST_PROPOSED = 5e-4
_STATES_OF_A_PROPOSAL = 8
# Switches in doubt mix more slowly than all else, so a draw tries up to so many jumps.
_MOST_JUMPS = 4
# Beyond this many values, weighing every pair of needless parts would take long, to no gain.
_THOROUGH_UP_TO = 1_000


class SeriesStep(GraphStep):
    """Chains start from the best changes of a likely setting, unless ``initvals`` gives others.

    A model with only the paper's variables has the step of any graph.
    """

    name = "series"

    def prepare(self, reader: ModelReader) -> None:
        """Weigh the settings. A sweep of each compiles the kernels before any process is forked."""
        self._has_parts = has_parts(reader)
        if not self._has_parts:
            return super().prepare(reader)
        series, self._switches = read_series(reader)
        weighed = weigh_settings(
            series, self._switches, is_thorough=series.y.size <= _THOROUGH_UP_TO
        )
        self._weighed = ranked([each for each in weighed if each.probability >= _LEAST_PROPOSED])
        self._samplers = {each.setting: each.found for each in self._weighed}
        n_states = _STATES_OF_A_PROPOSAL if len(self._samplers) > 1 else 1
        self._proposals = {
            setting: Proposal(Run(sampler, n_states, 4 * n_states))
            for setting, sampler in self._samplers.items()
            if len(self._samplers) > 1 or not sampler.series.is_the_papers
        }
        sizes = {dim: len(each) for dim, each in reader.model.coords.items() if each is not None}
        sizes = dict(zip(reader.dims("y"), series.y.T.shape, strict=False)) | sizes
        self._shapes = {
            each.name: tuple(sizes[dim] for dim in reader.dims(each.name))
            for each in reader.model.free_RVs
        }
        return None

    def start(self, point: Point) -> None:
        """Choose the first setting and changes."""
        if not self._has_parts:
            return super().start(point)
        chances = [each.probability for each in self._weighed]
        first = self._weighed[self.rng.choice(len(chances), p=chances) if self.dispersed else 0]
        (series, state, *_), bounds = first.found.peak, bounds_of(point.get("labels", np.zeros(1)))
        if self.dispersed and self.rng.random() < 0.5:
            nothing = settle(series, state._replace(bounds=state.bounds[[0, -1]]))
            floor = self._weighed[0].log_posterior - _RIVAL_MODE
            if nothing.log_posterior + first.log_prior > floor:
                state = nothing.state
        elif len(bounds) > 2 and not self.dispersed:
            state = settle(series, state._replace(bounds=bounds)).state
        self._setting, self._draw = first.setting, first.found.start(state, self.rng)
        return None

    def draw(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Advance the chain, and restate it as the model's variables."""
        if not self._has_parts:
            return super().draw()
        rng = self.rng
        # Where one setting leads by far, few jumps succeed.
        tries = min(1 / 3 + 8 * (1 - self._weighed[0].probability), _MOST_JUMPS)
        for _ in range(int(tries + rng.random())):
            if moved := jump(self._switches, self._weighed, self._setting, self._propose, rng):
                self._setting, self._draw = moved[0], self._samplers[moved[0]].resume(moved[1], rng)
        sampler = self._samplers[self._setting]
        self._draw = sampler.advance(self._draw, rng)
        values = variables_of(sampler.series, self._draw, self._shapes, rng)
        log_prior = sampler.series.log_prior(len(self._draw.state.bounds) - 2)
        return values | self._switches.values(self._setting), {"log_prior": log_prior}

    def _propose(self, other: Setting) -> tuple[Draw, float] | None:
        if other not in self._samplers:
            return None
        draw, log_weight = self._proposals[other].draw(self.rng)
        return draw and (draw, log_weight - self._proposals[self._setting].log_weight(self._draw))
