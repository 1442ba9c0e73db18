"""Solve a product under each kind of block."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ....models.block_kinds import ADDITIVE, FLAT, ROUGH, SHIFTED
from ....models.threads import one_blas_thread
from ...core.candidates import NEGLIGIBLE_NATS, Candidates
from ...core.model_reader import ModelReader
from ...core.search import search
from ...core.solver import Solution, solve
from ...core.switches import Setting, Switches
from ...core.work import Work
from ...noise.normal import Mode, Noise, Outcome
from ...noise.scale_mixture import ScaleMixture
from ..clusters.crossing import Explanation, Hint
from .rough.first_look import first_look
from .rough.reading import read_rough
from .rough.solver import RoughProducts
from .solver import Products

# So many rivals are scored around a first look that leaves the kind of block in doubt.
_RIVALS = 32


@dataclass(eq=False)
class Kinds:
    """``flat`` has the paper's blocks, and the user's options.

    All kinds are weighed under one prior of the partitions. The cost of rough blocks' clusters is
    a wish for a short answer, and no evidence, so it acts only once they are chosen.
    """

    reader: ModelReader
    flat: Products
    noise: Noise
    work: Work

    def __call__(self, setting: Setting) -> tuple[float, Explanation | None]:
        """Return a setting's log evidence, and its explanation."""
        kind = setting["blocks"]
        if len(self._allowed) == 1:
            return 0.0, Explanation(self._priced(kind) if kind >= SHIFTED else self._solved(kind))
        if kind == ADDITIVE and (lead := self._lead_of_additive()) < -NEGLIGIBLE_NATS:
            return self._flat.log_evidence + lead, None
        if kind < SHIFTED:
            found = Explanation(self._solved(kind))
        else:
            found = Explanation(self._weighed(kind), partial(self._priced, kind))
        return found.log_evidence, found

    @cached_property
    def _allowed(self) -> list[int]:
        return [setting["blocks"] for setting in Switches(self.reader).everything()]

    @cached_property
    def _flat(self) -> Explanation:
        return Explanation(self.noise.solve(self.flat, self.work))

    def _solved(self, kind: int) -> Outcome:
        if kind == FLAT:
            return self._flat.outcome
        problem = replace(self.flat.problem, product="additive")
        additive = replace(self.flat, problem=problem, hint=Hint.of(self._flat.outcome))
        return self.noise.solve(additive, self.work)

    def _lead_of_additive(self) -> float:
        """Compare the two flat kinds at the labels, and the weights, that suit the paper's."""
        solution, flat, *_ = self._flat.outcome
        assert isinstance(flat, Products)
        additive = replace(flat, problem=replace(flat.problem, product="additive"))
        labels = solution.candidates.best.labels
        return additive.score(labels).log_evidence - flat.score(labels).log_evidence

    @cached_property
    def _looks(self) -> dict[int, tuple[RoughProducts, Candidates]]:
        """Each kind that is not flat, with the partitions that a quick search finds."""
        known = (
            [self._flat.outcome.solution.candidates.best.labels] if FLAT in self._allowed else []
        )
        looks = {}
        with one_blas_thread():
            for kind in sorted({SHIFTED, ROUGH} & set(self._allowed)):
                self.work.report("Weighing rough blocks")
                rough = self._rough(kind, is_priced=False)
                looks[kind] = rough, (candidates := Candidates(rough.score))
                candidates.visit_all(first_look(rough, known), "singular vectors", self.work)
                known = [candidates.best.labels]
        return looks

    def _weighed(self, kind: int) -> Outcome:
        """Search on from the first look, if another kind is about as good."""
        (rough, candidates), converged = self._looks[kind], False
        rivals = [
            each.best.log_posterior for _, each in self._looks.values() if each is not candidates
        ]
        if FLAT in self._allowed:
            rivals.append(self._flat.log_evidence)
        with one_blas_thread():
            if abs(candidates.best.log_posterior - max(rivals)) < NEGLIGIBLE_NATS:
                converged = search(candidates, rough.around, [candidates.best], _RIVALS, self.work)
        return self._outcome(Solution(candidates, [], converged=converged), rough)

    def _priced(self, kind: int) -> Outcome:
        rough = self._rough(kind, is_priced=True)
        known = [self._looks[kind][1].best.labels] if kind == SHIFTED and self._allowed[1:] else []
        if FLAT in self._allowed:
            rough = replace(rough, hint=Hint.of(self._flat.outcome))
        return self._outcome(solve(rough, self.work, known), rough)

    def _rough(self, kind: int, is_priced: bool) -> RoughProducts:
        log_normal = self.noise.log_prior[0] if isinstance(self.noise, ScaleMixture) else 0.0
        return read_rough(self.reader, self.flat, kind == ROUGH, is_priced, log_normal)

    def _outcome(self, solution: Solution, rough: RoughProducts) -> Outcome:
        """Blocks with their own variances have no heavy tails."""
        n_choices = len(self.noise.log_prior) if isinstance(self.noise, ScaleMixture) else 1
        modes, normal = [Mode(solution.candidates.best.labels)], np.eye(1, n_choices)[0]
        return Outcome(solution._replace(is_approximate=True), rough, modes, normal)
