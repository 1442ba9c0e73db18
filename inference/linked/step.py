"""The step methods of the models with a link."""

from typing import Any, ClassVar

import numpy as np

from ..core.model_reader import ModelReader
from ..core.step import ModelStep, Point
from .laplace import Search
from .problem import Problem
from .regions import Regions
from .sampler import Sampler
from .subsets import Subsets

# A chain may start with no structure if that is this close to the best, in nats.
_RIVAL_MODE = 25.0


class LinkedStep(ModelStep):
    """Chains start from the best structure of a climb, unless ``initvals`` gives another."""

    read_problem: ClassVar[type[Subsets] | type[Regions]]

    def prepare(self, reader: ModelReader) -> None:
        """Find the starts. One draw compiles the kernels before any process is forked."""
        self._problem: Problem = self.read_problem(reader)
        search = Search(self._problem)
        best, nothing = search.best_start(), search.nothing
        is_rival = nothing.log_posterior > best.log_posterior - _RIVAL_MODE
        self._starts = [best.score.estimates, nothing.score.estimates][: 1 + is_rival]
        Sampler(self._problem, self._starts[0], np.random.default_rng(0)).advance(True)

    def start(self, point: Point) -> None:
        """Choose the first values."""
        problem, pick = self._problem, self.rng.integers(len(self._starts)) * self.dispersed
        state, given = self._starts[pick], problem.values_at(point)
        is_own = not np.array_equal(problem.labels(given), problem.labels(problem.nothing()))
        if is_own and not self.dispersed:
            state = state._replace(values=given)
        self._sampler = Sampler(problem, state, self.rng)

    def draw(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Advance the chain, and restate it as the model's variables."""
        problem, (values, spread, dispersion) = self._problem, self._sampler.advance(self.tune)
        variables = problem.variables(values) | {"spread": spread, "dispersion": dispersion}
        return variables, {"log_prior": problem.log_prior(problem.labels(values))}


class LinkedSubsetStep(LinkedStep):
    """For the regressions."""

    name, read_problem = "linked_subset", Subsets


class LinkedRegionStep(LinkedStep):
    """For ``graph_sparsity``."""

    name, read_problem = "linked_regions", Regions
