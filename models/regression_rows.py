"""The response of a regression and its likelihood, on rows as given or on their reduction."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.raise_op import CheckAndRaise

from .bends import BEND_NAMES
from .building import add_dimension
from .channel_covariance import is_kept, whitened
from .channels import add_observed_rows
from .distributions.kernel_op import KernelOp
from .distributions.refusals import only_summed
from .distributions.student import Student
from .inputs.formulas import Formulated, column_of, read_formula
from .inputs.options import check_choice, check_switch, refuse_beside
from .inputs.out_of_core import read_or_reduce_regression
from .inputs.outcomes import Outcomes, as_measurements, has_link, read_outcomes, warn_of_outcomes
from .inputs.predictors import match_rows, read_predictors
from .inputs.reduction import ReducedTable
from .inputs.tables import Table, is_dask, read_numbers
from .laplacian_priors import RESERVED_NAMES, add_columns
from .likelihoods import EVERY_LINK
from .likelihoods.base import LINK_NAMES
from .likelihoods.scales import LEVEL_SIGMA, add_overall_level
from .likelihoods.tails import add_observed, add_tails
from .response_memory import MEMORY_NAMES, add_observed_with_memory, is_timed
from .response_skew import SKEW_NAMES, SkewedOrStudent, add_skew
from .selection import SELECTION_NAMES

_OWN_NAMES = """delta response_mean slab_prior_count slab_prior_sum median_model n_rows
    conditional_inclusion selected_coefficients noise_prior_index noise_prior_multiples
    noise_prior_choice""".split()  # noqa: SIM905
_RESERVED_NAMES = RESERVED_NAMES.union(
    LINK_NAMES, SELECTION_NAMES, BEND_NAMES, MEMORY_NAMES, SKEW_NAMES, _OWN_NAMES
)
# A chain under skew holds the curvature among all effects, and has room for 5,000 with the bends.
_MOST_WITH_SKEW = 4_500


class Wishes(NamedTuple):
    """Whether the noise has each part, or None if the data are to say."""

    memory: bool | None
    skew: bool | None


@dataclass(frozen=True, eq=False)
class Regression:
    """The predictors and the response, whose rows match. ``outcomes`` is None without a link."""

    design: Table
    response: Table
    likelihood: str
    outcomes: Outcomes | None
    formula: Formulated | None

    @classmethod
    def read(cls, X: Any, y: Any, likelihood: str, missing: str, **sizes: Any) -> Self:
        """Check the data against the likelihood. The ``sizes`` are trials, exposure and event."""
        if likelihood == "auto" and sizes["event"] is not None:
            likelihood = "survival"
        is_linked, formula = has_link(likelihood, EVERY_LINK), None
        if isinstance(X, str):
            named = {key: name for key, name in sizes.items() if isinstance(name, str)}
            formula = read_formula(X, y, named.values())
            sizes |= {key: column_of(y, name) for key, name in named.items()}
            X, y = formula.X, formula.y
        keeps_gaps = check_choice("missing", missing, ("auto", "error", "drop")) == "auto"
        if keeps_gaps:
            # A row without a response says nothing. Sums of squares cannot hold a row with a gap.
            missing = "error" if is_dask(X) else "drop"
        if is_dask(X) and likelihood not in ("auto", "normal"):
            raise ValueError(
                f'likelihood="{likelihood}" needs every row, and Dask data are reduced to their '
                'sums of squares. Compute the data first, or pass likelihood="normal".'
            )
        if is_linked:
            outcomes = read_outcomes(y, likelihood, **sizes)
            design, table = match_rows(read_predictors(X, "X"), outcomes.table, missing, keeps_gaps)
            return cls(design, table, likelihood, replace(outcomes, table=table), formula)
        y = as_measurements(y, likelihood, **sizes)
        if is_dask(X):
            design, table = read_or_reduce_regression(X, y, missing)
        else:
            design, table = match_rows(
                read_predictors(X, "X"), read_numbers(y, "y"), missing, keeps_gaps
            )
        warn_of_outcomes(table, likelihood)
        return cls(design, table, likelihood, None, formula)

    @property
    def groupings(self) -> list[str]:
        """The categories whose levels have random intercepts."""
        return self.formula.groupings if self.formula else []

    @property
    def n_reduced(self) -> int:
        """How many rows were reduced to those of the tables, or 0 if none were."""
        return self.response.moments.n_rows if isinstance(self.response, ReducedTable) else 0

    @property
    def is_papers(self) -> bool:
        """Whether the parts that are left to the data are off."""
        return self.likelihood == "normal" or self.n_reduced > 0

    def checked_noise(self, memory: Any, skew: Any) -> Wishes:
        """Check the keywords for the parts of the noise, which a single response may have."""
        is_possible = not (self.outcomes or self.n_reduced) and self.response.is_vector
        wishes = Wishes(check_switch("memory", memory), check_switch("skew", skew))
        for name, wish in wishes._asdict().items():
            if wish and not is_possible:
                raise ValueError(
                    f"{name}=True needs one response, in memory, with noise and no link."
                )
        refuse_beside('likelihood="student"', skew=wishes.skew and self.likelihood == "student")
        may_skew = self.likelihood == "auto" and len(self.design.columns) <= _MOST_WITH_SKEW
        are_open = not self.is_papers and is_timed(self.response.rows), may_skew
        pairs = zip(wishes, are_open, strict=True)
        return Wishes(*(e if is_possible and is_open else bool(e) for e, is_open in pairs))

    def add_response(self, columns: pd.Index) -> tuple[str, str, tuple[str, ...]]:
        """Add ``y`` to the current model. Returns the dimensions of rows, predictors and tasks."""
        row = add_dimension(self.response.rows, "observation", _RESERVED_NAMES)
        predictor = add_dimension(columns, "predictor", _RESERVED_NAMES)
        if self.formula:
            pm.modelcontext(None).add_coord("formula", [self.formula.recipe])
            pm.Data("formula_version", np.ones(1, int), dims="formula")
        if self.outcomes:
            add_overall_level(self.outcomes.add_data(row))
            return row, predictor, ()
        tasks = add_columns(self.response, "task")
        pm.Data("y", self.response.as_given, dims=(row, *tasks))
        return row, predictor, tasks

    def add_outcomes(self, coefficients: Any, bends: Any, average: Any) -> None:
        """Under a link, add the intercept and ``obs``. The predictors add ``average``."""
        assert self.outcomes
        model, likelihood = pm.modelcontext(None), self.outcomes.checked()
        centre = model["overall_level"] - average
        intercept = pm.Normal("intercept", centre, pm.Data("level_sigma", LEVEL_SIGMA))
        likelihood.add_observed(intercept + model["X"] @ coefficients + bends)

    def add_measurements(
        self, intercept: Any, coefficients: Any, sigma: Any, wishes: Wishes, bends: Any
    ) -> None:
        """Without a link, add ``obs``. The responses in one row are one observation."""
        model = pm.modelcontext(None)
        effects = model["X"] @ coefficients
        if effects.ndim > 1 and sigma.ndim < 2:
            sigma = pt.diag(sigma + pt.zeros(len(self.response.columns)))
        if not self.n_reduced:
            mean = intercept + effects + bends
            # This allows wild values among normal ones. Student's t alone would need tails so heavy
            # that chance effects pass for predictors.
            tails: dict[str, Any] = {"in_rows": mean.ndim > 1, "lone_is_cheap": True}
            if wishes != (False, False) or (mean.ndim == 1 and self.likelihood == "auto"):
                self._add_single(mean, sigma, wishes)
            elif "noise_root" in model.named_vars:
                add_observed_rows(self.likelihood, mean, sigma, **tails)
            else:
                add_observed(self.likelihood, mean, sigma, shape=mean.shape, **tails)
            return
        # A rotation leaves independent rows as they are, and moves the intercept to the first.
        n_rows = pm.Data("n_rows", float(self.n_reduced))
        mean = pt.inc_subtensor(effects[0], pt.sqrt(n_rows) * intercept)
        pm.CustomDist(
            "obs",
            *(mean, sigma, n_rows),
            dist=_refuse_draws,
            logp=_all_rows,
            signature="(n,t),(t,t),()->(n,t)" if mean.ndim > 1 else "(n),(),()->(n)",
            observed=model["y"],
            dims=model.named_vars_to_dims["y"],
        )

    def _add_single(self, mean: Any, sigma: Any, wishes: Wishes) -> None:
        """Add one response, whose noise may be skewed or autocorrelated."""
        model, skew = (
            pm.modelcontext(None),
            () if wishes.skew is False else add_skew(bool(wishes.skew)),
        )
        tails = add_tails(
            self.likelihood, False, True, unless=skew[0] if skew else None, minds_floor=True
        )
        noise, parameters = (
            SkewedOrStudent if skew else Student,
            (sigma, *(tails or (0.0, 0.0, 1.0)), *skew),
        )
        if wishes.memory is False:
            dims = model.named_vars_to_dims["y"]
            noise("obs", mean, *parameters, observed=model["y"], dims=dims, shape=mean.shape)
        else:
            add_observed_with_memory(
                noise, mean, parameters, self.response.rows, bool(wishes.memory)
            )


def _refuse_draws(mean: Any, sigma: Any, n_rows: Any, size: Any) -> Any:
    message = (
        "This model holds Dask data as sums of squares, so it has no rows to simulate. Use "
        "slabwise.predict for new rows."
    )
    return pm.Normal.dist(CheckAndRaise(ValueError, message)(mean, n_rows < 0))


def _all_rows(value: Any, mean: Any, sigma: Any, n_rows: Any) -> Any:
    return only_summed(KernelOp(_log_density)(value - mean, sigma, n_rows))


def _log_density(residuals: np.ndarray, sigma: np.ndarray, n_rows: np.ndarray) -> float:
    """Return one density for all rows. Those left out have both value and mean zero."""
    root = sigma.reshape(2 * (residuals[0].size,))
    white = whitened(residuals.reshape(len(residuals), -1), root)
    at_zero = np.log(2 * np.pi * root.diagonal()[is_kept(root)] ** 2).sum()
    return float(-(n_rows * at_zero + (white**2).sum()) / 2)
