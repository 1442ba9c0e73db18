"""The fit and the step of partitions and products, over the settings of their switches."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

import numpy as np
import xarray as xr

from ....models.threads import one_blas_thread
from ...core.averaging import averaged
from ...core.candidates import NEGLIGIBLE_NATS, Candidate, Candidates
from ...core.marginals import FEWEST_DRAWS
from ...core.model_reader import ModelReader
from ...core.solver import Structures
from ...core.step import Point
from ...core.structure_fit import StructureFit
from ...core.structure_step import ResumableStep
from ...core.switches import Setting, Switches, Weighed, jump, weigh
from ...core.work import Work
from ...noise.normal import Noise, Outcome
from ...noise.reading import read_noise
from .crossing import FIRST_DRAWS, Chain, Explanation, bridged

#: Solves a setting. It gives no explanation if a first look leaves the setting no hope.
Explain = Callable[[Setting], tuple[float, Explanation | None]]

# The sum over candidates can be some nats off, so a rival this near the leader gets a bridge.
_WORTH_A_BRIDGE = 8.0
# Work is counted in values read, never in seconds, so that a fit is reproducible.
_RUN_WORK, _BRIDGE_WORK, _WORK_OF_A_DRAW = 1e6, 5e6, 4_000
# A leap costs as much as several sweeps.
_SWEEPS_PER_LEAP = 4
_MOST_STARTS, _IN_DOUBT = 40, 0.15


class SwitchingFit(StructureFit):
    """``read`` gives the structures of any one setting, with the user's options."""

    has_diffuse_rivals = True
    #: The probability of the setting that is being laid out.
    share = 1.0

    @classmethod
    def run(cls, reader: ModelReader, work: Work, **options: Any) -> dict[str, xr.Dataset]:
        """Return the groups of the result, averaged over the settings."""
        self, noise, switches = cls(reader, **options), read_noise(reader), Switches(reader)
        explain = self.explainer(noise, work)
        weighed = weigh(switches, lambda setting, _: explain(setting), exhaustive=True)
        most_draws = _BRIDGE_WORK / self._work_of_a_draw()
        if self.structures.refine and most_draws >= FIRST_DRAWS:
            work.report("Weighing the settings")
            with one_blas_thread():
                better = {
                    each.setting: _sharpened(weighed[0], each, noise, most_draws)
                    for each in weighed
                }
            weighed = weigh(switches, lambda setting, _: better[setting], exhaustive=True)

        def groups_of(each: Weighed[Any]) -> dict[str, xr.Dataset]:
            self.share = each.probability
            return self.groups(each.found.reported.outcome, noise, work)

        def best_of(each: Weighed[Any], labels: np.ndarray) -> xr.Dataset:
            self.structures = each.found.reported.outcome.structures
            best = Candidates(self.structures.score).visit(labels, "search")
            return self.label_structure(best).merge(self.label_values([(best, 1.0)]))

        groups = averaged(weighed, groups_of, best_of)
        self.warn_of_limits(groups["best"])
        return groups

    def draws_afforded(self, best: Candidate) -> float:
        """Give a setting of little weight a short run."""
        afforded = _RUN_WORK / self._work_of_a_draw()
        return min(afforded, max(2 * self.share * afforded, FEWEST_DRAWS))

    def seeded_draws(self, outcome: Outcome, n_draws: float) -> Iterator[np.ndarray]:
        """Thin the run if the setting is in doubt: the data then say little, and sizes wander."""
        assert self.step is not None
        thin = 1
        if _IN_DOUBT < self.share < 1 - _IN_DOUBT:
            thin = 4 * Explanation(outcome).chain_under(None).sweeps_per_tick
        return islice(self.step.run_on(self.reader, outcome, thin * n_draws), 0, None, thin)

    def _work_of_a_draw(self) -> int:
        return _WORK_OF_A_DRAW + self.reader.model["y"].get_value(borrow=True).size

    @abstractmethod
    def explainer(self, noise: Noise, work: Work) -> Explain:
        """Return the solver of the settings."""

    @abstractmethod
    def warn_of_limits(self, best: xr.Dataset) -> None:
        """Warn if the answer has as many clusters as it may."""


def _sharpened(
    leader: Weighed[Any], each: Weighed[Any], noise: Noise, most_draws: float
) -> tuple[float, Explanation | None]:
    is_near = each.log_posterior > leader.log_posterior - _WORTH_A_BRIDGE
    if each is leader or not is_near or (_is_exact(leader.found) and _is_exact(each.found)):
        return each.log_evidence, each.found
    return bridged(leader, each, noise, most_draws), each.found


def _is_exact(found: Explanation) -> bool:
    return found.outcome.solution.basis == "exact"


class SwitchingStep(ResumableStep):
    """Sweeps the chain of the present setting, and now and then leaps to another."""

    def read(self, reader: ModelReader) -> None:
        """Read the model, and fit it to find starts and to shape the proposals."""
        self._switches, self._turn = Switches(reader), 0
        self._weighed: list[Weighed[Any]]
        if self._outcome:
            # A fit's own run keeps to its setting.
            self._weighed = [Weighed(Setting(), 0.0, 0.0, Explanation(self._outcome), 1.0)]
        else:
            explain = self.explainer(reader)
            self._weighed = weigh(self._switches, lambda each, _: explain(each), exhaustive=True)
        floor = self._weighed[0].log_posterior - NEGLIGIBLE_NATS
        near = [each for each in self._weighed if each.found and each.log_posterior > floor]
        self._found: dict[Setting, Explanation] = {
            each.setting: each.found if near[1:] else each.found.reported for each in near
        }
        self._setting = near[0].setting

    def start(self, point: Point) -> None:
        """Start in the most probable setting or, if dispersed, in any by its probability."""
        chances = [each.probability for each in self._weighed]
        which = self.rng.choice(len(chances), p=chances) if self.dispersed and chances[1:] else 0
        self._setting, self._turn = self._weighed[which].setting, 0
        self._modes = self._found[self._setting].outcome.modes
        super().start(point)

    def begin(self, point: Point, best: Any) -> None:
        """Keep the user's labels. PyMC's own are "no structure", from which a climb can be long."""
        solution, structures, *_ = self._found[self._setting].outcome
        labels = self.labels_at(point, structures)
        if self.dispersed:
            rivals = solution.candidates.ranked()[0]
            spread = rivals[:: 1 + len(rivals) // _MOST_STARTS]
            starts = [*spread, *(each for _, each in solution.path if self.starts_on_path())]
            labels = starts[self.rng.integers(len(starts))].labels
        elif np.array_equal(labels, structures.nothing):
            labels = best
        self._state = self._chain.start(labels, self.rng)
        self._shown: dict[Setting, Any] = {}

    def resume(self, best: Candidate) -> None:
        """Set up a chain at a scored structure."""
        self._state = self._chain.start(best.labels, self.rng)

    def labelling(self) -> np.ndarray:
        """Return the present structure."""
        return self._state.labels

    def move(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Make one sweep, and perhaps a leap."""
        self._state, self._turn = self._chain.sweep(self._state, self.rng), self._turn + 1
        if self._outcome:
            return {}, {}
        if len(self._found) > 1 and self._turn % _SWEEPS_PER_LEAP == 0:
            moved = jump(self._switches, self._weighed, self._setting, self._propose, self.rng)
            if moved:
                self._setting, self._state = moved[0], moved[1]()
        chain, state, found = self._chain, self._state, self._found[self._setting]
        if found.report:
            # The chain that leaps only picks this setting, whose draws have a chain of their own.
            chain = found.reported.chain_under(None)
            best = found.reported.outcome.solution.candidates.best.labels
            last = self._shown.get(self._setting) or chain.start(best, self.rng)
            state = self._shown[self._setting] = chain.sweep(last, self.rng)
        values, log_prior = self.variables(chain, state)
        return values | self._switches.values(self._setting), {"log_prior": log_prior}

    def squares(self) -> tuple[np.ndarray, np.ndarray]:
        """Measure the residuals of the last draw."""
        return self._chain.squares(self._state)

    def reweigh(self, weights: np.ndarray | None) -> None:
        """Weigh the observations."""
        self._weights = weights

    def can_weigh(self) -> bool:
        """Ask the chain."""
        return self._chain.can_weigh(self._state)

    def starts_on_path(self) -> bool:
        """Tell whether the paper's path gives good starts to the present setting."""
        return True

    @property
    def _chain(self) -> Chain:
        return self._found[self._setting].chain_under(self._weights)

    def _propose(self, other: Setting) -> tuple[Callable[[], Any], float] | None:
        if other not in self._found:
            return None
        here, there, keeps = self._found[self._setting], self._found[other], self.rng.random() < 0.5
        offer = here.leap(self._state, there, self._weights, keeps, self.rng)
        return offer and (offer[1], offer[0])

    @abstractmethod
    def explainer(self, reader: ModelReader) -> Explain:
        """Read the model, and return the solver of its settings."""

    @abstractmethod
    def labels_at(self, point: Point, structures: Structures) -> np.ndarray:
        """Return the labelling that a point states."""

    @abstractmethod
    def variables(self, chain: Any, state: Any) -> tuple[dict[str, Any], float]:
        """Restate a state as the model's variables. Also return the log prior of its labels."""
