"""Fit the paper's clustering, and label the answer."""

from typing import Any

import numpy as np
import xarray as xr

from ....models.graphs.cluster_prior import ClusterPrior
from ....models.inputs.messages import warn
from ...core.candidates import Candidate
from ...core.structure_fit import StructureFit, Weighted, checked_path, weighted_sum
from .reading import read_rows
from .solver import Clusterings
from .step import ClusteringStep

# Work is counted in values read, never in seconds, so that a fit is reproducible.
_RUN_WORK, _WORK_OF_A_DRAW = 1e6, 4_000


class ClusteringFit(StructureFit):
    """Partitions of the rows."""

    step, has_diffuse_rivals = ClusteringStep, True
    structures: Clusterings

    def read(self, *, refine: bool = True, spike_variances: Any = None) -> Clusterings:
        """Read the model, and the options of the path."""
        path = checked_path(spike_variances)
        return Clusterings(read_rows(self.reader), refine=refine, spike_variances=path)

    def draws_afforded(self, best: Candidate) -> float:
        """Return how many draws take a fraction of a large fit's time."""
        return _RUN_WORK / (_WORK_OF_A_DRAW + self.structures.problem.values.size)

    def label_structure(self, best: Candidate) -> xr.Dataset:
        """Return each row's cluster, and the centres."""
        reader, problem = self.reader, self.structures.problem
        warn_at_limit(problem.prior, best.labels, "clusters")
        centres = problem.centre + problem.scales * best.score.estimates.levels
        return xr.Dataset(
            {
                "labels": reader.labelled(best.labels, reader.dims("labels")),
                "centres": reader.labelled(centres, ("label", reader.dims("centres")[1])),
            },
            attrs={"max_clusters": problem.prior.max_clusters, "is_full": int(problem.is_full)},
        )

    def label_values(self, chosen: Weighted) -> xr.Dataset:
        """Return the fitted values."""
        problem, dims = self.structures.problem, self.reader.dims("y")
        rows = weighted_sum(chosen, lambda each: each.score.estimates.levels[each.labels])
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
