"""Fit a model with a link: a climb finds the best structure, and a seeded run its rivals."""

from collections import Counter
from typing import Any

import numpy as np
import xarray as xr

from ...models.inputs.messages import warn
from ...models.threads import one_blas_thread
from ..core.candidates import Candidate, Candidates, Score, as_runs, candidates_group, key_of
from ..core.marginals import ensemble_group
from ..core.model_reader import ModelReader
from ..core.results import no_path
from ..core.work import Work
from .laplace import Search
from .problem import Problem, State
from .sampler import Sampler

# A run has as many draws as make this many moves, between two limits.
_MOVES, _MOST_DRAWS, _FEWEST_DRAWS = 4e6, 5_000, 200
# It ends after any stretch that leaves each probability with so small a standard error.
_STRETCH, _SMALL_ERROR, _N_BATCHES = 1_000, 0.007, 40
_TUNING, _N_RIVALS, _N_KEPT = 110, 30, 400


class Run:
    """A seeded run from the best structure of a climb."""

    def __init__(self, problem: Problem, seed: Any = 0, n_draws: int | None = None) -> None:
        self.problem, self.search = problem, Search(problem)
        start = self.search.best_start().score.estimates
        sampler = Sampler(problem, start, np.random.default_rng(seed))
        for _ in range(_TUNING):
            sampler.advance(tune=True)
        most = n_draws or int(np.clip(_MOVES / sampler.chain.moves, _FEWEST_DRAWS, _MOST_DRAWS))
        self.states: list[State] = []
        structures: list[np.ndarray] = []
        while left := min(most - len(self.states), _STRETCH):
            self.states += [sampler.advance(tune=False) for _ in range(left)]
            structures += [sampler.chain.structure(each.values) for each in self.states[-left:]]
            if n_draws is None and _largest_error(np.array(structures)) < _SMALL_ERROR:
                break
        self._chances = np.mean(structures, axis=0)
        self.drawn: dict[bytes, list[State]] = {}
        for state in self.states:
            self.drawn.setdefault(key_of(*as_runs(problem.labels(state.values))), []).append(state)
        counts = Counter({key: len(states) for key, states in self.drawn.items()})
        self.frequent = [self.drawn[key] for key, _ in counts.most_common(_N_RIVALS)]

    def candidates(self) -> Candidates:
        """Score the frequent structures, and climb from the best and from the consensus."""
        problem, search = self.problem, self.search
        if not problem.is_scored:
            return self._by_frequency()
        for near, *_ in self.frequent:
            search.visit(problem.labels(near.values), "sampler", near)
        search.climb(search.candidates.best)
        middle = problem.consensus(np.asarray(self._chances))
        search.climb(search.visit(middle, "sampler", _mean(self.states)))
        return search.candidates

    def ensemble(self) -> list[tuple[Candidate, float]]:
        """Return each structure that was drawn, with its frequency."""
        members = []
        for states in self.drawn.values():
            labels = self.problem.labels(states[0].values)
            unscored = Score(0, 0, self.problem.size(labels))
            share = len(states) / len(self.states)
            members.append((Candidate(*as_runs(labels), unscored, "sampler"), share))
        return members

    def _by_frequency(self) -> Candidates:
        """Take each evidence from a frequency, so that only their ratios mean anything."""
        candidates = Candidates(lambda labels: Score(0, 0, 0))
        for states in self.frequent:
            labels = self.problem.labels(states[0].values)
            log_prior, size = self.problem.log_prior(labels), self.problem.size(labels)
            evidence = np.log(len(states) / len(self.states)) - log_prior
            candidates.visit(labels, "sampler", Score(evidence, log_prior, size, _mean(states)))
        return candidates


def fit_linked(read: Any, reader: ModelReader, work: Work) -> dict[str, xr.Dataset]:
    """Return the groups of the result."""
    with one_blas_thread():
        work.report("Searching, and weighing the structures")
        run = Run(problem := read(reader))
        candidates = run.candidates()
    ranked, probabilities = candidates.ranked(e for e in candidates if e.origin == "no structure")
    if not (converged := ranked[0].score.converged):
        warn("The fit stopped at its limit of iterations, so a better structure may be near.")
    name = "included" if reader.has("included") else "labels"
    labels = ranked[0].labels.astype(bool if name == "included" else np.int64)
    best = _averaged(reader, problem, [ranked[0].score.estimates])
    table = candidates_group(ranked, probabilities, "approximate")
    for scale in filter(reader.has, ("spread", "dispersion")):
        table[scale] = "candidate", [getattr(each.score.estimates, scale) for each in ranked]
    n_visited = sum(len(run.drawn.get(key_of(*as_runs(each.labels)), ())) for each in ranked)
    coverage = (n_visited + 0.5) / (len(run.states) + 0.5)
    best[name] = reader.labelled(labels, reader.dims(name))
    kept = run.states[:: -(-len(run.states) // _N_KEPT)]
    return {
        "best": best.assign_attrs(converged=int(converged)),
        "average": _averaged(reader, problem, run.states),
        "candidates": table,
        "ensemble": ensemble_group(run.ensemble(), coverage, "seeded"),
        "estimates": _estimates(reader, problem, kept),
        "path": no_path(),
    }


def _averaged(reader: ModelReader, problem: Problem, states: list[State]) -> xr.Dataset:
    """Return the means of the coefficients and of ``fitted``, the mean at a size of 1."""
    fitted = sum(problem.response.mean(problem.linear(each.values)) for each in states)
    values = {"fitted": fitted / len(states), **problem.coefficients(_mean(states).values)}
    return xr.Dataset(
        {n: reader.labelled(v, reader.dims("y" if n == "fitted" else n)) for n, v in values.items()}
    )


def _estimates(reader: ModelReader, problem: Problem, states: list[State]) -> xr.Dataset:
    """Keep some of the run's draws, for predictions and bands."""
    rows = [problem.coefficients(e.values) | {"dispersion": e.dispersion} for e in states]
    return xr.Dataset(
        {
            name: reader.labelled([row[name] for row in rows], ("draw", *reader.dims(name)))
            for name in filter(reader.has, rows[0])
        }
    )


def _largest_error(structures: np.ndarray) -> float:
    means = [batch.mean(axis=0) for batch in np.array_split(structures, _N_BATCHES)]
    return float(np.std(means, axis=0, ddof=1).max(initial=0) / np.sqrt(_N_BATCHES))


def _mean(states: list[State]) -> State:
    values, spreads, dispersions = zip(*states, strict=True)
    return State(np.mean(values, axis=0), float(np.mean(spreads)), float(np.mean(dispersions)))
