"""Fit a regression, and label the answer."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import logsumexp

from ....models.threads import one_blas_thread
from ...core.averaging import averaged
from ...core.candidates import Candidate, Candidates, Score, as_runs
from ...core.centred_rows import is_reduced
from ...core.marginals import ensemble_group
from ...core.model_reader import ModelReader
from ...core.solver import Solution
from ...core.structure_fit import Weighted, checked_path
from ...core.switches import Weighed
from ...core.work import Work
from ...likelihoods.chain import largest_error
from ...likelihoods.skeletons import FitWithLink
from ...noise.normal import Noise, Outcome
from ...noise.reading import read_noise
from .parts import normal_of, skew_group, solve_regression
from .predictors import Predictors
from .reading import read_disjunct, read_sparse
from .step import DisjunctStep, SparseRegressionStep
from .under_link import SubsetsUnderLink

# A run ends after any stretch that leaves each probability with so small a standard error.
_STRETCH, _SMALL_ERROR, _MOST_DRAWS = 400, 0.01, 4_000
# Weighing the rows anew for each draw may take a second in all, and fewer draws are not worth it.
_REWEIGHING_WORK, _FEWEST_DRAWS = 2e10, 200
# Under skew a draw makes a dozen passes over the rows, and so many rows in all take two seconds.
_SKEWED_ROWS = 1.5e6
# So many draws are kept, for intervals. Features come and go slowly, and need a longer run.
_MOST_KEPT, _MOST_WITH_BENDS = 1_200, 2_400
# So many of a run's frequent answers become candidates.
_N_RIVALS = 30


class SubsetFit(FitWithLink):
    """A solver's labels are those of its columns, and a result's those of the user's predictors.

    The evidences of the paper's subsets are summed. With heavy tails or any other part they are too
    rough or too many for that, and a seeded run gives the probabilities and the averages.
    """

    structures: Any
    #: The candidates of each outcome that was laid out, by its identity.
    _ranked: dict[int, list[Candidate]]

    @classmethod
    def run(cls, reader: ModelReader, work: Work, **options: Any) -> dict[str, xr.Dataset]:
        """Return the groups of the result, averaged over the choices for the responses' noise."""
        self, noise = cls(reader, **options), read_noise(reader)
        weighed, left_out = solve_regression(reader, self.structures, noise, work)

        def best_of(setting: Weighed[Outcome], stored: np.ndarray) -> xr.Dataset:
            self.structures, ranked = setting.found.structures, self._ranked[id(setting.found)]
            best = next(e for e in ranked if np.array_equal(self.stored(e).labels, stored))
            return self.label_structure(best).merge(self.label_values([(best, 1.0)]))

        self._ranked = {}
        return (
            averaged(weighed, lambda each: self.groups(each.found, noise, work), best_of) | left_out
        )

    def groups(self, outcome: Outcome, noise: Noise, work: Work) -> dict[str, xr.Dataset]:
        """Lay out one setting of the noise."""
        self.structures, self._run, key = outcome.structures, [], id(outcome)
        if isinstance(self.structures, SubsetsUnderLink):
            outcome = self.with_run(outcome, work)
            drawn = [self.structures.labels(each.values) for each in self._states]
        else:
            self._run = self._seeded_run(outcome, work)
            drawn = [each[0] for each in self._run]
        answers = [self._predictors.acting(each) for each in drawn]
        if is_merged := self._has_many_forms or self._has_variances or self._predictors.skew:
            outcome = outcome._replace(solution=self._merged(outcome.solution, drawn, answers))
        self._ranked[key] = outcome.solution.candidates.ranked(outcome.solution.landmarks)[0]
        groups = super().groups(outcome, noise, work) | self._groups_of_run(noise)
        if outcome.solution.is_exhaustive and not is_merged:
            return groups  # The run gave only the sizes of the effects.
        groups["average"] = groups["average"].drop_dims("bend_slot", errors="ignore")
        return groups | ({"ensemble": self._ensemble(self._ranked[key], answers)} if drawn else {})

    def survey(self, outcome: Outcome, weighted: Weighted) -> dict[str, xr.Dataset]:
        """Leave it to the run, if there is one."""
        return {} if self._run else super().survey(outcome, weighted)

    @property
    def _has_many_forms(self) -> bool:
        """Whether a predictor can act in several ways."""
        predictors, terms = self._predictors, normal_of(self.structures).terms
        owners = predictors.owners[predictors.selectable]
        is_shared = np.isin(owners, predictors.owners[predictors.forced]).any()
        return bool(is_shared or len(terms) > len(np.unique(owners)))

    @property
    def _has_variances(self) -> bool:
        """Whether the search held the variance of group intercepts, or the memory, at a guess."""
        has_memory = normal_of(self.structures).rows.background.filter is not None
        return has_memory or len(self._predictors.groupings) > 0

    def _seeded_run(self, outcome: Outcome, work: Work) -> list[Any]:
        afforded = self.draws_afforded(outcome.solution.candidates.best)
        afforded = min(4 * afforded, _MOST_WITH_BENDS if self._predictors.bends else np.inf)
        is_heavy = any(mode.choice for mode in outcome.modes)
        if is_heavy or self._has_variances:
            afforded = min(afforded, _REWEIGHING_WORK / self.structures.reweighing)
        if self._predictors.skew:
            afforded = min(afforded, _SKEWED_ROWS / self.structures.rows.count)
        is_worthwhile = afforded >= _FEWEST_DRAWS
        if not (
            self._has_many_forms
            or self._has_variances
            or self._predictors.skew
            or (is_heavy and is_worthwhile and self.structures.refine)
        ):
            return []
        work.report("Weighing the structures")
        draws, run = super().seeded_draws(outcome, np.clip(afforded, _STRETCH, _MOST_DRAWS)), []
        with one_blas_thread():
            while stretch := list(islice(draws, _STRETCH)):
                run += stretch
                answers = np.array([self._predictors.acting(each[0]) for each in run])
                if len(run) > _STRETCH and largest_error(answers) < _SMALL_ERROR:
                    break
        return run

    def _merged(self, solution: Solution, drawn: list[Any], answers: list[Any]) -> Solution:
        """Keep the best form of each answer, with the probability of all its forms in the run."""

        def key_of(candidate: Candidate) -> bytes:
            return self._predictors.acting(candidate.labels).tobytes()

        forms: dict[bytes, list[Candidate]] = {}
        for each in solution.candidates.ranked(solution.landmarks)[0]:
            forms.setdefault(key_of(each), []).append(each)
        total = logsumexp([each.log_posterior for each in solution.candidates])
        keys, merged = [each.tobytes() for each in answers], Candidates(self.structures.score)
        counts, scored = Counter(keys), Candidates(self.structures.score)
        for key in (key for key, _ in counts.most_common(_N_RIVALS) if key not in forms):
            forms[key] = [scored.visit(drawn[keys.index(key)], "sampler")]
        leaders = {}
        for key, (best, *others) in forms.items():
            height = total + np.log((counts[key] or 0.5) / len(keys))
            if not counts[key]:
                height = min(height, logsumexp([each.log_posterior for each in (best, *others)]))
            score = best.score._replace(log_evidence=height - best.score.log_prior)
            leaders[key] = merged.visit(best.labels, best.origin, score)
        return solution._replace(
            candidates=merged,
            landmarks=[leaders[key_of(each)] for each in solution.landmarks],
            path=[(point, leaders[key_of(each)]) for point, each in solution.path],
            is_approximate=True,
        )

    def _ensemble(self, ranked: list[Candidate], answers: list[np.ndarray]) -> xr.Dataset:
        counts = Counter(each.tobytes() for each in answers)
        n_known = sum(counts[self._predictors.acting(each.labels).tobytes()] for each in ranked)
        members = [
            (_as_stored(np.frombuffer(key, bool), Score(0, 0, 0), "sampler"), count / len(answers))
            for key, count in counts.most_common()
        ]
        return ensemble_group(members, (n_known + 0.5) / (len(answers) + 0.5), "seeded")

    def _groups_of_run(self, noise: Noise) -> dict[str, xr.Dataset]:
        if not (run := self._run):
            return {}
        pairs = [pair for each in run for pair in each[1]]
        means = (sum(each[part] for each in pairs) / len(pairs) for part in (0, 1))
        kept = [
            self._predictors.parameters(*pair) | of_noise
            for _, both, of_noise in run[:: -(-len(run) // _MOST_KEPT)]
            for pair in both
        ]
        draws = {name: np.array([each[name] for each in kept]) for name in kept[0]}
        groups = {
            "average": self._labelled(self.structures.values_at(*means)),
            "estimates": self._labelled(draws, "draw"),
        }
        if self._predictors.skew:
            counts = np.bincount([each[2]["skew_switch"] for each in run], minlength=3)
            groups["switches"] = skew_group(counts / len(run))
            groups |= noise.groups_of_draws([each[2] for each in run])
        return groups

    def label_structure(self, best: Candidate) -> xr.Dataset:
        """Tell which columns stand for a predictor that acts."""
        included = self._predictors.acting(best.labels)[self._predictors.owners]
        return xr.Dataset(
            {"included": self.reader.labelled(included, self.reader.dims("included"))}
        )

    def stored(self, candidate: Candidate) -> Candidate:
        """Restate a candidate as a 1 for each of the user's predictors that acts."""
        acting = self._predictors.acting(candidate.labels)
        return _as_stored(acting, candidate.score, candidate.origin)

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
        if isinstance(self.structures, SubsetsUnderLink):
            return super().columns(estimates)
        sigmas = np.array([np.linalg.norm(each.root, axis=1) for each in estimates])
        dims = self.reader.dims("sigma")
        return {
            "sigma": self.reader.labelled(sigmas if dims else sigmas[:, 0], ("candidate", *dims)),
            "slab_variance": ("candidate", [each.slab_variance for each in estimates]),
        }

    @property
    def _predictors(self) -> Predictors:
        return normal_of(self.structures).predictors  # type: ignore[no-any-return]


def _as_stored(acting: np.ndarray, score: Score, origin: str) -> Candidate:
    return Candidate(*as_runs(acting), score._replace(size=int(acting.sum())), origin)


class SparseRegressionFit(SubsetFit):
    """Subsets under Kim and Gao's prior."""

    step = SparseRegressionStep

    def read(self, *, refine: bool = True, spike_variances: Any = None) -> Any:
        """Read the model, and the options of the path."""
        structures: Any = read_sparse(self.reader)
        path = checked_path(spike_variances, structures.slab.ceiling)
        return replace(structures, refine=refine, spike_variances=path)


class DisjunctFit(SubsetFit):
    """Subsets under Andrade's prior, scored by a corrected variational bound."""

    step = DisjunctStep
    path_parameter, is_approximate = "inclusion_rate", True

    def read(self) -> Any:
        """Read the model."""
        return read_disjunct(self.reader)
