"""Fit a regression, and label the answer."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
import xarray as xr

from ....models.threads import one_blas_thread
from ...core.averaging import averaged
from ...core.candidates import Candidate, Candidates, Score, as_runs
from ...core.centred_rows import is_reduced
from ...core.marginals import ensemble_group
from ...core.model_reader import ModelReader
from ...core.structure_fit import StructureFit, Weighted, checked_path
from ...core.switches import Weighed
from ...core.work import Work
from ...likelihoods.chain import largest_error
from ...likelihoods.skeletons import FitWithLink
from ...noise.normal import Noise, Outcome
from ...noise.reading import read_noise
from .noises import weigh_channels
from .predictors import Predictors
from .reading import read_disjunct, read_sparse
from .step import DisjunctStep, SparseRegressionStep
from .under_link import SubsetsUnderLink

# A run ends after any stretch that leaves each probability with so small a standard error.
_STRETCH, _SMALL_ERROR, _MOST_DRAWS = 400, 0.015, 4_000
# Weighing the rows anew for each draw may take a second in all, and fewer draws are not worth it.
_REWEIGHING_WORK, _FEWEST_DRAWS = 2e10, 200
_MOST_KEPT = 1_000


class SubsetFit(StructureFit):
    """A candidate's labels are those of the predictors that can be selected: 0 if left out."""

    structures: Any

    def groups(self, outcome: Outcome, noise: Noise, work: Work) -> dict[str, xr.Dataset]:
        """Under heavy tails the evidences are too rough to sum, so a seeded run gives the rest."""
        self.structures, self._run = outcome.structures, []
        if any(mode.choice for mode in outcome.modes) and not outcome.solution.is_exhaustive:
            afforded = self.draws_afforded(outcome.solution.candidates.best)
            count = min(4 * afforded, _REWEIGHING_WORK / self.structures.reweighing, _MOST_DRAWS)
            if count >= _FEWEST_DRAWS and self.structures.refine:
                work.report("Weighing the structures")
                self._run = _until_precise(super().seeded_draws(outcome, count))
        groups = super().groups(outcome, noise, work)
        return groups | self._groups_of_run(outcome) if self._run else groups

    def survey(self, outcome: Outcome, weighted: Weighted) -> dict[str, xr.Dataset]:
        """Leave it to the run, if there is one."""
        return {} if self._run else super().survey(outcome, weighted)

    def _groups_of_run(self, outcome: Outcome) -> dict[str, xr.Dataset]:
        labels, values = zip(*self._run, strict=True)
        counts = Counter(each.tobytes() for each in labels)
        drawn = [
            (Candidate(*as_runs(np.frombuffer(key, np.int64)), Score(0, 0, 0), "sampler"), count)
            for key, count in counts.items()
        ]
        known = {each.key for each in outcome.solution.candidates.ranked()[0]}
        coverage = (sum(n for each, n in drawn if each.key in known) + 0.5) / (len(labels) + 0.5)
        stored = [(self.stored(each), count / len(labels)) for each, count in drawn]
        draws = {name: np.array([each[name] for each in values]) for name in values[0]}
        step = -(-len(values) // _MOST_KEPT)
        means = {name: draws[name].mean(axis=0) for name in ("coefficients", "intercept")}
        means["fitted"] = means["intercept"] + self.reader.data("X") @ means["coefficients"]
        return {
            "average": self._labelled(means),
            "ensemble": ensemble_group(stored, coverage, "seeded"),
            "estimates": self._labelled({n: each[::step] for n, each in draws.items()}, "draw"),
        }

    def label_structure(self, best: Candidate) -> xr.Dataset:
        """Tell which predictors are included."""
        included, reader = self._predictors.included(best.labels), self.reader
        return xr.Dataset({"included": reader.labelled(included, reader.dims("included"))})

    def stored(self, candidate: Candidate) -> Candidate:
        """Restate a candidate as a 1 for each of the user's predictors that is included."""
        runs = candidate.run_labels, candidate.run_lengths
        if not self._predictors.selectable.all():
            runs = as_runs(self._predictors.included(candidate.labels))
        score = candidate.score._replace(size=int(runs[0] @ runs[1]))
        return Candidate(*runs, score, candidate.origin)

    def label_values(self, chosen: Weighted) -> xr.Dataset:
        """Return the fitted values, the coefficients and the intercept."""
        return self._labelled(self.structures.averages(chosen))

    def _labelled(self, values: dict[str, np.ndarray], *leading: str) -> xr.Dataset:
        """Drop the axis of tasks where the model has none. Reduced rows have no fitted values."""
        reader, labelled = self.reader, xr.Dataset()
        for name, each in values.items():
            dims = *leading, *reader.dims("y" if name == "fitted" else name)
            if name != "fitted" or not is_reduced(reader):
                labelled[name] = reader.labelled(
                    each[..., 0] if each.ndim > len(dims) else each, dims
                )
        return labelled

    def draws_afforded(self, best: Candidate) -> float:
        """Count the work of a draw."""
        return float(self.structures.draws_afforded(best.score.size))

    def seeded_draws(self, outcome: Outcome, n_draws: float) -> Iterator[np.ndarray]:
        """Run for as long as is afforded, since many predictors may be in doubt at once."""
        afforded = self.draws_afforded(outcome.solution.candidates.best)
        return (each[0] for each in super().seeded_draws(outcome, min(afforded, _MOST_DRAWS)))

    def columns(self, estimates: list[Any]) -> dict[str, Any]:
        """Return the noise's deviation in each response, and the slab's variance."""
        sigmas = np.array([np.linalg.norm(each.root, axis=1) for each in estimates])
        dims = self.reader.dims("sigma")
        return {
            "sigma": self.reader.labelled(sigmas if dims else sigmas[:, 0], ("candidate", *dims)),
            "slab_variance": ("candidate", [each.slab_variance for each in estimates]),
        }

    @property
    def _predictors(self) -> Predictors:
        is_linked = isinstance(self.structures, SubsetsUnderLink)
        return (self.structures.normal if is_linked else self.structures).predictors


def _until_precise(draws: Iterator[Any]) -> list[Any]:
    run: list[Any] = []
    with one_blas_thread():
        while stretch := list(islice(draws, _STRETCH)):
            run += stretch
            if largest_error(np.array([labels for labels, _ in run])) < _SMALL_ERROR:
                break
    return run


class SparseRegressionFit(FitWithLink, SubsetFit):
    """Subsets under Kim and Gao's prior."""

    step = SparseRegressionStep

    @classmethod
    def run(cls, reader: ModelReader, work: Work, **options: Any) -> dict[str, xr.Dataset]:
        """Return the groups of the result, averaged over the choices for the responses' noise."""
        if not reader.has("noise_root"):
            return super().run(reader, work, **options)
        self, noise = cls(reader, **options), read_noise(reader)

        def best_of(weighed: Weighed[Outcome], stored: np.ndarray) -> xr.Dataset:
            self.structures, labels = weighed.found.structures, stored[self._predictors.selectable]
            best = Candidates(self.structures.score).visit(labels, "search")
            return self.label_structure(best).merge(self.label_values([(best, 1.0)]))

        weighed = weigh_channels(reader, self.structures, noise, work)
        return averaged(weighed, lambda each: self.groups(each.found, noise, work), best_of)

    def read(self, *, refine: bool = True, spike_variances: Any = None) -> Any:
        """Read the model, and the options of the path."""
        structures: Any = read_sparse(self.reader)
        path = checked_path(spike_variances, structures.slab.ceiling)
        return replace(structures, refine=refine, spike_variances=path)


class DisjunctFit(FitWithLink, SubsetFit):
    """Subsets under Andrade's prior, scored by a corrected variational bound."""

    step = DisjunctStep
    path_parameter, is_approximate = "inclusion_rate", True

    def read(self) -> Any:
        """Read the model."""
        return read_disjunct(self.reader)
