"""Take the likelihood with a link from a model that has one."""

import numpy as np

from ...models.likelihoods import EVERY_LINK, Likelihood
from ...models.likelihoods.base import LogNormal
from ..core.model_reader import ModelReader


def read_likelihood(reader: ModelReader, n_axes: int = 1) -> Likelihood | None:
    """Return it with the present data, or None if the model has noise about its mean."""
    if not reader.has("variance_function"):
        return None
    kind = EVERY_LINK[str(reader.model.coords["likelihood_name"][0])]
    y, sizes = reader.data("y").astype(float), reader.data(kind.size_name).astype(float)
    if y.ndim != n_axes or sizes.shape not in ((), y.shape):
        raise reader.refusal(f"'y' has shape {y.shape}, and {kind.size_name!r} {sizes.shape}")
    likelihood = kind(y.ravel(), (sizes + np.zeros_like(y)).ravel())
    for name in kind.marks:
        setattr(likelihood, name, reader.data(name))
    for rule in (rule for is_wrong, rule in likelihood.faults() if is_wrong.any()):
        raise reader.refusal(f"'y' was set to values that its likelihood cannot give ({rule})")
    if not np.isfinite(likelihood.overall_level):
        raise reader.refusal("every row of 'y' was set to the same outcome")
    if likelihood.dispersion_prior:
        likelihood.dispersion_prior = read_lognormal(reader, "dispersion")
    return likelihood


def free_dispersion(reader: ModelReader) -> list[str]:
    """Name the dispersion if the model has one."""
    return ["dispersion"] * reader.has("dispersion_prior")


def read_lognormal(reader: ModelReader, name: str) -> LogNormal:
    """Read the prior that `LogNormal.add` declared."""
    prior = reader.data(f"{name}_prior")
    if prior.shape != (2,) or prior[1] <= 0:
        raise reader.refusal(f"'{name}_prior' must be a mean and a positive deviation")
    return LogNormal(*map(float, prior))
