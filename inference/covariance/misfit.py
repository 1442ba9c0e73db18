"""How far the data may stray from a rival form: as if they had fewer rows than they do."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...models import group_forms as forms
from .problem import ScatterProblem
from .solver import Accuracy


@dataclass(frozen=True, eq=False)
class LooseProblem:
    """The data, and the prior of each step of misfit."""

    problem: ScatterProblem
    misfit_prior: np.ndarray

    @cached_property
    def covariance(self) -> np.ndarray:
        """The sample covariance."""
        return self.problem.scatter / self.problem.n

    @cached_property
    def rows(self) -> np.ndarray:
        """The effective number of rows at each step."""
        steps = np.arange(len(self.misfit_prior))
        return forms.effective_rows(steps, self.problem.n, self.problem.d)

    @cached_property
    def log_terms(self) -> np.ndarray:
        """What each step adds to the log density of its number of normal rows, with its prior."""
        with np.errstate(divide="ignore"):
            log_prior = np.log(self.misfit_prior)
        return log_prior + forms.log_misfit_terms(self.problem.scatter, self.problem.n, self.rows)

    def log_weights(self, discrepancy: float, n_integrated: int = 0) -> np.ndarray:
        """Return the log joint density of the data and each step, given log|Ω| + tr(Ω⁻¹S).

        Each parameter that is integrated out has a width in proportion to 1/√rows.
        """
        deviance = self.rows * (discrepancy + self.problem.d * np.log(2 * np.pi))
        return self.log_terms - (deviance + n_integrated * np.log(self.rows)) / 2

    def summed(self, by_step: np.ndarray, converged: bool = True) -> tuple[float, Accuracy]:
        """Add up the log joint densities of the data and each step."""
        total = float(np.logaddexp.reduce(by_step))
        misfit = float(np.exp(by_step[self.rows < self.problem.n] - total).sum())
        return total, Accuracy(converged, misfit=min(misfit, 1.0))

    def likeliest_rows(self, discrepancy: float, n_integrated: int) -> float:
        """Return the rows of the step with the highest weight."""
        return float(self.rows[self.log_weights(discrepancy, n_integrated).argmax()])
