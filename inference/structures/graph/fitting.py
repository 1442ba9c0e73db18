"""Fit a model on a graph, and label the answer."""

from copy import copy
from typing import Any

import numpy as np
import xarray as xr

from ...core import averaging
from ...core.candidates import Candidate, Candidates
from ...core.centred_rows import read_centred
from ...core.model_reader import ModelReader
from ...core.structure_fit import StructureFit, Weighted, averaged, checked_path
from ...core.switches import Weighed
from ...core.work import Work
from ...likelihoods.skeletons import FitWithLink
from ...noise.normal import Outcome
from ...noise.reading import read_noise
from ..chain.survey import survey_changes
from .channels import Channels, Solved
from .evidence import CovariancePrior
from .large_moves import is_large
from .node_values import NodeValues
from .reading import read_problem
from .solver import Partitions
from .step import GraphStep
from .under_link import read_regions

_RUN_WORK, _LEAST_WORK_OF_A_DRAW = 1.8e6, 6_000


class GraphFit(StructureFit):
    """Values that are constant on the pieces of a graph."""

    structures: Partitions
    step = GraphStep

    @classmethod
    def run(cls, reader: ModelReader, work: Work, **options: Any) -> dict[str, xr.Dataset]:
        """Return the groups of the result, averaged over the choices for the columns' noise."""
        if not reader.has("noise_root"):
            return super().run(reader, work, **options)
        self, noise, fits = cls(reader, **options), read_noise(reader), {}
        channels = Channels(reader, self.structures, noise)

        def groups_of(weighed: Weighed[Solved]) -> dict[str, xr.Dataset]:
            fit = fits[weighed] = copy(self)
            fit.problem, outcome, _ = channels.with_partial_rows(weighed, work)
            is_rough = isinstance(fit.problem.noise, CovariancePrior) or reader.has("X")
            solution = (
                outcome.solution._replace(is_approximate=True) if is_rough else outcome.solution
            )
            return fit.groups(outcome._replace(solution=solution), noise, work)

        def best_of(weighed: Weighed[Solved], labels: np.ndarray) -> xr.Dataset:
            fit = fits[weighed]
            best = Candidates(fit.structures.score).visit(labels.astype(np.int64), "search")
            return fit.label_structure(best).merge(fit.label_values([(best, 1.0)]))

        return averaging.averaged(channels.weighed(work), groups_of, best_of)

    def read(self, *, refine: bool = True, spike_variances: Any = None) -> Partitions:
        """Read the model, and the options of the path."""
        self.problem = read_problem(self.reader)
        path = checked_path(spike_variances, self.problem.slab.ceiling)
        return Partitions(self.problem, refine=refine, spike_variances=path)

    def label_structure(self, best: Candidate) -> xr.Dataset:
        """Label each node with its piece."""
        return xr.Dataset({"labels": self.reader.labelled(best.labels, self.reader.dims("labels"))})

    def label_values(self, chosen: Weighted) -> xr.Dataset:
        """Return the fitted values and whichever coefficients and intercept the model has."""
        reader, shape = self.reader, self.reader.data("y", gaps=True).shape
        nodes = averaged(chosen, lambda each: each.score.estimates.levels[each.labels])
        problem = self.structures.problem
        on_nodes, fitted = problem.restore(nodes)
        fitted = fitted if reader.has("X") else on_nodes
        values = xr.Dataset({"fitted": reader.labelled(fitted.reshape(shape), reader.dims("y"))})
        if reader.has("coefficients"):
            coefficients = on_nodes.reshape(-1, *shape[1:])
            values["coefficients"] = reader.labelled(coefficients, reader.dims("coefficients"))
        if reader.has("intercept"):
            means = read_centred(reader, "y").means - read_centred(reader, "X").means @ coefficients
            offset = problem.unscaled(problem.data.offset(problem.data.restore(nodes)[0]))
            intercept = means + offset.reshape(shape[1:])
            values["intercept"] = reader.labelled(intercept, reader.dims("intercept"))
        return values

    def survey(self, outcome: Outcome, weighted: Weighted) -> dict[str, xr.Dataset]:
        """Sum over all the partitions of a series."""
        problem, best = self.structures.problem, weighted[0][0]
        if not (problem.graph.is_chain and isinstance(data := problem.data, NodeValues)):
            return super().survey(outcome._replace(structures=Partitions(self.problem)), weighted)
        estimates, priors = best.score.estimates, problem.hyperpriors(data.n_terms)
        found = survey_changes(data.series, best.bounds, estimates, priors)
        score = best.score._replace(estimates=estimates._replace(levels=found.levels))
        mean = Candidate(np.arange(len(data.values)), np.ones(len(data.values), int), score, "sums")
        marginals = found.marginals(weighted[0][1])
        return {"average": self.label_values([(mean, 1.0)]), "marginals": marginals}

    def draws_afforded(self, best: Candidate) -> float:
        """Count passes over the nodes, which on a graph with cycles grow with the pieces."""
        problem, size = self.problem, best.score.size
        if is_large(problem) or not problem.graph.n_edges:
            return 0
        work = problem.data.work_per_score * size**2 / 2
        return _RUN_WORK / max(work, _LEAST_WORK_OF_A_DRAW)

    def columns(self, estimates: list[Any]) -> dict[str, Any]:
        """Return the variances."""
        if (mixing := self.problem.mixing) is None:
            return self.variance_columns(estimates, self.problem.scales)
        own = [e._replace(noise_variances=mixing.matrix**2 @ e.noise_variances) for e in estimates]
        return self.variance_columns(own, np.ones(1))


class NetworkFit(FitWithLink, GraphFit):
    """The fit of ``graph_sparsity``, whose values may have a link."""

    def read(self, **options: Any) -> Any:
        """Read the model, and the options of the path."""
        if self.reader.has("variance_function"):
            return read_regions(self.reader, **options)
        return super().read(**options)


class ImageFit(NetworkFit):
    """A graph whose nodes are pixels."""

    def label_structure(self, best: Candidate) -> xr.Dataset:
        """Label each row and column with its region."""
        image = best.labels.reshape(self.reader.data("y", gaps=True).shape[:2])
        return xr.Dataset({"labels": self.reader.labelled(image, self.reader.dims("y")[:2])})

    def labelled(self, values: dict[str, Any], *leading: str) -> xr.Dataset:
        """Lay fitted values out as the image is."""
        if "fitted" in values:
            values = values | {"fitted": values["fitted"].reshape(self.reader.data("y").shape)}
        return super().labelled(values, *leading)
