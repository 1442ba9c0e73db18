"""Between the standardised effects of a solver and the variables of a regression's model."""

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Predictors:
    """Which of the user's predictors may be in or out, and which are forced in.

    A solver sees them less their ``means`` and over their ``scales``, and the response or its link
    less the ``origin``. Its effects have a row for each predictor and a column for each task.
    ``model_terms`` numbers the user's predictors as the model's ``term_included`` does.
    """

    selectable: np.ndarray
    forced: np.ndarray
    model_terms: np.ndarray
    means: np.ndarray
    scales: np.ndarray
    origin: np.ndarray

    def included(self, labels: np.ndarray) -> np.ndarray:
        """Tell which of the user's predictors a subset includes."""
        return self.spread_out(labels != 0) | self.forced

    def spread_out(self, values: np.ndarray) -> np.ndarray:
        """Put back, as zeros, the predictors that cannot be selected."""
        restored = np.zeros((len(self.selectable), *values.shape[1:]), values.dtype)
        restored[self.selectable] = values
        return restored

    def parameters(self, effects: np.ndarray, of_background: np.ndarray) -> dict[str, Any]:
        """Return the coefficients and the intercept in the user's units."""
        coefficients = self.spread_out(effects)
        coefficients[self.forced] = of_background[1:]
        coefficients /= self.scales[:, None]
        intercept = self.origin + of_background[0] - self.means @ coefficients
        return {"coefficients": coefficients, "intercept": intercept}

    def variables(
        self, labels: np.ndarray, effects: np.ndarray, of_background: np.ndarray
    ) -> dict[str, Any]:
        """Return a subset and its effects in each form that a model may have them."""
        is_in, on_star = self.spread_out(labels != 0), np.zeros((1, effects.shape[1]))
        effects_of_all = self.spread_out(effects)
        return self.parameters(effects, of_background) | {
            "included": is_in | self.forced,
            "term_included": np.bincount(self.model_terms, is_in) > 0,
            "deviation": np.concatenate([on_star, effects_of_all]).T,
            "selected_coefficients": effects_of_all / self.scales[:, None],
            "forced_effects": of_background[1:].T,
        }

    def labels_at(self, point: dict[str, np.ndarray]) -> np.ndarray:
        """Return the subset that the model's free variables state."""
        given = (
            point["included"] if "included" in point else point["term_included"][self.model_terms]
        )
        return (given[self.selectable] > 0).astype(np.int64)
