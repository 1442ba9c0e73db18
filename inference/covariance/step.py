"""The step method of variable clustering."""

from typing import Any, ClassVar

import numpy as np

from ...models.group_forms import FORMS, GENERAL_SHAPE, draw_correlation, draw_loadings
from ...models.threads import one_blas_thread
from ..core.model_reader import ModelReader
from ..core.step import ModelStep, Point
from ..core.work import Work
from .fitting import warn_if_unsettled
from .form_reading import read_forms
from .forms import Drawer
from .partition_chain import PartitionChain
from .problem import Blocks, draw_blocks
from .weighing import search_forms

# Beyond this, the chains used longest ago are dropped, and tuned again if need be.
_BYTES_FOR_CHAINS = 2e8


class VariableClusteringStep(ModelStep):
    """Moves the partition on the evidence that `slabwise.fit` uses, then draws the rest given it.

    A chain starts at one of the fit's candidates. Each partition has a chain of its own for the
    covariances, which goes on when that partition is drawn again.
    """

    name = "variable_clustering"
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {
        **ModelStep.stats_dtypes_shapes,
        "log_evidence": (np.float64, []),
        "acceptance_rate": (np.float64, []),
        "is_candidate": (bool, []),
    }

    def prepare(self, reader: ModelReader) -> None:
        """Score the candidates."""
        forms = read_forms(reader)
        with one_blas_thread():
            solution = search_forms(forms, Work())
        ranked, probabilities = solution.candidates.ranked()
        warn_if_unsettled(solution.converged, ranked)
        self._partitions = PartitionChain(forms, ranked, probabilities)
        self._forms, self._thesis = {form.index: form for form in forms}, forms[0].thesis
        self._has_rivals = reader.is_data("form_prior")
        if self._has_rivals:
            self._misfit_prior = reader.data("misfit_prior")
            self._n_scales = len(reader.data("block_scales"))
        self._drawers: dict[tuple[int, bytes], Drawer] = {}

    def start(self, point: Point) -> None:
        """Forget the covariances of the last chain."""
        self._drawers, self._labels, self._count = {}, self._partitions.candidate(self.rng), 0

    def draw(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Move the partition and, if this draw is to be kept, its form's variables."""
        self._labels, self._count = (
            self._partitions.advance(self._labels, self.rng),
            self._count + 1,
        )
        if self._count % self.thin:
            return {}, {}
        labels, score = self._labels, self._partitions.score(self._labels)
        form = int(self.rng.choice(len(FORMS), p=score.estimates.forms))
        blocks = self._thesis.blocks(labels)
        values, acceptance = self._drawer(form, blocks)(self.rng)
        if self._has_rivals:
            values = self._with_priors(values, blocks)
        return {"labels": labels, "form": form, **values}, {
            "log_prior": score.log_prior,
            "log_evidence": score.log_evidence,
            "acceptance_rate": acceptance,
            "is_candidate": self._partitions.is_candidate(labels),
        }

    def _drawer(self, form: int, blocks: Blocks) -> Drawer:
        key = form, blocks.labels.tobytes()
        drawer = self._drawers.pop(key, None) or self._forms[form].drawer(blocks, self.rng)
        if self._drawers and len(self._drawers) * 60 * len(blocks.labels) ** 2 > _BYTES_FOR_CHAINS:
            del self._drawers[next(iter(self._drawers))]
        self._drawers[key] = drawer
        return drawer

    def _with_priors(self, values: dict[str, Any], blocks: Blocks) -> dict[str, Any]:
        """Add the variables of the forms that were not drawn, which follow their priors."""
        rng, d = self.rng, len(blocks.labels)
        for name, groups in (
            ("unit_blocks", blocks.labels),
            ("noise_covariance", np.zeros(d, int)),
        ):
            if name not in values:
                values[name] = draw_blocks(Blocks(groups), None, 0, rng)
        correlation, loadings = np.eye(max(d // 2, 1)), draw_loadings(rng, blocks.labels)
        if "loadings" in values:
            k = len(values["factor_correlation"])
            correlation[:k, :k] = values["factor_correlation"]
            loadings = np.where(blocks.sizes[blocks.labels] > 1, values["loadings"], loadings)
        else:
            share = values["general_share"] = rng.beta(1, GENERAL_SHAPE)
            correlation = draw_correlation(rng, correlation, blocks.labels, share)
            values["variances"] = 1 / rng.chisquare(2, d)
        if "misfit_step" not in values:
            values["misfit_step"] = rng.choice(len(self._misfit_prior), p=self._misfit_prior)
        values.setdefault("scale_step", rng.integers(self._n_scales))
        return values | {"loadings": loadings, "factor_correlation": correlation}
