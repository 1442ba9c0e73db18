"""The skeleton of a fit: read the model, solve it, and put the answer on the user's labels."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from ...models.inputs.messages import warn
from ..noise.normal import Noise, Outcome
from ..noise.reading import read_noise
from .candidates import Candidate, candidates_group
from .model_reader import ModelReader
from .solver import Solution, Structures
from .work import Work

# A candidate less probable than this adds nothing to an average.
_LEAST_AVERAGED = 1e-12

Weighted = list[tuple[Candidate, float]]


class StructureFit(ABC):
    """One fit of one model."""

    #: The dimension of the group ``path``, which a model without a path leaves out.
    path_parameter: str | None = "spike_variance"
    is_approximate: ClassVar[bool] = False

    def __init__(self, reader: ModelReader, **options: Any) -> None:
        self.reader = reader
        self.structures = self.read(**options)

    @classmethod
    def run(cls, reader: ModelReader, work: Work, **options: Any) -> dict[str, xr.Dataset]:
        """Return the groups of the result."""
        self = cls(reader, **options)
        noise = read_noise(reader)
        outcome = self.solve(noise, work)
        solution, self.structures = outcome.solution, outcome.structures
        if not solution.converged:
            warn("The fit stopped at its limit of iterations, so a better structure may be near.")
        ranked, probabilities = solution.candidates.ranked(solution.landmarks)
        best = self.label_structure(ranked[0]).merge(self.label_values([(ranked[0], 1.0)]))
        weighted = [p for p in zip(ranked, probabilities, strict=True) if p[1] > _LEAST_AVERAGED]
        basis = "approximate" if self.is_approximate else solution.basis
        candidates = candidates_group(list(map(self.stored, ranked)), probabilities, basis)
        groups = {
            "best": best.assign_attrs(converged=int(solution.converged)),
            "average": self.label_values(weighted),
            "candidates": candidates.assign(self.columns([e.score.estimates for e in ranked])),
        }
        if self.path_parameter:
            groups["path"] = _path_group(solution, ranked, self.path_parameter)
        return groups | noise.groups(outcome)

    def solve(self, noise: Noise, work: Work) -> Outcome:
        """Find the most probable structures under the model's noise."""
        return noise.solve(self.structures, work)

    @abstractmethod
    def read(self) -> Structures:
        """Read the model. A subclass takes its solver's options by keyword."""

    @abstractmethod
    def label_structure(self, best: Candidate) -> xr.Dataset:
        """Return the variables that state the best structure, and warn of a limit that it meets."""

    @abstractmethod
    def label_values(self, chosen: Weighted) -> xr.Dataset:
        """Return the fitted values, averaged over candidates."""

    @abstractmethod
    def columns(self, estimates: list[Any]) -> dict[str, Any]:
        """Return the model's own variables of the group ``candidates``."""

    def stored(self, candidate: Candidate) -> Candidate:
        """Restate a candidate as a result holds it."""
        return candidate

    def variance_columns(self, estimates: list[Any], scales: np.ndarray) -> dict[str, Any]:
        """Return ``sigma`` and ``slab_variance``, from a noise variance for each column of data."""
        sigmas = np.sqrt([each.noise_variances for each in estimates]) * scales
        dims = self.reader.dims("sigma")
        return {
            "sigma": self.reader.labelled(sigmas if dims else sigmas[:, 0], ("candidate", *dims)),
            "slab_variance": ("candidate", [each.slab_variance for each in estimates]),
        }


def averaged(chosen: Weighted, values_of: Callable[[Candidate], np.ndarray]) -> np.ndarray:
    """Return the weighted sum of the candidates' values."""
    return np.asarray(sum(weight * values_of(candidate) for candidate, weight in chosen))


def checked_path(spike_variances: Any, slab_variance: float = np.inf) -> np.ndarray | None:
    """Return the user's values of v0 in rising order. v1 is infinite unless it is fixed."""
    if spike_variances is None:
        return None
    path = np.unique(np.asarray(spike_variances, float))
    if not (len(path) and path[0] > 0 and path[-1] < slab_variance):
        raise ValueError("spike_variances must be positive, and below the slab variance.")
    return path


def _path_group(solution: Solution, ranked: list[Candidate], dim: str) -> xr.Dataset:
    points = [point for point, _ in solution.path]
    return xr.Dataset(
        {
            "candidate": (dim, np.array([ranked.index(each) for _, each in solution.path], int)),
            "iterations": (dim, np.array([point.iterations for point in points], int)),
            "converged": (dim, np.array([point.converged for point in points], np.int8)),
        },
        coords={dim: np.array([point.parameter for point in points])},
    )
