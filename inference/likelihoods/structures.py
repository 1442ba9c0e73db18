"""Any structure under a link: its normal solver, on working data, proposes and scores."""

from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np

from ...models.likelihoods import Likelihood
from ..composed.stand_ins import Rest, TermChain
from ..core.candidates import Candidate, Score
from ..core.marginals import Weighted
from ..core.priors import NoisePrior, SlabPrior
from ..core.search import Neighbourhood
from ..core.solver import PathPoint, Residuals, Structures
from ..core.work import Work
from .laplace import Solved, laplace

#: A prior that holds the noise's variance at 1, for solvers that would otherwise estimate it.
#: Its count outweighs any data, and still leaves an evidence five decimals.
UNIT_NOISE = NoisePrior(1e10, np.array([1e10]))


class State(NamedTuple):
    """The values that the links are linear in, their slab's variance, and the dispersion."""

    values: np.ndarray
    slab_variance: float
    dispersion: float


@dataclass(frozen=True, eq=False)
class UnderLink(Structures):
    """The structures of a model with a link. A candidate's estimates are its mode's `State`."""

    likelihood: Likelihood
    slab: SlabPrior

    @abstractmethod
    def on_working_data(self, targets: np.ndarray, weights: np.ndarray) -> Structures:
        """Return these structures under normal noise of these precisions."""

    @abstractmethod
    def solved(self, labels: np.ndarray, targets: np.ndarray, weights: np.ndarray) -> Solved:
        """Solve one labelling on working data, and find its values and the slab's variance."""

    @abstractmethod
    def prior_and_size(self, labels: np.ndarray) -> tuple[float, int]:
        """Return the log prior probability of a labelling, and its size."""

    @abstractmethod
    def linear(self, values: np.ndarray) -> np.ndarray:
        """Return each observation's link."""

    @abstractmethod
    def labels(self, values: np.ndarray) -> np.ndarray:
        """Return the structure that the values have."""

    @abstractmethod
    def new_chain(self) -> TermChain:
        """Return a Markov chain on the values."""

    @abstractmethod
    def rest(self, dispersion: float) -> Rest:
        """Return the likelihood as a function of the values."""

    @abstractmethod
    def log_density(self, values: np.ndarray) -> tuple[Any, int]:
        """Return the values' log prior as a function of the log of the slab's variance.

        Also returns how many of them depend on it.
        """

    @abstractmethod
    def parameters(self, values: np.ndarray) -> dict[str, Any]:
        """Return the coefficients in the user's units and, if there is one, the intercept."""

    @abstractmethod
    def variables(self, values: np.ndarray, rng: np.random.Generator) -> dict[str, Any]:
        """Restate the values as the model's free variables."""

    @abstractmethod
    def labels_at(self, point: dict[str, np.ndarray]) -> np.ndarray | None:
        """Return the structure that the free variables state, unless that is PyMC's own start."""

    def scaled_variables(self, state: State, rng: np.random.Generator) -> dict[str, Any]:
        """Return any free variables that depend on the slab's variance too."""
        return {}

    def score(self, labels: np.ndarray) -> Score:
        """Use Laplace's method, from the mode of the last centre of the search."""
        near = self._centre[:1] and (
            self.linear(self._centre[0].values),
            self._centre[0].dispersion,
        )
        mode = laplace(self.likelihood, partial(self.solved, labels), *near)
        state = State(*mode.found, mode.dispersion)  # type: ignore[call-arg]
        return Score(mode.log_evidence, *self.prior_and_size(labels), state, mode.converged)

    def path(self, work: Work) -> Iterable[PathPoint]:
        """Yield nothing: the papers' EM is for normal noise."""
        return []

    def around(self, candidate: Candidate) -> Neighbourhood:
        """Return the neighbourhood in the working data at the candidate's mode."""
        self._centre[:] = [candidate.score.estimates]
        normal = self.about(candidate.score.estimates)
        return normal.around(replace(candidate, score=normal.score(candidate.labels)))

    def about(self, state: State) -> Structures:
        """Return the normal structures that are nearest at a state."""
        linear = self.linear(state.values)
        return self.on_working_data(*self.likelihood.working(linear, state.dispersion))

    def averages(self, chosen: Weighted) -> dict[str, Any]:
        """Average over the modes of candidates."""
        return self.averages_of([(each.score.estimates, share) for each, share in chosen])

    def averages_of(self, states: list[tuple[State, float]]) -> dict[str, Any]:
        """Return the mean `parameters`, and ``fitted``: the mean at a size of 1."""
        fitted = sum(w * self.likelihood.mean(self.linear(each.values)) for each, w in states)
        mean = np.asarray(sum(weight * each.values for each, weight in states))
        return {"fitted": fitted, **self.parameters(mean)}

    def reweighted(self, weights: np.ndarray) -> Self:
        """Refuse: heavy tails belong to noise."""
        raise TypeError("A likelihood with a link has no noise to weigh.")

    def residuals(self, labels: np.ndarray, estimates: Any) -> Residuals:
        """Refuse: heavy tails belong to noise."""
        raise TypeError("A likelihood with a link has no noise to weigh.")

    @cached_property
    def _centre(self) -> list[State]:
        return []
