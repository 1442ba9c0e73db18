"""Solve a product under each kind of block that has some hope."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ....models.block_kinds import ADDITIVE, COUNTS, FLAT, ROUGH, SHIFTED, refund
from ....models.defaults import improve
from ....models.threads import one_blas_thread
from ...core.candidates import NEGLIGIBLE_NATS, Candidates
from ...core.model_reader import ModelReader
from ...core.solver import Structures, solve
from ...core.switches import Switches, Weighed, weigh
from ...core.work import Work
from ...noise.evidence import Working, fit_under, settle
from ...noise.normal import Mode, Noise, Outcome
from ...noise.scale_mixture import ScaleMixture
from .counts.solver import read_counts
from .rough.solver import read_rough
from .solver import Products

# A search adds some nats to a first look, and a kind that then trails by more has no weight.
_IN_DOUBT = 12.0
# Flat blocks have many clusters where they fit badly, so their search gains more with more lines.
_GAIN_PER_LINE = 0.25


class Kinds:
    """The kinds of block that a model allows. ``flat`` has the paper's, and the user's options.

    Flat and additive blocks are solved as one, since each score sums over the two. Their evidence
    stands under the first of them.
    """

    def __init__(self, reader: ModelReader, flat: Products, noise: Noise, work: Work) -> None:
        self.reader, self.noise, self.work = reader, noise, work
        self.switches = switches = Switches(reader)
        self.log_priors = logs = {x["blocks"]: switches.log_prior(x) for x in switches.everything()}
        first = min(logs)
        plain, additive = (np.exp(logs.get(x, -np.inf) - logs[first]) for x in (FLAT, ADDITIVE))
        self.flat = _with_odds(flat, (plain, additive))
        self.log_evidences = {first: 0.0}
        self.outcomes: dict[int, Outcome] = {}
        with one_blas_thread():
            if max(logs) >= SHIFTED and len(logs) > 1:
                self._compare(first)
            else:
                self.outcomes[first] = self._solved(first, [])

    def weighed(self) -> list[Weighed[Outcome | None]]:
        """Return the kinds, most probable first. One that was not searched has found nothing."""
        return weigh(
            self.switches,
            lambda setting, _: (
                self.log_evidences.get(setting["blocks"], -np.inf),
                self.outcomes.get(setting["blocks"]),
            ),
            exhaustive=True,
        )

    def set_apart(self, additive: float | None) -> None:
        """Give additive blocks this share of the flat ones' probability, or else their prior's."""
        odds = self.flat.problem.odds[1]
        share = odds / (1 + odds) if additive is None else min(additive, 1.0)
        with np.errstate(divide="ignore"):
            logs = self.log_evidences[FLAT] + np.log([1 - share, share / odds])
        self.log_evidences[FLAT], self.log_evidences[ADDITIVE] = logs

    def _compare(self, first: int) -> None:
        """Look at each kind with free clusters, and search those that are near the best."""
        self.work.report("Weighing rough blocks")
        evidences, logs = self.log_evidences, self.log_priors
        look = read_rough(self.reader, self.flat, ROUGH, is_priced=False).first_look()
        known = [look.labels]
        floor = look.log_posterior
        if COUNTS in logs:
            best = (counts := read_counts(self.reader, self.flat)).first_look()
            evidences[COUNTS] = best.log_posterior + counts.doubt(best)
            floor = max(floor, best.log_posterior)
        floor -= NEGLIGIBLE_NATS + _GAIN_PER_LINE * len(look.labels)
        for height in self._looks_at_flat(look.labels) if first < SHIFTED else []:
            evidences[first] = height
            if height > floor:
                known.append(self._search(first, known))
                break
        for kind in sorted(logs.keys() & {SHIFTED, ROUGH}):
            free = read_rough(self.reader, self.flat, kind, is_priced=False)
            best = free.settled(Candidates(free.score), known)
            evidences[kind] = best.log_posterior + free.doubt(best)
            known.append(best.labels)
        given = self._refund(0.0)
        for kind in sorted(evidences.keys() - self.outcomes.keys(), reverse=True):
            bar = max(evidences[each] + logs[each] for each in evidences) - _IN_DOUBT
            if evidences[kind] + logs[kind] + given * (kind == ROUGH) > bar:
                # Free clusters are too fine a start for those that have a cost.
                self._search(kind, [] if kind >= ROUGH else known)

    def _search(self, kind: int, known: list[np.ndarray]) -> np.ndarray:
        """Record a kind's outcome and its evidence, and return its best labels."""
        outcome = self._solved(kind, known)
        best, structures = outcome.solution.candidates.best, outcome.structures
        assert isinstance(structures, Products)
        near = best.log_posterior + structures.doubt(best) + outcome.log_shortfall
        height = max(outcome.log_evidence, near)
        if kind == ROUGH:
            # They get back what the cost of their clusters took from the evidence of the look.
            nats = self._refund(max(self.log_evidences[kind] - height, 0.0))
            outcome, height = outcome._replace(log_shortfall=nats), height + nats
        self.outcomes[kind], self.log_evidences[kind] = outcome, height
        return best.labels

    def _solved(self, kind: int, known: list[np.ndarray]) -> Outcome:
        if kind < SHIFTED:
            return self._solved_flat(known)
        if kind == COUNTS:
            rough: Products = read_counts(self.reader, self.flat)
        else:
            rough = read_rough(self.reader, self.flat, kind, is_priced=True)
        solution = solve(rough, self.work, known)._replace(is_approximate=True)
        # Blocks with their own variances have no heavy tails.
        n_choices = len(self.noise.log_prior) if isinstance(self.noise, ScaleMixture) else 1
        modes = [Mode(solution.candidates.best.labels)]
        return Outcome(solution, rough, modes, np.eye(1, n_choices)[0])

    def _solved_flat(self, known: list[np.ndarray]) -> Outcome:
        """Leave out additive levels where they have no hope. The answer is then the paper's."""

        def may_add(flat: Structures, labels: np.ndarray) -> bool:
            score = _with_odds(flat, self.flat.problem.odds).score(labels)
            return score.estimates.additive > np.exp(-NEGLIGIBLE_NATS)

        if known and not may_add(self.flat, known[0]):
            outcome = self.noise.solve(_with_odds(self.flat, (1.0, 0.0)), self.work)
            if not may_add(outcome.structures, outcome.solution.candidates.best.labels):
                return outcome
        return self.noise.solve(self.flat, self.work)

    def _looks_at_flat(self, labels: np.ndarray) -> Iterator[float]:
        """Yield log posteriors from these labels on, each of which takes longer to find."""
        flat, noise = self.flat, self.noise
        yield Candidates(flat.score).visit(labels, "search").log_posterior
        yield (height := flat.swept(labels).log_posterior)
        if isinstance(noise, ScaleMixture) and len(noise.departures):
            # Gross outliers mislead a sweep, so it is made again under their weights.
            working = settle(noise, flat, fit_under(noise, Working(flat), flat.nothing))[0].working
            assert isinstance(working.structures, Products)
            fit = fit_under(noise, working, working.structures.swept(labels).labels)
            yield max(height, settle(noise, flat, fit)[0].log_posterior)

    def _refund(self, nats: float) -> float:
        """Set the model's refund, unless the user has, and return it."""
        improve(self.reader.model, "cost_refund", partial(refund, nats=nats))
        return float(self.reader.data("cost_refund"))


def _with_odds(flat: Structures, odds: tuple[float, float]) -> Products:
    assert isinstance(flat, Products)
    return replace(flat, problem=replace(flat.problem, odds=odds))
