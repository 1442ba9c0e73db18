"""Fit a model on a graph, and label the answer."""

from copy import copy
from functools import cache
from typing import Any

import numpy as np
import xarray as xr

from ...core.averaging import Groups, averaged
from ...core.candidates import Candidate, Candidates
from ...core.centred_rows import read_centred
from ...core.marginals import MOST_DRAWS, coverage_of, survey_name
from ...core.model_reader import ModelReader
from ...core.structure_fit import StructureFit, Weighted, checked_path, weighted_sum
from ...core.switches import Weighed
from ...core.work import Work
from ...likelihoods.skeletons import FitWithLink
from ...noise.normal import Noise, Outcome
from ...noise.reading import read_noise
from ..chain.survey import survey_changes
from .channels import Solved
from .evidence import CovariancePrior
from .node_values import NodeValues
from .reading import read_problem
from .settings import weigh_settings
from .solver import Partitions
from .step import GraphStep
from .under_link import RegionsUnderLink, read_regions
from .wandering import survey_borders

# The passes over one node that a seeded run may make, and those that any draw is worth.
_RUN_WORK, _LEAST_WORK_OF_A_DRAW = 2.4e6, 6_000
# From about this many regions, their dense matrix takes most of a draw's time.
_MANY_REGIONS = 12


class GraphFit(StructureFit):
    """Values that are constant on the pieces of a graph."""

    structures: Partitions
    step = GraphStep

    @classmethod
    def run(cls, reader: ModelReader, work: Work, **options: Any) -> dict[str, xr.Dataset]:
        """Return the groups of the result, averaged over the settings of the switches."""
        if reader.has("variance_function"):
            return super().run(reader, work, **options)
        self, noise, fits = cls(reader, **options), read_noise(reader), {}

        @cache
        def groups_of(weighed: Weighed[Solved]) -> Groups:
            fit = fits[weighed] = copy(self)
            return fit.groups_of_setting(
                weighed.found.completed(weighed.setting, work), noise, work
            )

        def best_of(weighed: Weighed[Solved], labels: np.ndarray) -> xr.Dataset:
            fit = fits[weighed]
            best = Candidates(fit.structures.score).visit(labels.astype(np.int64), "search")
            return fit.label_structure(best).merge(fit.label_values([(best, 1.0)]))

        def is_cut(labels: np.ndarray) -> np.ndarray:
            return self.problem.graph.differences(labels) != 0

        weighed = weigh_settings(
            reader, self.structures, noise, work, lambda each: coverage_of(groups_of(each))
        )
        groups = averaged(weighed, groups_of, best_of, is_cut)
        return _led_by(groups_of(weighed[0]), weighed[0].probability, groups)

    def groups_of_setting(self, solved: Solved, noise: Noise, work: Work) -> Groups:
        """Lay out one setting, as if it were forced."""
        reader, self.problem, outcome = self.reader, solved.problem, solved.outcome
        has_rough_scale = reader.has("X") and reader.has("noise_root")
        if has_rough_scale or isinstance(self.problem.noise, CovariancePrior):
            outcome = outcome._replace(solution=outcome.solution._replace(is_approximate=True))
        groups = self.groups(outcome, noise, work)
        if reader.has("effects"):
            groups["estimates"] = self.drawn_effects(outcome.solution.candidates.best)
        return groups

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
        return self._values_at(weighted_sum(chosen, lambda e: e.score.estimates.levels[e.labels]))

    def _values_at(self, nodes: np.ndarray) -> xr.Dataset:
        reader, shape = self.reader, self.reader.data("y", gaps=True).shape
        problem = self.structures.problem
        on_nodes, fitted = problem.restore(nodes)
        # A design that stands in for the identity has no rows for the gaps.
        fitted = fitted if reader.has("X") or isinstance(problem.data, NodeValues) else on_nodes
        values = xr.Dataset({"fitted": reader.labelled(fitted.reshape(shape), reader.dims("y"))})
        if reader.has("coefficients"):
            coefficients = on_nodes.reshape(-1, *shape[1:])
            values["coefficients"] = reader.labelled(coefficients, reader.dims("coefficients"))
        if reader.has("effects"):
            count = len(reader.data("covariate_centre"))
            effects = problem.unscaled(problem.data.offset(problem.data.restore(nodes)[0])[:count])
            values["effects"] = reader.labelled(
                effects.reshape(-1, *shape[1:]), reader.dims("effects")
            )
        if reader.has("intercept"):
            means = read_centred(reader, "y").means - read_centred(reader, "X").means @ coefficients
            offset = problem.unscaled(problem.data.offset(problem.data.restore(nodes)[0])[-1])
            intercept = means + offset.reshape(shape[1:])
            values["intercept"] = reader.labelled(intercept, reader.dims("intercept"))
        return values

    def survey(self, outcome: Outcome, weighted: Weighted) -> dict[str, xr.Dataset]:
        """Sum over all the partitions of a series, and let a wide graph's borders wander."""
        problem, (best, share) = self.structures.problem, weighted[0]
        if problem.is_series and isinstance(data := problem.data, NodeValues):
            priors = problem.hyperpriors(data.n_terms)
            found = survey_changes(data.series, best.bounds, best.score.estimates, priors)
            levels, marginals = found.levels, found.marginals(share)
        elif problem.has_borders and self.draws_afforded(best) < MOST_DRAWS / 2:
            levels, marginals = survey_borders(problem, weighted)
        else:
            return super().survey(outcome._replace(structures=Partitions(self.problem)), weighted)
        return {"average": self._values_at(levels), "marginals": marginals}

    def drawn_effects(self, best: Candidate) -> xr.Dataset:
        """Draw the covariates' effects, given the best regions and their variances."""
        problem, (_, noise, slab) = self.structures.problem, best.score.estimates
        rng = np.random.default_rng(0)
        size, count = best.score.size, len(self.reader.data("covariate_centre"))
        columns = problem.posteriors(best.labels, noise, slab)
        drawn = [
            [each.draw(len(each), rng)[size : size + count] for each in columns]
            for _ in range(MOST_DRAWS)
        ]
        effects = problem.unscaled(np.swapaxes(drawn, 1, 2) * np.sqrt(noise))
        dims = "draw", *self.reader.dims("effects")
        return xr.Dataset(
            {"effects": self.reader.labelled(effects if dims[2:] else effects[..., 0], dims)}
        )

    def draws_afforded(self, best: Candidate) -> float:
        """Count passes over the nodes, and the work of the regions."""
        if not self.problem.graph.n_edges:
            return 0
        work = self.problem.data.work_per_score * (1 + (best.score.size / _MANY_REGIONS) ** 2)
        return _RUN_WORK / max(work, _LEAST_WORK_OF_A_DRAW)

    def columns(self, estimates: list[Any]) -> dict[str, Any]:
        """Return the variances."""
        if (mixing := self.problem.mixing) is None:
            return self.variance_columns(estimates, self.problem.scales)
        own = [e._replace(noise_variances=mixing.matrix**2 @ e.noise_variances) for e in estimates]
        return self.variance_columns(own, np.ones(1))


def _led_by(leader: Groups, share: float, groups: Groups) -> Groups:
    """Keep to the leading setting's candidates, if the best of all has another number of regions.

    No one outline of likely regions is as probable as an unlikely lack of them.
    """
    name = survey_name(groups)
    if not name or groups["candidates"]["size"][0] == leader["candidates"]["size"][0]:
        return groups
    own = {each: leader[each] for each in ("best", "candidates", "path")}
    return groups | own | {name: groups[name].assign_attrs(coverage=share * coverage_of(leader))}


class NetworkFit(FitWithLink, GraphFit):
    """The fit of ``graph_sparsity``, whose values may have a link."""

    # A faint region has countless outlines, of which a search scores a few.
    has_diffuse_rivals = True

    def read(self, **options: Any) -> Any:
        """Read the model, and the options of the path."""
        if self.reader.has("variance_function"):
            return read_regions(self.reader, **options)
        return super().read(**options)

    def survey(self, outcome: Outcome, weighted: Weighted) -> dict[str, xr.Dataset]:
        """Under a link, take the switch's probabilities from the run."""
        groups, regions = super().survey(outcome, weighted), self.structures
        if isinstance(regions, RegionsUnderLink) and self.reader.has("smooth_counts"):
            drawn = [regions.choice_at(each.values) for each in self._states]
            shares = np.bincount(drawn, minlength=len(regions.background.sizes)) / len(drawn)
            table = {
                "probability": shares,
                "log_evidence": shares * np.nan,
                "smooth": np.arange(len(shares)),
            }
            groups["switches"] = xr.Dataset({name: ("setting", e) for name, e in table.items()})
        return groups


class ImageFit(NetworkFit):
    """A graph whose nodes are pixels."""

    def label_structure(self, best: Candidate) -> xr.Dataset:
        """Label each row and column with its region."""
        dims = [dim for dim in self.reader.dims("y") if dim not in self.reader.dims("deviation")]
        image = best.labels.reshape(self.reader.data("y", gaps=True).shape[: len(dims)])
        return xr.Dataset({"labels": self.reader.labelled(image, tuple(dims))})

    def labelled(self, values: dict[str, Any], *leading: str) -> xr.Dataset:
        """Lay fitted values out as the image is."""
        if "fitted" in values:
            values = values | {"fitted": values["fitted"].reshape(self.reader.data("y").shape)}
        return super().labelled(values, *leading)
