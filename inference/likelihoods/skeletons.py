"""What the fit and the step of a structure do when their model has a link."""

from abc import abstractmethod
from typing import Any

import numpy as np
import xarray as xr

from ...models.threads import one_blas_thread
from ..core.candidates import NEGLIGIBLE_NATS, Candidates
from ..core.marginals import Weighted, ensemble_group
from ..core.model_reader import ModelReader
from ..core.search import search
from ..core.solver import solve
from ..core.step import Point
from ..core.structure_fit import StructureFit
from ..core.structure_step import StructureStep
from ..core.work import Work
from ..noise.normal import Noise, Outcome
from .chain import LinkChain, central, frequencies, run
from .structures import State, UnderLink

# So many of a run's frequent structures are scored, and so many of its draws are kept.
_N_RIVALS, _N_KEPT = 30, 400


class FitWithLink(StructureFit):
    """A fit whose `read` may return `UnderLink`. It comes before the normal fit among the bases.

    Laplace's method ranks the structures. It is too rough to sum over them, so a seeded run from
    the best gives the probabilities of their parts and the averages.
    """

    def solve(self, noise: Noise, work: Work) -> Outcome:
        """Under a link, add a run to the search."""
        if not isinstance(self.structures, UnderLink):
            return super().solve(noise, work)
        return self.with_run(noise.solve(self.structures, work), work)

    def with_run(self, outcome: Outcome, work: Work) -> Outcome:
        """Run a chain from the best structure, and climb again from what it drew."""
        structures: Any = outcome.structures
        if not structures.refine or structures.spike_variances is not None:
            raise ValueError("refine and spike_variances are for EM's path, and a link has none.")
        candidates = outcome.solution.candidates
        work.report("Weighing the structures")
        with one_blas_thread():
            self._states = run(structures, candidates.best.score.estimates)
            self._drawn = frequencies(structures, self._states)
            for each, _ in self._drawn[:_N_RIVALS]:
                candidates.visit(each.labels, "sampler")
            middles = map(structures.labels, central(self._states))
            starts = [candidates.best, *(candidates.visit(each, "sampler") for each in middles)]
            converged = search(candidates, structures.around, starts, 0, work)
        converged &= candidates.best.score.converged
        solution = outcome.solution._replace(converged=converged, is_approximate=True)
        return outcome._replace(solution=solution)

    def survey(self, outcome: Outcome, weighted: Weighted) -> dict[str, xr.Dataset]:
        """Lay out the run. Some of its draws are kept, for predictions."""
        if not isinstance(structures := self.structures, UnderLink):
            return super().survey(outcome, weighted)
        states, known = self._states, {each.key for each, _ in weighted}
        n_known = len(states) * sum(share for each, share in self._drawn if each.key in known)
        stored = [(self.stored(each), share) for each, share in self._drawn]
        kept = [
            structures.parameters(each.values) | {"dispersion": each.dispersion}
            for each in states[:: -(-len(states) // _N_KEPT)]
        ]
        return {
            "average": self.labelled(
                structures.averages_of([(e, 1 / len(states)) for e in states])
            ),
            "ensemble": ensemble_group(stored, (n_known + 0.5) / (len(states) + 0.5), "seeded"),
            "estimates": self.labelled({n: [each[n] for each in kept] for n in kept[0]}, "draw"),
        }

    def label_values(self, chosen: Weighted) -> xr.Dataset:
        """Return the values at the candidates' modes."""
        if not isinstance(self.structures, UnderLink):
            return super().label_values(chosen)  # type: ignore[safe-super]
        return self.labelled(self.structures.averages(chosen))

    def columns(self, estimates: list[Any]) -> dict[str, Any]:
        """Return the slab's scale and the dispersion."""
        if not isinstance(self.structures, UnderLink):
            return super().columns(estimates)  # type: ignore[safe-super]
        scales = [_scales(each) for each in estimates]
        table = self.labelled({n: [each[n] for each in scales] for n in scales[0]}, "candidate")
        return {str(name): values for name, values in table.items()}

    def labelled(self, values: dict[str, Any], *leading: str) -> xr.Dataset:
        """Label those of the values that the model has. ``fitted`` is laid out as y is."""
        names = {name: "y" if name == "fitted" else name for name in values}
        return xr.Dataset(
            {
                name: self.reader.labelled(values[name], (*leading, *self.reader.dims(like)))
                for name, like in names.items()
                if self.reader.has(like)
            }
        )


class StepWithLink(StructureStep):
    """A step that also takes a link. It comes before the normal step among the bases."""

    @staticmethod
    @abstractmethod
    def read_under_link(reader: ModelReader) -> UnderLink:
        """Read a model that has a link."""

    def solved_under_link(self, reader: ModelReader) -> tuple[UnderLink, Candidates]:
        """Return the structures that a chain moves among, and the best of them."""
        structures = self.read_under_link(reader)
        return structures, solve(structures, Work()).candidates

    def prepare(self, reader: ModelReader) -> None:
        """Find the starts. One draw compiles the kernels before any process is forked."""
        self._under_link = None
        if not reader.has("variance_function"):
            return super().prepare(reader)
        structures, candidates = self.solved_under_link(reader)
        self._under_link = structures
        best, nothing = candidates.best, candidates.visit(structures.nothing, "no structure")
        is_rival = nothing.log_posterior > best.log_posterior - NEGLIGIBLE_NATS
        self._starts = [best.score.estimates, nothing.score.estimates][: 1 + is_rival]
        LinkChain(structures, self._starts[0], np.random.default_rng(0)).advance(True)

    def start(self, point: Point) -> None:
        """Start from the best structure, unless dispersed or ``initvals`` gives another."""
        if (structures := self._under_link) is None:
            return super().start(point)
        state = self._starts[self.rng.integers(len(self._starts)) * self.dispersed]
        if not self.dispersed and (given := structures.labels_at(point)) is not None:
            state = structures.score(given).estimates
        self._link_chain = LinkChain(structures, state, self.rng)

    def draw(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Advance the chain, and restate it as the model's variables."""
        if (structures := self._under_link) is None:
            return super().draw()
        state = self._link_chain.advance(self.tune)
        log_prior = structures.prior_and_size(structures.labels(state.values))[0]
        values = structures.variables(state.values, self.rng) | _scales(state)
        return values | structures.scaled_variables(state, self.rng), {"log_prior": log_prior}


def _scales(state: State) -> dict[str, float]:
    slab = state.slab_variance
    return {"spread": slab**0.5, "slab_variance": slab, "dispersion": state.dispersion}
