"""Fit a clustering, and label the answer."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import softmax

from ....models.graphs.cluster_prior import ClusterPrior
from ....models.inputs.messages import warn
from ....models.skews import STRAIGHT, skewed
from ....models.threads import one_blas_thread
from ...core.candidates import Candidate, candidates_group
from ...core.marginals import FEWEST_DRAWS, MOST_DRAWS, ensemble_group, ensemble_of
from ...core.results import no_path
from ...core.structure_fit import StructureFit, Weighted, averaged, checked_path
from ...core.variances import Estimates
from ...core.work import Work
from ...noise.normal import Mode, Noise, Outcome
from .reading import read_rows, read_shapes
from .shape_chain import ShapeChain
from .shape_choice import weigh_shapes
from .shapes import ShapeProblem
from .solver import Clusterings
from .step import ClusteringStep

_RUN_WORK, _WORK_OF_A_DRAW = 1e6, 4_000


class ClusteringFit(StructureFit):
    """Partitions of the rows."""

    step, has_diffuse_rivals = ClusteringStep, True

    def read(self, *, refine: bool = True, spike_variances: Any = None) -> Clusterings:
        """Read the model, and the options of the path."""
        self.problem, path = read_rows(self.reader), checked_path(spike_variances)
        return Clusterings(self.problem, refine=refine, spike_variances=path)

    def groups(self, outcome: Outcome, noise: Noise, work: Work) -> dict[str, xr.Dataset]:
        """Keep to one shape, unless shapes of their own are more probable."""
        shapes = read_shapes(self.reader, self.problem)
        if shapes is None or not self.structures.refine:
            return super().groups(outcome, noise, work)
        own = weigh_shapes(shapes, noise, outcome, work)
        verdict = xr.Dataset({"probability": own.probability})
        if own.probability <= 0.5:
            return super().groups(outcome, noise, work) | {"shapes": verdict}
        ranked, probabilities = own.candidates.ranked(
            e for e in own.candidates if e.score.size == 1
        )
        fit = ranked[0].score.estimates
        ranked = [_as_if_shared(shapes, each) for each in ranked]
        table = candidates_group(ranked, probabilities, "approximate")
        best = self.label_structure(ranked[0]).merge(self.label_values([(ranked[0], 1.0)]))
        verdict["skew"] = self.reader.labelled(fit.skews - STRAIGHT, self.reader.dims("skew_index"))
        return {
            "best": best.assign_attrs(converged=1),
            "average": self.label_values(list(zip(ranked, probabilities, strict=True))),
            "candidates": table.assign(self.columns([each.score.estimates for each in ranked])),
            "path": no_path(),
            "shapes": verdict,
            **self._run_with_shapes(shapes, noise, own.candidates.best),
            **noise.groups(outcome._replace(probabilities=softmax(fit.by_tail))),
        }

    def _run_with_shapes(self, shapes: ShapeProblem, noise: Noise, best: Candidate) -> Any:
        """Return the group ``ensemble``, from a seeded run alone, if that is cheap."""
        n_draws, fit = min(self.draws_afforded(best), MOST_DRAWS), best.score.estimates
        if n_draws < FEWEST_DRAWS:
            return {}
        chain, rng = ShapeChain(shapes, fit), np.random.default_rng(0)
        tails = noise.chain(Mode(best.labels, fit.tail, fit.weights if fit.tail else None), {})
        counts, drawn = np.full(len(best.labels), float(len(fit.common))), []
        chain.reweigh(tails.weights)
        state = chain.start(best.labels, rng)
        with one_blas_thread():
            for _ in range(int(n_draws)):
                drawn.append((state := chain.sweep(state, rng)).choices.labels)
                if tails.is_due():
                    tails.update(chain.squares(state), counts, rng, False)
                    chain.reweigh(tails.weights)
        strays = ensemble_of([], drawn).strays
        hits = sum(np.array_equal(each, best.labels) for each in drawn)
        return {"ensemble": ensemble_group(strays, (hits + 0.5) / (len(drawn) + 0.5), "seeded")}

    def label_structure(self, best: Candidate) -> xr.Dataset:
        """Return each row's cluster, and the centres."""
        reader, problem = self.reader, self.problem
        warn_at_limit(problem.prior, best.labels, "clusters")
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
        rows = averaged(chosen, lambda each: each.score.estimates.levels[each.labels])
        fitted, dims = self.problem.centre + self.problem.scales * rows, self.reader.dims("y")
        fitted = fitted if dims[1:] else fitted[:, 0]
        return xr.Dataset({"fitted": self.reader.labelled(fitted, dims)})

    def draws_afforded(self, best: Candidate) -> float:
        """Count passes over the table several times."""
        return _RUN_WORK / (_WORK_OF_A_DRAW + self.problem.values.size)

    def columns(self, estimates: list[Any]) -> dict[str, Any]:
        """Return the variances."""
        return self.variance_columns(estimates, self.problem.scales)


def _as_if_shared(shapes: ShapeProblem, candidate: Candidate) -> Candidate:
    """Give it the usual estimates. A centre on a curved scale becomes the cluster's median."""
    fit = candidate.score.estimates
    medians = skewed(fit.centres, *shapes.curves(fit.skews))
    estimates = Estimates(medians, fit.common.diagonal(), fit.slab_variance)
    return replace(candidate, score=candidate.score._replace(estimates=estimates))


def warn_at_limit(prior: ClusterPrior, labels: np.ndarray, what: str) -> None:
    """Warn if the answer has as many clusters as it may."""
    if 1 < labels.max() + 1 == prior.max_clusters < prior.n_items:
        warn(
            f"The best structure has {prior.max_clusters} {what}, which is max_clusters. The data "
            "may hold more: raise it to see."
        )
