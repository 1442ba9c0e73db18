"""Solve a product under each kind of block."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ....models.block_kinds import ADDITIVE, FLAT, ROUGH, SHIFTED, refund
from ....models.defaults import improve
from ....models.threads import one_blas_thread
from ...core.candidates import NEGLIGIBLE_NATS, Candidates
from ...core.model_reader import ModelReader
from ...core.solver import Solution, Structures, solve
from ...core.switches import Setting, Switches, Weighed, weigh
from ...core.work import Work
from ...noise.evidence import Working, fit_under, settle
from ...noise.normal import Mode, Noise, Outcome
from ...noise.scale_mixture import ScaleMixture
from .crossing import Explanation
from .rough.reading import read_rough
from .rough.solver import RoughProducts
from .solver import Hint, Products

# A search adds some nats to a first look, and a kind that then trails by more has no weight.
_IN_DOUBT = 12.0
# Flat blocks have many clusters where they fit badly, so their search gains more with more lines.
_GAIN_PER_LINE = 0.25


@dataclass(eq=False)
class Kinds:
    """``flat`` has the paper's blocks, and the user's options.

    A kind is searched only if a first look leaves it some hope against the others.
    """

    reader: ModelReader
    flat: Products
    noise: Noise
    work: Work

    def weighed(self) -> list[Weighed[Any]]:
        """Return the kinds that the model allows, most probable first."""
        return weigh(Switches(self.reader), lambda setting, _: self(setting), exhaustive=True)

    def __call__(self, setting: Setting) -> tuple[float, Explanation | None]:
        """Return a setting's log evidence, and its explanation."""
        kind = setting["blocks"]
        with one_blas_thread():
            if len(self._log_priors) == 1:
                return 0.0, self._flat if kind == FLAT else self._solved(kind)
            return self._weigh_flat(kind) if kind < SHIFTED else self._weigh_rough(kind)

    def _weigh_flat(self, kind: int) -> tuple[float, Explanation | None]:
        if self._hopeless_flat is not None:
            return self._hopeless_flat, None
        if kind == FLAT:
            return self._flat.log_evidence, self._flat
        solution, flat, *_ = self._flat.outcome
        lead = _lead_of_additive(flat, solution.candidates.best.labels)
        if lead < -NEGLIGIBLE_NATS:
            return self._flat.log_evidence + lead, None
        return self._additive.log_evidence, self._additive

    def _weigh_rough(self, kind: int) -> tuple[float, Explanation | None]:
        """Refund to rough blocks the evidence that the cost of their clusters takes away."""
        heights = self._heights
        lead = heights[kind] - max(height for other, height in heights.items() if other != kind)
        fair, found = heights[kind] - self._log_priors[kind], None
        if abs(lead) < _IN_DOUBT or (kind == SHIFTED and lead > 0):
            found = self._solved(kind, is_priced=False)
            fair = found.log_evidence
        if kind == SHIFTED:
            return fair, found
        self._refund(0.0)
        if lead + self.reader.data("cost_refund") < -_IN_DOUBT:
            return fair, None
        priced = self._solved(ROUGH).outcome
        self._refund(max(fair - Explanation(priced).log_evidence, 0.0))
        nats = float(self.reader.data("cost_refund"))
        rough = priced.structures
        assert isinstance(rough, RoughProducts)
        rough = replace(rough, log_offset=rough.log_offset + nats)
        refunded = Explanation(priced._replace(structures=rough, log_shortfall=nats))
        return refunded.log_evidence, refunded

    def _refund(self, nats: float) -> None:
        improve(self.reader.model, "cost_refund", partial(refund, nats=nats))

    @cached_property
    def _log_priors(self) -> dict[int, float]:
        switches = Switches(self.reader)
        return {each["blocks"]: switches.log_prior(each) for each in switches.everything()}

    @cached_property
    def _flat(self) -> Explanation:
        return Explanation(self.noise.solve(self.flat, self.work))

    @cached_property
    def _additive(self) -> Explanation:
        additive = replace(_additive(self.flat), hint=Hint.of(self._flat.outcome))
        return Explanation(self.noise.solve(additive, self.work))

    @cached_property
    def _first_look(self) -> Candidates:
        """Partitions that suit rough blocks whose clusters are free."""
        self.work.report("Weighing rough blocks")
        return self._rough(ROUGH, is_priced=False).first_look()

    @cached_property
    def _hopeless_flat(self) -> float | None:
        """The log evidence of flat blocks, if it is too low for a search to make up."""
        if max(self._log_priors) < SHIFTED:
            return None
        rival = self._first_look.best
        floor = rival.log_posterior - NEGLIGIBLE_NATS - _GAIN_PER_LINE * len(rival.labels)
        highest = -np.inf
        for height in self._looks_at_flat(rival.labels):
            if (highest := max(highest, height)) > floor:
                return None
        return highest

    def _looks_at_flat(self, labels: np.ndarray) -> Iterator[float]:
        """Yield log posteriors from these labels on, each of which takes longer to find."""
        flat, noise = self.flat, self.noise
        yield Candidates(flat.score).visit(labels, "search").log_posterior
        best = flat.swept(labels)
        yield best.log_posterior + max(_lead_of_additive(flat, best.labels), 0.0)
        if isinstance(noise, ScaleMixture) and len(noise.departures):
            # Gross outliers mislead a sweep, so it is made again under their weights.
            working = settle(noise, flat, fit_under(noise, Working(flat), flat.nothing))[0].working
            assert isinstance(working.structures, Products)
            labels = working.structures.swept(labels).labels
            fit = settle(noise, flat, fit_under(noise, working, labels))[0]
            yield fit.log_posterior + max(_lead_of_additive(fit.working.structures, labels), 0.0)

    @cached_property
    def _heights(self) -> dict[int, float]:
        """Each kind's log posterior, which for the last two is that of a first look."""
        logs, known = self._log_priors, [self._first_look.best.labels]
        weighed = {kind: self._weigh_flat(kind) for kind in logs if kind < SHIFTED}
        heights = {kind: height for kind, (height, _) in weighed.items()}
        known += [Hint.of(found.outcome).labels for _, found in weighed.values() if found]
        for kind in sorted(logs.keys() - weighed.keys()):
            rough = self._rough(kind, is_priced=False)
            looked = Candidates(rough.score)
            for labels in known:
                rough.settled(looked, labels)
            known.append(looked.best.labels)
            heights[kind] = self._explained(Solution(looked, []), rough).log_evidence
        return {kind: height + logs[kind] for kind, height in heights.items()}

    def _solved(self, kind: int, is_priced: bool = True) -> Explanation:
        if kind == ADDITIVE:
            return self._additive
        rough = self._rough(kind, is_priced)
        if "_flat" in vars(self):
            rough = replace(rough, hint=Hint.of(self._flat.outcome))
        known = [] if is_priced else [self._first_look.best.labels]
        return self._explained(solve(rough, self.work, known), rough)

    def _rough(self, kind: int, is_priced: bool) -> RoughProducts:
        log_normal = self.noise.log_prior[0] if isinstance(self.noise, ScaleMixture) else 0.0
        return read_rough(self.reader, self.flat, kind == ROUGH, is_priced, -log_normal)

    def _explained(self, solution: Solution, rough: RoughProducts) -> Explanation:
        """Blocks with their own variances have no heavy tails."""
        n_choices = len(self.noise.log_prior) if isinstance(self.noise, ScaleMixture) else 1
        modes, normal = [Mode(solution.candidates.best.labels)], np.eye(1, n_choices)[0]
        return Explanation(Outcome(solution._replace(is_approximate=True), rough, modes, normal))


def _lead_of_additive(flat: Structures, labels: np.ndarray) -> float:
    return _additive(flat).score(labels).log_evidence - flat.score(labels).log_evidence


def _additive(flat: Structures) -> Products:
    assert isinstance(flat, Products)
    return replace(flat, problem=replace(flat.problem, product="additive"))
