"""Fit a regression, and label the answer."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ...core.averaging import averaged
from ...core.candidates import Candidate, Candidates, as_runs
from ...core.centred_rows import is_reduced
from ...core.model_reader import ModelReader
from ...core.structure_fit import StructureFit, Weighted, checked_path
from ...core.switches import Weighed
from ...core.work import Work
from ...likelihoods.skeletons import FitWithLink
from ...noise.normal import Outcome
from ...noise.reading import read_noise
from .noises import weigh_channels
from .predictors import Predictors
from .reading import read_disjunct, read_sparse
from .step import DisjunctStep, SparseRegressionStep
from .under_link import SubsetsUnderLink

# These leave a probability of one half with a standard error of 0.015.
_MOST_DRAWS = 1_200


class SubsetFit(StructureFit):
    """A candidate's labels are those of the predictors that can be selected: 0 if left out."""

    structures: Any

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
        reader, values = self.reader, xr.Dataset()
        for name, each in self.structures.averages(chosen).items():
            dims = reader.dims("y" if name == "fitted" else name)
            if name != "fitted" or not is_reduced(reader):
                values[name] = reader.labelled(
                    each if each.ndim == len(dims) else each[..., 0], dims
                )
        return values

    def draws_afforded(self, best: Candidate) -> float:
        """Count the work of a draw."""
        return float(self.structures.draws_afforded(best.score.size))

    def seeded_draws(self, outcome: Outcome, n_draws: float) -> Iterator[np.ndarray]:
        """Run for as long as is afforded, since many predictors may be in doubt at once."""
        afforded = self.draws_afforded(outcome.solution.candidates.best)
        return super().seeded_draws(outcome, min(afforded, _MOST_DRAWS))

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
