"""Fit a clustering, and label the answer."""

from typing import Any

import numpy as np
import xarray as xr

from ....models.graphs.cluster_prior import ClusterPrior
from ....models.inputs.messages import warn
from ...core.candidates import Candidate
from ...core.marginals import FEWEST_DRAWS, MOST_DRAWS, ensemble_group, ensemble_of
from ...core.structure_fit import Weighted, averaged, checked_path
from ...core.work import Work
from ...noise.normal import Noise, Outcome
from .forms import Forms, OwnShapes
from .reading import read_rows
from .solver import Clusterings
from .step import ClusteringStep
from .switching import Explain, SwitchingFit


class ClusteringFit(SwitchingFit):
    """Partitions of the rows."""

    step = ClusteringStep
    structures: Clusterings

    def read(self, *, refine: bool = True, spike_variances: Any = None) -> Clusterings:
        """Read the model, and the options of the path."""
        path = checked_path(spike_variances)
        return Clusterings(read_rows(self.reader), refine=refine, spike_variances=path)

    def explainer(self, noise: Noise, work: Work) -> Explain:
        """Return the solver of the forms of the covariance."""
        return Forms(self.reader, self.structures, noise, work)

    def warn_of_limits(self, best: xr.Dataset) -> None:
        """Warn if the answer has as many clusters as it may."""
        warn_at_limit(self.structures.problem.prior, best["labels"].values, "clusters")

    def survey(self, outcome: Outcome, weighted: Weighted) -> dict[str, xr.Dataset]:
        """Trust only the run where shapes differ, since those candidates' evidences are rough."""
        if not isinstance(outcome.structures, OwnShapes):
            return super().survey(outcome, weighted)
        if (n_draws := min(self.draws_afforded(weighted[0][0]), MOST_DRAWS)) < FEWEST_DRAWS:
            return {}
        drawn = ensemble_of([], self.seeded_draws(outcome, n_draws)).strays
        known = {each.key for each, _ in weighted}
        coverage = sum(share for each, share in drawn if each.key in known)
        return {"ensemble": ensemble_group(drawn, coverage, "seeded")}

    def label_structure(self, best: Candidate) -> xr.Dataset:
        """Return each row's cluster, and the centres."""
        reader, problem = self.reader, self.structures.problem
        centres = problem.centre + problem.scales * best.score.estimates.levels
        return xr.Dataset(
            {
                "labels": reader.labelled(best.labels, reader.dims("labels")),
                "centres": reader.labelled(centres, ("label", reader.dims("centres")[1])),
            },
            attrs={"max_clusters": problem.prior.max_clusters},
        )

    def label_values(self, chosen: Weighted) -> xr.Dataset:
        """Return the fitted values."""
        problem, dims = self.structures.problem, self.reader.dims("y")
        rows = averaged(chosen, lambda each: each.score.estimates.levels[each.labels])
        fitted = problem.centre + problem.scales * rows
        fitted = fitted if dims[1:] else fitted[:, 0]
        return xr.Dataset({"fitted": self.reader.labelled(fitted, dims)})

    def columns(self, estimates: list[Any]) -> dict[str, Any]:
        """Return the variances."""
        return self.variance_columns(estimates, self.structures.problem.scales)


def warn_at_limit(prior: ClusterPrior, labels: np.ndarray, what: str) -> None:
    """Warn if the answer has as many clusters as it may."""
    if 1 < labels.max() + 1 == prior.max_clusters < prior.n_items:
        warn(
            f"The best structure has {prior.max_clusters} {what}, which is max_clusters. The data "
            "may hold more: raise it to see."
        )
