"""The step method of biclustering and products of graphs."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import softmax

from ....models.block_kinds import SHIFTED
from ....models.graphs.partition_prior import PartitionPrior
from ....models.product_priors import SIDE_NAMES
from ...core.candidates import NEGLIGIBLE_NATS, Candidate
from ...core.model_reader import ModelReader
from ...core.step import Point
from ...core.structure_step import ResumableStep
from ...core.switches import Setting, Switches, Weighed, jump
from ...core.work import Work
from .chain import ProductState
from .crossing import Chain, Explanation
from .kinds import Kinds
from .matrix import ProductMatrix
from .reading import read_product
from .rough.chain import RoughState
from .rough.reading import read_rough
from .rough.variables import rough_variables, unused_variables
from .solver import Products

MAX_LEVELS_IN_A_DRAW = 100_000
# A leap to another kind of block costs as much as several sweeps.
_SWEEPS_PER_LEAP = 4
# A dispersed chain starts on the path, or at one of so many rivals of all ranks.
_MOST_STARTS = 40


class ProductStep(ResumableStep):
    """Samples a model from `slabwise.models.biclustering` or `slabwise.models.product_graph`."""

    name = "graph_product"

    def read(self, reader: ModelReader) -> None:
        """Read the model, and fit it to find starts and to shape the proposals."""
        self._switches, self._turn = Switches(reader), 0
        # A fit's own run keeps to its kind of block.
        self._weighed: list[Weighed[Any]] = (
            [Weighed(Setting(), 0.0, 0.0, Explanation(self._outcome), 1.0)]
            if self._outcome
            else self._kinds(reader).weighed()
        )
        floor = self._weighed[0].log_posterior - NEGLIGIBLE_NATS
        self._found: dict[Setting, Explanation] = {
            each.setting: each.found
            for each in self._weighed
            if each.found and each.log_posterior > floor
        }
        self._setting = self._weighed[0].setting

    def start(self, point: Point) -> None:
        """Start in the most probable setting or, if dispersed, in any by its probability."""
        solved = [each for each in self._weighed if each.setting in self._found]
        chances = softmax([each.log_posterior for each in solved])
        which = self.rng.choice(len(chances), p=chances) if self.dispersed and solved[1:] else 0
        self._setting, self._turn = solved[which].setting, 0
        self._modes = self._found[self._setting].outcome.modes
        super().start(point)

    def begin(self, point: Point, best: Any) -> None:
        """Keep the user's labels. PyMC's own are "no structure", from which a climb can be long."""
        solution, structures, *_ = self._found[self._setting].outcome
        labels = self._labels_at(point)
        if self.dispersed:
            rivals = solution.candidates.ranked()[0]
            spread = rivals[:: 1 + len(rivals) // _MOST_STARTS]
            # Other chains than those of flat blocks stay on a lower peak from the path.
            path = solution.path if self._setting["blocks"] < SHIFTED else []
            starts = [*spread, *(each for _, each in path)]
            labels = starts[self.rng.integers(len(starts))].labels
        elif np.array_equal(labels, structures.nothing):
            labels = best
        self._state = self._chain.start(labels, self.rng)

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
        values, log_prior = self._variables(self._chain, self._state)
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

    @property
    def _chain(self) -> Chain:
        return self._found[self._setting].chain_under(self._weights)

    def _propose(self, other: Setting) -> tuple[Callable[[], Any], float] | None:
        if other not in self._found:
            return None
        here, there, keeps = self._found[self._setting], self._found[other], self.rng.random() < 0.5
        offer = here.leap(self._state, there, self._weights, keeps, self.rng)
        return offer and (offer[1], offer[0])

    def _kinds(self, reader: ModelReader) -> Kinds:
        self._room = [len(reader.model.coords[dim]) for dim in reader.dims("levels")]
        if np.prod(self._room) > MAX_LEVELS_IN_A_DRAW:
            raise ValueError(
                f"Each draw would hold {self._room[0]:,} × {self._room[1]:,} levels, and the limit "
                f"is {MAX_LEVELS_IN_A_DRAW:,}. Use slabwise.fit."
            )
        flat = Products(read_product(reader))
        self._problem, self._common = flat.problem, flat.problem.common_level()
        self._rough = (
            read_rough(reader, flat, True, False, 0) if reader.has("cluster_cost") else None
        )
        return Kinds(reader, flat, self._noise, Work())

    def _labels_at(self, point: Point) -> np.ndarray:
        return np.concatenate(
            [
                factor.side.canonical(
                    point.get(f"{name}_labels", factor.side.uncut).astype(np.int64)
                )
                for name, factor in zip(SIDE_NAMES, self._problem.factors, strict=True)
            ]
        )

    def _variables(self, chain: Any, state: Any) -> tuple[dict[str, Any], float]:
        """Those that the present setting does not use come from their prior."""
        if self._rough is None:
            return self._flat_variables(self._problem, state)
        matrix, rough = self._rough.matrix, self._rough.problem
        if isinstance(state, RoughState):
            values = rough_variables(chain.matrix, state, rough.centre, rough.scale, self.rng)
            return values, chain.matrix.log_prior(state.parts)
        values, log_prior = self._flat_variables(self._problem, state)
        parts, variance = rough.parts(state.labels), state.values.noise_variance
        return values | unused_variables(matrix, parts, variance, rough.scale, self.rng), log_prior

    def _flat_variables(
        self, problem: ProductMatrix, state: ProductState
    ) -> tuple[dict[str, Any], float]:
        labels, drawn = state
        levels, (n_rows, n_columns) = np.zeros(self._room), drawn.levels.shape
        levels[:n_rows, :n_columns] = problem.scale * drawn.levels
        if not problem.has_intercept:
            firsts = (np.unique(index, return_index=True)[1] for index in problem.indexes(labels))
            levels[:n_rows, :n_columns] += problem.centre * self._common[np.ix_(*firsts)]
        values = {
            "levels": levels,
            "noise_variance": drawn.noise_variance * problem.scale**2,
            "slab_variance": drawn.slab_variance,
            "ratio_index": np.argmax(problem.ratios == drawn.ratio),
            "intercept": problem.centre + problem.scale * drawn.intercept,
            "shift": problem.scale * drawn.shift,
        }
        log_prior = 0.0
        for name, factor, part in zip(
            SIDE_NAMES, problem.factors, problem.parts(labels), strict=True
        ):
            values[f"{name}_labels"] = part
            log_prior += factor.log_prior(part)
            if factor.side.kind == "star" and isinstance(factor.prior, PartitionPrior):
                values[f"{name}_rate"] = self.rng.beta(
                    *factor.prior.beta_arguments(part.sum())[::-1]
                )
        return values, log_prior
