"""The skeleton of a fit: read the model, solve it, and put the answer on the user's labels."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from ...models.inputs.messages import warn
from ...models.threads import one_blas_thread
from ..noise.normal import Noise, Outcome
from ..noise.reading import read_noise
from .candidates import Candidate, candidates_group
from .marginals import FEWEST_DRAWS, MOST_DRAWS, Weighted, ensemble_group, ensemble_of
from .model_reader import ModelReader
from .solver import Structures
from .structure_step import ResumableStep
from .work import Work

# A candidate less probable than this adds nothing to an average.
_LEAST_AVERAGED = 1e-12
# So many of a run's draws are scored, to stand for all of them in an average.
_MOST_STRAYS_AVERAGED = 40
# No run is needed beside such a leader, if all its neighbours could add no more than the tail.
_CLEAR_LEAD, _THIN_TAIL = 0.9, 0.05


class StructureFit(ABC):
    """One fit of one model."""

    #: The dimension of the group ``path``, which a model without a path leaves out.
    path_parameter: str | None = "spike_variance"
    is_approximate: ClassVar[bool] = False
    #: The sampler whose seeded run tells what the candidates leave out.
    step: ClassVar[type[ResumableStep] | None] = None
    #: Whether countless faint rivals can outweigh a clear leader, as overlapping clusters do.
    has_diffuse_rivals: ClassVar[bool] = False
    #: The standard error at which that run may end early.
    run_error: ClassVar[float] = 0.015

    def __init__(self, reader: ModelReader, **options: Any) -> None:
        self.reader = reader
        self.structures = self.read(**options)

    @classmethod
    def run(cls, reader: ModelReader, work: Work, **options: Any) -> dict[str, xr.Dataset]:
        """Return the groups of the result."""
        self = cls(reader, **options)
        noise = read_noise(reader)
        return self.groups(self.solve(noise, work), noise, work)

    def groups(self, outcome: Outcome, noise: Noise, work: Work) -> dict[str, xr.Dataset]:
        """Rank the candidates of a solved model, and label them."""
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
            "candidates": candidates.assign(self.columns([e.score.estimates for e in ranked])),
        }
        if self.structures.refine and not solution.is_exhaustive:
            work.report("Weighing the structures that were not visited")
            with one_blas_thread():
                groups |= self.survey(outcome, weighted)
        if "average" not in groups:
            groups["average"] = self.label_values(weighted)
        if self.path_parameter:
            groups["path"] = path_group(solution.path, ranked, self.path_parameter)
        return groups | noise.groups(outcome)

    def survey(self, outcome: Outcome, weighted: Weighted) -> dict[str, xr.Dataset]:
        """Return ``average``, and the group for the probabilities of parts, if that is cheap."""
        n_draws = min(self.draws_afforded(weighted[0][0]), MOST_DRAWS)
        if self.step is None or n_draws < FEWEST_DRAWS:
            return {}
        visited, strays = weighted, weighted[:0]
        if not (is_clear := not self.has_diffuse_rivals and _leaves_little_out(weighted)):
            draws = self.seeded_draws(outcome, n_draws)
            visited, strays = ensemble_of(weighted, draws, self.run_error)
        coverage = sum(share for _, share in visited)
        stored = [(self.stored(each), share) for each, share in visited + strays]
        few = strays[:: 1 + len(strays) // _MOST_STRAYS_AVERAGED]
        scale = (1 - coverage) / (sum(share for _, share in few) or 1)
        scored = [
            (replace(each, score=self.structures.score(each.labels)), scale * share)
            for each, share in few
        ]
        return {
            "average": self.label_values([each for each in visited + scored if each[1] > 0]),
            "ensemble": ensemble_group(stored, coverage, "searched" if is_clear else "seeded"),
        }

    def seeded_draws(self, outcome: Outcome, n_draws: float) -> Iterator[np.ndarray]:
        """Yield the labellings of a seeded run of the step."""
        assert self.step is not None
        return self.step.run_on(self.reader, outcome, n_draws)

    def draws_afforded(self, best: Candidate) -> float:
        """Return how many draws of the step take a fraction of a large fit's time."""
        return 0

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


def _leaves_little_out(weighted: Weighted) -> bool:
    """Tell whether one candidate leads so clearly that a run would hardly leave it.

    Rivals are visited in the order of their promise, so those left are fainter than most of these.
    """
    (best, lead), middle = weighted[0], weighted[len(weighted) // 2][1] * (len(weighted) > 3)
    return lead >= _CLEAR_LEAD and middle * best.run_lengths.sum() <= _THIN_TAIL


def weighted_sum(chosen: Weighted, values_of: Callable[[Candidate], np.ndarray]) -> np.ndarray:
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


def path_group(path: Sequence[tuple[Any, Any]], ranked: list[Candidate], dim: str) -> xr.Dataset:
    """Lay out the group ``path``, from each of its points and the candidate there."""
    points = [point for point, _ in path]
    return xr.Dataset(
        {
            "candidate": (dim, np.array([ranked.index(each) for _, each in path], int)),
            "iterations": (dim, np.array([point.iterations for point in points], int)),
            "converged": (dim, np.array([point.converged for point in points], np.int8)),
        },
        coords={dim: np.array([point.parameter for point in points])},
    )
