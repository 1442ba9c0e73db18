"""The step method of biclustering and products of graphs."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ....models.block_kinds import ADDITIVE, FLAT, ROUGH
from ....models.graphs.partition_prior import PartitionPrior
from ....models.product_priors import SIDE_NAMES
from ...core.candidates import Candidate
from ...core.model_reader import ModelReader
from ...core.step import Point
from ...core.structure_step import ResumableStep
from ...core.switches import Setting, Weighed, jump
from ...core.work import Work
from ...noise.scale_mixture import ScaleMixture
from .chain import ProductChain
from .counts.solver import CountProducts
from .kinds import Kinds
from .reading import read_product
from .rough.solver import RoughProducts, read_rough
from .rough.variables import rough_variables
from .solver import Products

MAX_LEVELS_IN_A_DRAW = 100_000
# A dispersed chain starts on the path, or at one of so many rivals of all ranks.
_MOST_STARTS = 40


class ProductStep(ResumableStep):
    """Samples a model from `slabwise.models.biclustering` or `slabwise.models.product_graph`.

    Each kind of block that the fit has searched has its own chain.
    """

    name = "graph_product"

    def read(self, reader: ModelReader) -> None:
        """Read the model, and fit it to find starts and to shape the proposals."""
        # A fit's own run keeps to its kind of block.
        own = [Weighed(Setting(), 0.0, 0.0, self._outcome, 1.0)]
        self._weighed: list[Weighed[Any]] = own if self._outcome else self._weigh(reader)
        self._found: dict[Setting, Any] = {
            each.setting: each.found for each in self._weighed if each.found
        }
        self._setting = self._weighed[0].setting
        self._chains: dict[Setting, Any] = {}
        self._chances: dict[Setting, dict[bytes, float]] = {}
        log_normal = self._noise.log_prior[0] if isinstance(self._noise, ScaleMixture) else 0.0
        for setting, (solution, structures, *_, log_shortfall) in self._found.items():
            ranked, chances = solution.candidates.ranked()
            self._chances[setting] = {
                each.labels.tobytes(): chance for each, chance in zip(ranked, chances, strict=True)
            }
            if isinstance(structures, RoughProducts):
                # Their noise is normal for sure, and that of flat blocks only by its prior.
                self._chains[setting] = structures.chain(log_shortfall - log_normal)
            else:
                self._chains[setting] = ProductChain(structures.problem, ranked)

    def start(self, point: Point) -> None:
        """Start in the most probable setting or, if dispersed, in any by its probability."""
        solved = [each for each in self._weighed if each.found]
        luck = self.rng.gumbel(size=len(solved)) * self.dispersed
        which = np.argmax(luck + [each.log_posterior for each in solved])
        self._setting, self._modes = solved[which].setting, solved[which].found.modes
        super().start(point)

    def begin(self, point: Point, best: Any) -> None:
        """Keep the user's labels. PyMC's own are "no structure", from which a climb can be long."""
        solution, structures, *_ = self._found[self._setting]
        sides = zip(SIDE_NAMES, (factor.side for factor in self._problem.factors), strict=True)
        labels = np.concatenate(
            [
                x.canonical(point.get(f"{name}_labels", x.uncut).astype(np.int64))
                for name, x in sides
            ]
        )
        if self.dispersed:
            rivals = solution.candidates.ranked()[0]
            # Other chains than those of flat blocks stay on a lower peak from the path.
            path = [] if isinstance(structures, RoughProducts) else solution.path
            starts = [*rivals[:: 1 + len(rivals) // _MOST_STARTS], *(each for _, each in path)]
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
        """Make one sweep and, unless the tails are heavy, try a leap to another kind of block."""
        self._state = self._chain.sweep(self._state, self.rng)
        if self._outcome:
            return {}, {}
        if len(self._found) > 1 and not self._noise_chain.values.get("tail_index"):
            moved = jump(self._switches, self._weighed, self._setting, self._propose, self.rng)
            if moved:
                self._setting, self._state = moved[0], moved[1]()
        chain, state, setting = self._chain, self._state, self._setting
        if isinstance(rough := self._found[setting].structures, CountProducts):
            values = rough.variables(state, self.rng)
            log_prior = rough.problem.log_prior(state.labels)
        elif isinstance(rough, RoughProducts):
            values = rough_variables(rough, state.parts, state.texture[0], state, self.rng)
            log_prior = chain.matrix.log_prior(state.parts)
        else:
            self._drawn = chain.values(state, self.rng)
            values, log_prior = self._flat_variables(), self._problem.log_prior(state.labels)
            setting = setting.turned("blocks", ADDITIVE if self._drawn.additive else FLAT)
        return values | self._switches.values(setting), {"log_prior": log_prior}

    def squares(self) -> tuple[np.ndarray, np.ndarray]:
        """Measure the residuals of the last draw. A fit's run draws the levels only for this."""
        drawn = self._chain.values(self._state, self.rng) if self._outcome else self._drawn
        return self._chain.problem.squares(self._state.labels, drawn)

    def reweigh(self, weights: np.ndarray | None) -> None:
        """Weigh the cells of flat blocks."""
        for chain in self._chains.values():
            if isinstance(chain, ProductChain):
                chain.reweigh(weights)

    def can_weigh(self) -> bool:
        """Ask the chain, unless it is of rough blocks, whose sums have no room for weights."""
        return isinstance(self._chain, ProductChain) and self._chain.can_weigh(self._state)

    @property
    def _chain(self) -> Any:
        return self._chains[self._setting]

    def _propose(self, other: Setting) -> tuple[Callable[[], Any], float] | None:
        """Keep the labels or take those of a candidate there, and draw all else afresh."""
        if other not in self._found:
            return None
        labels, log_ratio = self._state.labels, 0.0
        if self.rng.random() < 0.5:
            if not (back := self._chances[self._setting].get(labels.tobytes())):
                return None
            keys, chances = zip(*self._chances[other].items(), strict=True)
            at = self.rng.choice(len(keys), p=chances)
            labels, log_ratio = np.frombuffer(keys[at], np.int64).copy(), np.log(back / chances[at])
        log_weight, complete = self._chains[other].offer(labels, self.rng)
        return complete, log_ratio + log_weight - self._chain.log_weight(self._state)

    def _weigh(self, reader: ModelReader) -> list[Weighed[Any]]:
        self._room = [len(reader.model.coords[dim]) for dim in reader.dims("levels")]
        if np.prod(self._room) > MAX_LEVELS_IN_A_DRAW:
            raise ValueError(
                f"Each draw would hold {self._room[0]:,} × {self._room[1]:,} levels, and the limit "
                f"is {MAX_LEVELS_IN_A_DRAW:,}. Use slabwise.fit."
            )
        flat = Products(read_product(reader))
        self._problem, self._common = flat.problem, flat.problem.common_level()
        self._rough = read_rough(reader, flat, ROUGH, False) if reader.has("cluster_cost") else None
        kinds = Kinds(reader, flat, self._noise, Work())
        self._switches = kinds.switches
        return kinds.weighed()

    def _flat_variables(self) -> dict[str, Any]:
        problem, labels, drawn = self._problem, self._state.labels, self._drawn
        levels, (n_rows, n_columns) = np.zeros(self._room), drawn.levels.shape
        levels[:n_rows, :n_columns] = problem.scale * drawn.levels
        if not problem.has_intercept:
            firsts = (np.unique(index, return_index=True)[1] for index in problem.indexes(labels))
            levels[:n_rows, :n_columns] += problem.centre * self._common[np.ix_(*firsts)]
        parts, values = problem.parts(labels), {}
        if self._rough:
            values = rough_variables(self._rough, parts, drawn.noise_variance, None, self.rng)
        values |= {
            "levels": levels,
            "noise_variance": drawn.noise_variance * problem.scale**2,
            "slab_variance": drawn.slab_variance,
            "ratio_index": self._state.choice,
            "intercept": problem.centre + problem.scale * drawn.intercept,
            "shift": problem.scale * drawn.shift,
        }
        for name, factor, part in zip(SIDE_NAMES, problem.factors, parts, strict=True):
            values[f"{name}_labels"] = part
            if factor.side.kind == "star" and isinstance(factor.prior, PartitionPrior):
                kept, cut = factor.prior.beta_arguments(part.sum())
                values[f"{name}_rate"] = self.rng.beta(cut, kept)
        return values
