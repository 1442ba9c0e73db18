"""Fit the default clustering: find its best mode, and summarise a seeded run there."""

from collections import Counter
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import logsumexp, softmax

from ....models.graphs.cluster_prior import renumbered
from ....models.graphs.contraction import totals_by_label
from ....models.threads import one_blas_thread
from ...core.candidates import Candidate, Score, as_runs, candidates_group
from ...core.marginals import FEWEST_DRAWS, ensemble_group
from ...core.model_reader import ModelReader
from ...core.structure_fit import checked_path, path_group
from ...core.work import Work
from ..clusters.fitting import warn_at_limit
from .chain import MixtureChain
from .run import Run, matched
from .search import Search
from .table import read_table
from .variables import Variables

_MOST_LISTED, _STATES_WEIGHED = 30, 4


def fit_mixture(
    reader: ModelReader, work: Work, *, refine: bool = True, spike_variances: Any = None
) -> dict[str, xr.Dataset]:
    """Return the groups of the result. Without ``refine``, the path's best labels are held."""
    table = read_table(reader)
    order = np.lexsort(table.keys.T)
    with one_blas_thread():
        search = Search(table.take(order), work, checked_path(spike_variances))
        landmarks = search.landmarks()
        if refine:
            start = search.modes()[0].chain
        else:
            start = max(landmarks.values(), key=MixtureChain.log_mass)
        run = Run(search.resumed(start, search.rng), not refine, work)
        return _Layout(reader, search, run, order.argsort()).groups(landmarks)


class _Layout:
    """Puts a run on the user's labels. ``places`` has each of the user's rows' place in it."""

    def __init__(self, reader: ModelReader, search: Search, run: Run, places: np.ndarray) -> None:
        self._reader, self._search, self._run, self._places = reader, search, run, places
        self._table, self._column = search.whole, reader.dims("centres")[1]

    def groups(self, landmarks: dict[bytes, MixtureChain]) -> dict[str, xr.Dataset]:
        reader, run, table = self._reader, self._run, self._table
        warn_at_limit(table.prior, run.states[-1].labels, "clusters")
        groups = self._values() | self._structures(landmarks)
        relevant = np.zeros(len(reader.data("level_counts")))
        relevant[np.append(table.numbers, table.categories)] = run.relevant.mean(axis=0)
        groups["average"]["relevant"] = reader.labelled(relevant, (self._column,))
        if reader.has("shape_freedoms"):
            shapes = np.flatnonzero(chances := run.shapes.mean(axis=0))
            columns = {"probability": chances[shapes], "shapes": shapes}
            groups["switches"] = xr.Dataset({k: ("setting", v) for k, v in columns.items()})
        tails = [{"tail_index": each} for each in run.tails]
        return groups | {"estimates": self._estimates()} | table.noise.groups_of_draws(tails)

    def _labels(self, labels: np.ndarray) -> np.ndarray:
        return renumbered(labels[self._places])

    def _values(self) -> dict[str, xr.Dataset]:
        """Centre a cluster at the mean of its rows' medians, within the range of the data."""
        reader, table, best = self._reader, self._table, self._labels(self._run.best)
        is_category, y = reader.data("level_counts") > 1, reader.data("y", gaps=True)
        average = np.tile(np.where(is_category, np.nan, reader.data("location")), (len(best), 1))
        centres, rows = average[: best.max() + 1].copy(), np.zeros((len(best), len(table.numbers)))
        sums, counts = np.zeros((len(centres), rows.shape[1])), np.zeros(len(centres))
        for state in self._run.states:
            rows += (own := state.medians()[state.labels][self._places])
            # A row tells of a cluster only while it keeps that cluster's company.
            clusters = state.clusters()[self._places]
            stays = np.where(matched(best, clusters)[best] == clusters, best, -1)
            sums += totals_by_label(stays, own, len(centres))
            counts += np.bincount(stays + 1, minlength=len(centres) + 1)[1:]
        average[:, table.numbers] += table.scales * rows / len(self._run.states)
        centres[:, table.numbers] += table.scales * sums / counts[:, None]
        ends, dims = (np.nanmin(y, axis=0), np.nanmax(y, axis=0)), reader.dims("y")
        average, centres = average.clip(*ends), centres.clip(*ends)
        variables = {
            "labels": reader.labelled(best, dims[:1]),
            "centres": reader.labelled(centres, ("label", self._column)),
            "fitted": reader.labelled(centres[best].reshape(y.shape), dims),
        }
        attrs = {"max_clusters": table.prior.max_clusters, "converged": int(self._run.converged)}
        fitted = reader.labelled(average.reshape(y.shape), dims)
        return {
            "best": xr.Dataset(variables, attrs=attrs),
            "average": xr.Dataset({"fitted": fitted}),
        }

    def _structures(self, landmarks: dict[bytes, MixtureChain]) -> dict[str, xr.Dataset]:
        """Give each partition its frequency, and the evidence that follows from that."""
        run, search, n_draws = self._run, self._search, len(self._run.clusters)
        few = run.states[:: 1 + len(run.states) // _STATES_WEIGHED]
        log_total = np.mean([each.log_mass() for each in few])
        counts = Counter(each.tobytes() for each in run.clusters)
        listed = [each for each in counts.most_common(_MOST_LISTED) if each[1] > 1]
        logs = {key: np.log(count / n_draws) for key, count in listed}
        # The best may never be drawn whole. Its rows then count as independent, given its size.
        of_size = np.mean(run.clusters.max(axis=1) == run.best.max()) or 1 / n_draws
        apart = np.log(of_size) + np.log(run.memberships.max(axis=1)).sum()
        logs[run.best.tobytes()] = logs.get(run.best.tobytes(), min(apart, -np.log(n_draws)))
        found = {
            key: self._candidate(key, logs[key] + log_total, run.states, "sampler") for key in logs
        }
        marked = {}
        for name, held in landmarks.items():
            if not search.is_whole:
                (held := search.on_all_rows(held, search.rng)).sweep(holds_labels=True)
            height = held.log_evidence() + held.table.prior.log_probability(
                np.bincount(held.labels)
            )
            # The run would have met one that held more than half a draw's worth.
            height, key = (
                min(height, log_total + min(-np.log(2 * n_draws), logs[run.best.tobytes()] - 1)),
                held.labels.tobytes(),
            )
            origin = "path" if held.labels.any() else "no structure"
            marked[name] = found.setdefault(key, self._candidate(key, height, [held], origin))
        ranked = sorted(found.values(), key=lambda each: -each.log_posterior)
        heights = [each.log_posterior for each in ranked]
        sigmas, slabs = map(np.array, zip(*(each.score.estimates for each in ranked), strict=True))
        candidates = candidates_group(ranked, softmax(heights), "approximate").assign(
            sigma=self._reader.labelled(sigmas, ("candidate", self._column)),
            slab_variance=("candidate", slabs),
        )
        drawn = [(self._candidate(key, 0, [], "sampler"), n / n_draws) for key, n in counts.items()]
        coverage = min(float(np.exp(logsumexp(heights) - log_total)), 1.0)
        basis = "seeded" if n_draws >= FEWEST_DRAWS else "approximate"
        groups = {"candidates": candidates, "ensemble": ensemble_group(drawn, coverage, basis)}
        if path := [(e, marked[key]) for e in search.path if (key := e.labels.tobytes()) in marked]:
            groups["path"] = path_group(path, ranked, "spike_variance")
        return groups

    def _candidate(
        self, key: bytes, height: float, states: list[MixtureChain], origin: str
    ) -> Candidate:
        labels, table = self._labels(np.frombuffer(key, np.int64)), self._table
        log_prior, estimates = table.prior.log_probability(np.bincount(labels)), None
        if states:
            sigmas = np.zeros(len(self._reader.data("level_counts")))
            variances = np.mean([each.factors.deviations**2 for each in states], axis=0)
            sigmas[table.numbers] = table.scales * np.sqrt(variances)
            estimates = sigmas, 2 * len(table) * np.median([each.line.spread for each in states])
        score = Score(height - log_prior, log_prior, labels.max() + 1, estimates)
        return Candidate(*as_runs(labels), score, origin)

    def _estimates(self) -> xr.Dataset:
        """Lay out some draws of the variables that predictions need."""
        reader, states = self._reader, self._run.states[::2]
        variables, room = Variables(reader), max(each.n_components for each in states)
        draws = [variables.of(each, room, self._search.rng) for each in states]
        for each in draws:
            each["labels"] = each["labels"][self._places].astype(np.int16)
            each["relevant"] = each["relevant"].astype(np.int8)
        names = filter(reader.has, draws[0])
        return xr.Dataset({n: (("draw", *reader.dims(n)), [e[n] for e in draws]) for n in names})
