"""What a solver that follows an EM path hands back, and its share of a result."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..models.inputs.messages import warn
from .candidates import Candidate, Candidates


class PathPoint(NamedTuple):
    """The labelling that EM reached at one spike variance."""

    spike_variance: float
    labels: np.ndarray
    iterations: int
    converged: bool


class Solution(NamedTuple):
    """All that was scored, the EM path's share of it, and how far the search can be trusted."""

    candidates: Candidates
    no_structure: Candidate
    path: list[tuple[PathPoint, Candidate]]
    is_exhaustive: bool
    converged: bool

    @property
    def basis(self) -> str:
        """What the probabilities are."""
        return "exact" if self.is_exhaustive else "candidates"

    def ranked(self) -> tuple[list[Candidate], np.ndarray]:
        """Return the candidates to report and their probabilities. Warns if it stopped short."""
        if not self.converged:
            warn("The fit stopped at its limit of iterations, so a better structure may be near.")
        landmarks = [self.no_structure, *(candidate for _, candidate in self.path)]
        return self.candidates.ranked(self.candidates if self.is_exhaustive else landmarks)

    def path_group(self, ranked: list[Candidate]) -> xr.Dataset:
        """Lay out the group ``path`` of a result."""
        points, dim = [point for point, _ in self.path], "spike_variance"
        return xr.Dataset(
            {
                "candidate": (dim, np.array([ranked.index(each) for _, each in self.path], int)),
                "iterations": (dim, np.array([point.iterations for point in points], int)),
                "converged": (dim, np.array([point.converged for point in points], np.int8)),
            },
            coords={dim: np.array([point.spike_variance for point in points])},
        )


def checked_path(spike_variances: Any, slab_variance: float) -> np.ndarray | None:
    """Return the user's values of v0 in rising order. v1 is infinite unless it is fixed."""
    if spike_variances is None:
        return None
    path = np.unique(np.asarray(spike_variances, float))
    if not (len(path) and path[0] > 0 and path[-1] < slab_variance):
        raise ValueError("spike_variances must be positive, and below the slab variance.")
    return path
