"""Fit a series with all its switches off, by the paper's EM path and the search on any graph."""

from typing import Any

import numpy as np
import xarray as xr

from ....models.graphs.graph import chain
from ....models.graphs.partition_prior import PartitionPrior, suitable_kind
from ....models.series.lines import bounds_of
from ...core.candidates import Score, candidates_group
from ...core.marginals import Weighted
from ...core.model_reader import ModelReader
from ...core.priors import NoisePrior, SlabPrior
from ...core.solver import solve
from ...core.structure_fit import checked_path, path_group
from ...core.work import Work
from ...noise.normal import Outcome
from ..chain.survey import Survey, survey_changes
from ..graph.fitting import GraphFit
from ..graph.node_values import NodeValues
from ..graph.problem import GraphProblem
from ..graph.solver import Partitions
from .series import Series


class PapersFit:
    """The same groups as `SettingFit` has, with a ``path`` and without a band."""

    def __init__(
        self, reader: ModelReader, series: Series, refine: bool, spike_variances: Any
    ) -> None:
        self._reader, priors, graph = reader, series.priors, chain(series.size)
        self._data = NodeValues(series.y.T / series.units, graph)
        self._problem = GraphProblem(
            self._data,
            PartitionPrior(graph, suitable_kind(graph), priors.kept_count, priors.cut_count),
            NoisePrior(priors.noise_count, series.hyperpriors.noise_sums),
            slab := SlabPrior(priors.slab_scale, priors.slab_is_fixed),
            series.units,
        )
        path = checked_path(spike_variances, slab.ceiling)
        self._partitions = Partitions(self._problem, refine=refine, spike_variances=path)

    def groups(self, work: Work) -> dict[str, xr.Dataset]:
        """Solve, and sum over all the partitions."""
        solution, units = solve(self._partitions, work), self._problem.scales
        ranked, probabilities = solution.candidates.ranked(solution.landmarks)
        best, estimates = ranked[0], [each.score.estimates for each in ranked]
        table = candidates_group(ranked, probabilities, solution.basis)
        sigmas = np.sqrt([each.noise_variances for each in estimates]) * units
        table["sigma"] = labelled(self._reader, sigmas, "sigma", "candidate")
        table["slab_variance"] = "candidate", [each.slab_variance for each in estimates]
        priors = self._problem.hyperpriors(self._data.n_terms)
        found = survey_changes(self._data.series, best.bounds, estimates[0], priors)
        groups = {
            "best": self.best(best.labels, best.score).assign_attrs(
                converged=int(solution.converged)
            ),
            "candidates": table,
            "average": xr.Dataset({"fitted": self._fitted(found.levels)}),
            "estimates": _estimates(self._reader, self._problem, found),
            "path": path_group(solution.path, ranked, "spike_variance"),
        }
        if self._partitions.refine and not solution.is_exhaustive:
            groups["marginals"] = found.marginals(probabilities[0])
        return groups

    def best(self, labels: np.ndarray, score: Score | None = None) -> xr.Dataset:
        """Lay out the group ``best`` for a labelling."""
        labels = labels.astype(np.int64)
        levels = (score or self._partitions.score(labels)).estimates.levels
        fitted = self._fitted(levels.repeat(np.diff(bounds_of(labels)), axis=0))
        return xr.Dataset({"labels": labelled(self._reader, labels, "labels"), "fitted": fitted})

    def _fitted(self, levels: np.ndarray) -> xr.DataArray:
        return labelled(self._reader, _restated(self._problem, levels), "y")


class PlainFit(GraphFit):
    """A model with only the paper's variables is any graph's, but keeps its drawn pieces."""

    def survey(self, outcome: Outcome, weighted: Weighted) -> dict[str, xr.Dataset]:
        """Sum over all the partitions."""
        problem, (best, share) = self.structures.problem, weighted[0]
        assert isinstance(problem.data, NodeValues)
        priors = problem.hyperpriors(problem.data.n_terms)
        found = survey_changes(problem.data.series, best.bounds, best.score.estimates, priors)
        return {
            "average": xr.Dataset(
                {"fitted": labelled(self.reader, _restated(problem, found.levels), "y")}
            ),
            "marginals": found.marginals(share),
            "estimates": _estimates(self.reader, problem, found),
        }


def _restated(problem: Any, levels: np.ndarray) -> np.ndarray:
    return np.asarray((levels + problem.data.centre) * problem.scales)


def _estimates(reader: ModelReader, problem: Any, found: Survey) -> xr.Dataset:
    drawn = []
    for bounds, levels, variances in found.drawn:
        levels = _restated(problem, levels)
        drawn.append(
            (bounds[:-1], levels, levels, 0 * levels + variances * problem.scales**2, 0 * levels)
        )
    group = pieces_group(reader, drawn)
    last = group.isel(piece=group["piece_start"].count("piece") - 1).drop_vars("piece")
    return group.assign(last_trend=last["piece_last"], last_variance=last["piece_variance"])


def pieces_group(reader: ModelReader, drawn: list[Any]) -> xr.Dataset:
    """Lay out each draw's pieces: their starts, first and last levels, variances and walks."""
    counts, group = np.array([len(each[0]) for each in drawn]), {}
    is_piece, channels = np.arange(counts.max()) < counts[:, None], reader.dims("y")[1:]
    for name, values in zip(
        ("start", "first", "last", "variance", "walk"), zip(*drawn, strict=True), strict=True
    ):
        table = np.full((*is_piece.shape, *values[0].shape[1 : 1 + len(channels)]), np.nan)
        table[is_piece] = np.concatenate(values).reshape(-1, *table.shape[2:])
        group[f"piece_{name}"] = reader.labelled(table, ("draw", "piece", *channels)[: table.ndim])
    return xr.Dataset(group)


def labelled(reader: ModelReader, values: np.ndarray, like: str, *first: str) -> xr.DataArray:
    """Label values as a variable of the model. One without an axis for channels takes the first."""
    dims = (*first, *reader.dims(like))
    return reader.labelled(values[..., 0] if values.ndim > len(dims) else values, dims)
