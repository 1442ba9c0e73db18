"""Fit a model on a graph, and label the answer."""

from typing import Any

import numpy as np
import xarray as xr

from ...core.candidates import Candidate, as_runs
from ...core.centred_rows import is_reduced, read_centred
from ...core.marginals import marginals_group
from ...core.structure_fit import StructureFit, Weighted, averaged, checked_path
from ...noise.normal import Outcome
from ..chain.filtering import survey_changes
from .large_moves import is_large
from .node_values import NodeValues
from .reading import read_problem
from .solver import Partitions
from .step import GraphStep

# Beyond this length the sampler is slow, and σ² and v1 are as good as known.
_SUMMED_FROM_POINTS = 1_500
_RUN_WORK, _MOST_PIECES_IN_A_RUN = 3e6, 100


class GraphFit(StructureFit):
    """Values that are constant on the pieces of a graph."""

    structures: Partitions
    step = GraphStep
    read_problem = staticmethod(read_problem)

    def read(self, *, refine: bool = True, spike_variances: Any = None) -> Partitions:
        """Read the model, and the options of the path."""
        self.problem = self.read_problem(self.reader)
        path = checked_path(spike_variances, self.problem.slab.ceiling)
        return Partitions(self.problem, refine=refine, spike_variances=path)

    def label_structure(self, best: Candidate) -> xr.Dataset:
        """Label each node with its piece."""
        return xr.Dataset({"labels": self.reader.labelled(best.labels, self.reader.dims("labels"))})

    def label_values(self, chosen: Weighted) -> xr.Dataset:
        """Return the fitted values and whichever coefficients and intercept the model has."""
        reader, shape = self.reader, self.reader.data("y", gaps=True).shape
        nodes = averaged(chosen, lambda each: each.score.estimates.levels[each.labels])
        data, scales = self.structures.problem.data, self.problem.scales
        on_nodes, fitted = (values * scales for values in data.restore(nodes))
        fitted = fitted if reader.has("X") else on_nodes
        values = xr.Dataset({"fitted": reader.labelled(fitted.reshape(shape), reader.dims("y"))})
        if reader.has("coefficients"):
            coefficients = self.coefficients(on_nodes).reshape(-1, *shape[1:])
            values["coefficients"] = reader.labelled(coefficients, reader.dims("coefficients"))
        if reader.has("intercept"):
            means = read_centred(reader, "y").means - read_centred(reader, "X").means @ coefficients
            intercept = means + (data.offset(on_nodes / scales) * scales).reshape(shape[1:])
            values["intercept"] = reader.labelled(intercept, reader.dims("intercept"))
        return values.drop_dims(reader.dims("y")[0]) if is_reduced(reader) else values

    def coefficients(self, on_nodes: np.ndarray) -> np.ndarray:
        """Turn the nodes' values into the model's coefficients."""
        return on_nodes

    def survey(self, outcome: Outcome, weighted: Weighted) -> dict[str, xr.Dataset]:
        """Sum over all the partitions of a long series."""
        problem, best = self.structures.problem, weighted[0][0]
        data, prior = problem.data, problem.partition_prior
        is_long = problem.graph.is_chain and problem.graph.n_nodes >= _SUMMED_FROM_POINTS
        if not (is_long and isinstance(data, NodeValues)):
            return super().survey(outcome, weighted)
        levels, noise, slab = estimates = best.score.estimates
        sigma, counts = np.sqrt(noise), (prior.kept_count, prior.cut_count)
        found = survey_changes(
            data.values / sigma, data.present, best.labels, levels / sigma, slab, counts
        )
        score = best.score._replace(estimates=estimates._replace(levels=found.levels * sigma))
        mean = Candidate(*as_runs(np.arange(len(found.levels))), score, "sums")
        return {
            "average": self.label_values([(mean, 1.0)]),
            "marginals": marginals_group(found.inclusion, found.sizes, "summed"),
        }

    def draws_afforded(self, best: Candidate) -> float:
        """Count passes over the nodes, and over a design's rows for a few of them."""
        problem = self.problem
        if is_large(problem) or not problem.graph.n_edges:
            return 0
        if problem.graph.is_chain and isinstance(problem.data, NodeValues):
            return np.inf
        work = 20 * problem.graph.n_nodes if problem.graph.is_star else problem.data.work_per_score
        return _RUN_WORK / work * (best.score.size <= _MOST_PIECES_IN_A_RUN)

    def columns(self, estimates: list[Any]) -> dict[str, Any]:
        """Return the variances."""
        return self.variance_columns(estimates, self.problem.scales)


class ImageFit(GraphFit):
    """A graph whose nodes are pixels."""

    def label_structure(self, best: Candidate) -> xr.Dataset:
        """Label each row and column with its region."""
        image = best.labels.reshape(self.reader.data("y", gaps=True).shape[:2])
        return xr.Dataset({"labels": self.reader.labelled(image, self.reader.dims("y")[:2])})
