"""Fit a series with all its switches off, by the paper's EM path and the search on any graph."""

from typing import Any

import numpy as np
import xarray as xr

from ....models.graphs.graph import chain
from ....models.graphs.partition_prior import PartitionPrior, suitable_kind
from ...core.candidates import Candidates
from ...core.marginals import Weighted
from ...core.model_reader import ModelReader
from ...core.priors import NoisePrior, SlabPrior
from ...core.structure_fit import checked_path
from ...core.work import Work
from ...noise.normal import Noise, Outcome
from ..chain.survey import survey_changes
from ..graph.fitting import GraphFit
from ..graph.node_values import NodeValues
from ..graph.problem import GraphProblem
from ..graph.solver import Partitions
from .series import Series


class PlainFit(GraphFit):
    """A model with only the paper's variables is any graph's, but keeps its drawn pieces."""

    def survey(self, outcome: Outcome, weighted: Weighted) -> dict[str, xr.Dataset]:
        """Sum over all the partitions."""
        problem, (best, share), drawn = self.structures.problem, weighted[0], []
        data = problem.data
        assert isinstance(data, NodeValues)
        priors = problem.hyperpriors(data.n_terms)
        found = survey_changes(data.series, best.bounds, best.score.estimates, priors)
        for bounds, levels, variances in found.drawn:
            levels, zeros = (levels + data.centre) * problem.scales, np.zeros(levels.shape)
            own = {"variance": zeros + variances * problem.scales**2, "walk": zeros}
            drawn.append({"start": bounds[:-1], "first": levels, "last": levels, **own})
        ending = {
            f"last_{name}": ("y", [each[at][-1] for each in drawn])
            for name, at in (("trend", "last"), ("variance", "variance"))
        }
        estimates = dataset(self.reader, ending, "draw", along_time=False)
        return {
            "average": dataset(
                self.reader, {"fitted": ("y", (found.levels + data.centre) * problem.scales)}
            ),
            "marginals": found.marginals(share),
            "estimates": pieces_group(self.reader, drawn).assign(estimates),
        }


class PapersFit(PlainFit):
    """The same beside other settings. Unlike a `SettingFit`, it has a path and no band."""

    def read(self, *, series: Series, refine: bool, spike_variances: Any) -> Partitions:  # type: ignore[override]
        """Take the data and the priors from the series."""
        priors, graph = series.priors, chain(series.size)
        self.problem = GraphProblem(
            NodeValues(series.y.T / series.units, graph),
            PartitionPrior(graph, suitable_kind(graph), priors.kept_count, priors.cut_count),
            NoisePrior(priors.noise_count, series.hyperpriors.noise_sums),
            slab := SlabPrior(priors.slab_scale, priors.slab_is_fixed),
            series.units,
        )
        path = checked_path(spike_variances, slab.ceiling)
        return Partitions(self.problem, refine=refine, spike_variances=path)

    def solved(self, work: Work) -> dict[str, xr.Dataset]:
        """Return the groups, with drawn pieces even where no survey is needed."""
        groups = self.groups(outcome := self.solve(Noise(), work), Noise(), work)
        if "estimates" not in groups:
            groups["estimates"] = self.survey(outcome, [(outcome.solution.candidates.best, 1.0)])[
                "estimates"
            ]
        return groups

    def best(self, labels: np.ndarray) -> xr.Dataset:
        """Lay out the group ``best`` for a labelling."""
        best = Candidates(self.structures.score).visit(labels.astype(np.int64), "search")
        return self.label_structure(best).merge(self.label_values([(best, 1.0)]))


def pieces_group(reader: ModelReader, drawn: list[dict[str, np.ndarray]]) -> xr.Dataset:
    """Lay out each draw's pieces: their starts, and what else `Restated.pieces` tells of them."""
    counts, group = np.array([len(each["start"]) for each in drawn]), {}
    is_piece = np.arange(counts.max()) < counts[:, None]
    for name, first in drawn[0].items():
        table = np.full((*is_piece.shape, *first.shape[1:]), np.nan)
        table[is_piece] = np.concatenate([each[name] for each in drawn])
        like = {1: "labels", 2: "y"}.get(first.ndim, name)
        group[f"piece_{name.removeprefix('piece_')}"] = like, table
    return dataset(reader, group, "draw", "piece", along_time=False)


def dataset(
    reader: ModelReader, variables: dict[str, tuple[str, Any]], *first: str, along_time: bool = True
) -> xr.Dataset:
    """Label each array as the variable named with it. One without channels takes the first."""
    laid_out = {}
    sizes: dict[str, int] = {}
    for name, (like, values) in variables.items():
        dims, values = (*first, *reader.dims(like)[not along_time :]), np.asarray(values)
        if values.ndim > len(dims):
            values = values.take(0, -2 if dims[-1:] == ("varying",) else -1)
        laid_out[name] = dims, values
        sizes |= dict(zip(dims, values.shape, strict=True))
    # Labelled one by one, they would be aligned anew for each.
    stand_in = reader.labelled(np.broadcast_to(0, tuple(sizes.values())), tuple(sizes))
    return xr.Dataset(laid_out, stand_in.coords)
