"""Take a variable clustering from its PyMC model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...models.partition_counts import KINDS, log_priors, with_constants_apart
from ..core.model_reader import ModelReader
from .problem import ScatterProblem

_ROUNDING = 1e-8
_WITH_RIVALS = (
    *("labels", "form", "unit_blocks", "noise_covariance", "scale_step"),
    *("loadings", "variances", "factor_correlation", "general_share", "misfit_step"),
)


@dataclass(frozen=True, eq=False)
class Hypotheses:
    """The prior: on the ``listed`` partitions, or else on all that keep each constant apart."""

    kind: str
    varies: np.ndarray
    listed: np.ndarray

    def log_prior(self, labels: np.ndarray) -> float:
        """Return the log prior of a partition that it covers."""
        if len(self.listed):
            return float(np.log((self.listed == labels).all(axis=1).mean()))
        return float(self.by_size[labels.max() - np.count_nonzero(~self.varies)])

    def extend(self, labels: np.ndarray) -> np.ndarray:
        """Go from the labels of the variables that vary to those of all."""
        return with_constants_apart(labels, self.varies)

    def restrict(self, labels: np.ndarray) -> np.ndarray:
        """Go from the labels of all variables to those of the ones that vary, still from 0."""
        return np.unique(labels[self.varies], return_inverse=True)[1]

    @cached_property
    def by_size(self) -> np.ndarray:
        """The log prior of one partition of the variables that vary into k groups, at k - 1."""
        return log_priors(int(self.varies.sum()), self.kind)


def read_model(reader: ModelReader) -> tuple[ScatterProblem, Hypotheses]:
    """Read the present data and hyperparameters, and refuse a model that was changed."""
    if reader.is_data("form_prior"):
        reader.require_unchanged(
            _WITH_RIVALS, ["block_covariance", "block_scale", "effective_rows"]
        )
    else:
        reader.require_unchanged(["labels", "block_covariance", "noise_covariance"])
    scatter, beta = reader.data("scatter"), float(reader.data("beta"))
    varies, listed = reader.data("varies") > 0, reader.data("partitions").astype(int)
    if beta < 0:
        raise ValueError(f"The model's 'beta' must be zero or positive, but is {beta}.")
    if scatter.shape != (np.count_nonzero(varies),) * 2:
        raise reader.refusal(f"'scatter' has shape {scatter.shape} for {varies.sum()} variables")
    if not _is_scatter(scatter):
        raise ValueError(
            "The model's 'scatter' is not symmetric positive semi-definite to working precision. "
            "If the variables are collinear and their values huge, pass standardize=True."
        )
    highest_so_far = np.maximum.accumulate(listed, axis=1)
    if (listed < 0).any() or listed[:, 0].any() or (np.diff(highest_so_far) > 1).any():
        raise reader.refusal("'partitions' does not count from 0 in order of first appearance")
    n, spread = float(reader.positive("n")), reader.data("spread")
    if not (spread > 0).all():
        raise reader.refusal("a variable has no variance in 'scatter', or 'spread' is not positive")
    problem = ScatterProblem((scatter + scatter.T) / 2 / np.outer(spread, spread), n, beta)
    return problem, Hypotheses(KINDS[int(reader.data("partition_prior"))], varies, listed)


def _is_scatter(matrix: np.ndarray) -> bool:
    try:
        np.linalg.cholesky(matrix + np.eye(len(matrix)) / 2)
    except np.linalg.LinAlgError:
        return False
    scales = np.sqrt(np.abs(matrix.diagonal()))
    return bool((np.abs(matrix - matrix.T) <= _ROUNDING * np.outer(scales, scales)).all())
