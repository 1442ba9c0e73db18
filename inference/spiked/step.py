"""The step method of spiked Laplacian models."""

from copy import deepcopy
from typing import Any

import numpy as np

from ...models.graphs.cluster_prior import renumbered
from ..core.metropolis import Pace
from ..core.model_reader import ModelReader
from ..core.step import ModelStep, Point
from ..core.work import Work
from .em import Estimate, run_em
from .frame_proposal import FrameProposals
from .grouping import search_groupings
from .problem import LaplacianProblem, Scales, SpikedDraw
from .reading import read_problem
from .sweep import sweep

_MISPLACED_SHARE = 0.1


class SpikedLaplacianStep(ModelStep):
    """One Gibbs sweep for each draw, with a split or a merge of groups.

    Chains start from EM, since eigenvectors drawn from the prior would never find the data. Initial
    values for ``group`` alone choose the grouping that EM starts from.
    """

    name = "spiked_laplacian"

    def prepare(self, reader: ModelReader) -> None:
        """Read the model and fit it, once for all chains."""
        self._problem = read_problem(reader)
        self._best = search_groupings(self._problem, Work())[0]

    def start(self, point: Point) -> None:
        """Start at a point that the user gave, and otherwise at or around the fit."""
        problem, self._pace = self._problem, Pace()
        self._proposals = FrameProposals(problem, self._best.state.mean_diagonals())
        is_default = np.all(point["theta"] == 1)
        if not (self.dispersed or is_default):
            self._state = state_at(problem, point)
            return
        group = self._best.state.group
        if self.dispersed:
            group = _disturbed(group, problem.n_atoms, self.rng)
        elif point["group"].any():
            group = renumbered(point["group"])
        is_best = np.array_equal(group, self._best.state.group)
        self._state = start_from(problem, self._best if is_best else run_em(problem, group))

    def draw(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Make one sweep."""
        values = sweep(self._problem, self._state, self._proposals, self.rng, self._pace, self.tune)
        return values, {"log_prior": self._problem.log_grouping_prior(self._state.group)}


def start_from(problem: LaplacianProblem, estimate: Estimate) -> SpikedDraw:
    """Return a state that a chain may change."""
    return deepcopy(estimate.at_widths(problem, [fit.width for fit in estimate.fits])[0])


def state_at(problem: LaplacianProblem, point: Point) -> SpikedDraw:
    """Turn the values of the model's free variables into a state."""
    theta = point["theta"][:, None]
    gaps = theta - point["free_eigenvalues"]
    if problem.is_nested:
        spike = np.arange(problem.n_vectors - 1) < point["n_spikes"][:, None]
        gaps = gaps * spike
    else:
        spike = point["spike"] > 0
    scales = {name: float(point[name]) for name in Scales._fields if name in point}
    dictionary, group = np.array(point["dictionary"], order="C"), point["group"].astype(np.int64)
    return SpikedDraw(dictionary, group, np.hstack([theta, gaps]), spike, Scales(**scales))


def _disturbed(group: np.ndarray, n_atoms: int, rng: np.random.Generator) -> np.ndarray:
    """Misplace some graphs and cut one group in half, at random, which the chain must undo."""
    n_groups = group.max() + 1
    is_misplaced = rng.random(len(group)) < _MISPLACED_SHARE
    group = np.where(is_misplaced, rng.integers(n_groups, size=len(group)), group)
    if n_groups < n_atoms:
        group[(group == rng.choice(group)) & (rng.random(len(group)) < 0.5)] = n_groups
    return renumbered(group)
