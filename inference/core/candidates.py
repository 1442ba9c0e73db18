"""The structures that a fit has scored."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.special import softmax

from .work import Work

# A result leaves out candidates this many nats below the best, unless they are landmarks.
NEGLIGIBLE_NATS = 25.0


class Score(NamedTuple):
    """What scoring a structure gives. ``estimates`` is the family's own."""

    log_evidence: float
    log_prior: float
    size: int
    estimates: Any = None
    converged: bool = True


@dataclass(frozen=True, eq=False)
class Candidate:
    """A scored labelling, held as runs of equal labels so that long ones stay small."""

    run_labels: np.ndarray
    run_lengths: np.ndarray
    score: Score
    origin: str

    @property
    def labels(self) -> np.ndarray:
        """One label for each item."""
        return np.repeat(self.run_labels.astype(np.int64), self.run_lengths)

    @property
    def key(self) -> bytes:
        """What tells this labelling from all others."""
        return key_of(self.run_labels, self.run_lengths)

    @property
    def bounds(self) -> np.ndarray:
        """Where each run starts, and where the last one ends."""
        return np.concatenate([[0], self.run_lengths.cumsum()])

    @cached_property
    def log_posterior(self) -> float:
        """The log posterior probability, up to a constant."""
        return self.score.log_evidence + self.score.log_prior


def most_probable(scored: Iterable[Candidate]) -> Candidate:
    """Return the first of the best."""
    return max(scored, key=attrgetter("log_posterior"))


def as_runs(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the label and the length of each run of equal labels."""
    bounds = np.concatenate([[0], np.flatnonzero(labels[1:] != labels[:-1]) + 1, [len(labels)]])
    return labels[bounds[:-1]].astype(np.int32), (bounds[1:] - bounds[:-1]).astype(np.int32)


def key_of(run_labels: np.ndarray, run_lengths: np.ndarray) -> bytes:
    """Return what identifies a labelling, given `as_runs` of it."""
    return run_labels.tobytes() + run_lengths.tobytes()


class Candidates:
    """Scores each labelling once. Labellings must be canonical: equal if their structures are."""

    def __init__(self, score: Callable[[np.ndarray], Score]) -> None:
        self._score = score
        self._by_runs: dict[bytes, Candidate] = {}
        self._leaders: list[Candidate] = []

    def __len__(self) -> int:
        return len(self._by_runs)

    def __iter__(self) -> Iterator[Candidate]:
        return iter(self._by_runs.values())

    @property
    def best(self) -> Candidate:
        """The most probable so far."""
        return self._leaders[-1]

    def visit(self, labels: np.ndarray, origin: str, score: Score | None = None) -> Candidate:
        """Return the candidate with these labels, scoring it if it is new."""
        runs = as_runs(labels)
        if (key := key_of(*runs)) not in self._by_runs:
            new = self._by_runs[key] = Candidate(*runs, score or self._score(labels), origin)
            if not self._leaders or new.log_posterior > self.best.log_posterior:
                self._leaders.append(new)
        return self._by_runs[key]

    def visit_all(
        self, labellings: Iterable[np.ndarray], origin: str, work: Work
    ) -> list[Candidate]:
        """Visit labellings that do not depend on each other."""
        keyed = [(key_of(*as_runs(labels)), labels) for labels in labellings]
        new = {key: labels for key, labels in keyed if key not in self._by_runs}
        for labels, score in zip(new.values(), work.map(self._score, new.values()), strict=True):
            self.visit(labels, origin, score)
        return [self._by_runs[key] for key, _ in keyed]

    def ranked(self, landmarks: Iterable[Candidate] = ()) -> tuple[list[Candidate], np.ndarray]:
        """Return those worth keeping, best first, and their probabilities among themselves."""
        floor, always = self.best.log_posterior - NEGLIGIBLE_NATS, set(landmarks)
        kept = [each for each in self if each.log_posterior > floor or each in always]
        kept.sort(key=lambda candidate: -candidate.log_posterior)
        return kept, softmax([candidate.log_posterior for candidate in kept])


def candidates_group(ranked: list[Candidate], probabilities: np.ndarray, basis: str) -> xr.Dataset:
    """Lay out the group ``candidates`` of a result.

    ``basis`` says what the probabilities are: ``"exact"``, ``"candidates"`` (normalised over those
    visited) or ``"approximate"``.
    """
    return xr.Dataset(
        {
            "probability": ("candidate", probabilities),
            "log_evidence": ("candidate", [each.score.log_evidence for each in ranked]),
            "log_prior": ("candidate", [each.score.log_prior for each in ranked]),
            "size": ("candidate", [each.score.size for each in ranked]),
            "origin": ("candidate", np.array([each.origin for each in ranked], object)),
            "run_count": ("candidate", [len(each.run_labels) for each in ranked]),
            "run_label": ("run", np.concatenate([each.run_labels for each in ranked])),
            "run_length": ("run", np.concatenate([each.run_lengths for each in ranked])),
        },
        coords={"candidate": np.arange(len(ranked))},
        attrs={"basis": basis},
    )
