"""Take a spiked Laplacian problem from its model."""

import numpy as np

from ..core.model_reader import ModelReader
from .problem import LaplacianProblem

_ALWAYS_FREE = (
    *("weight", "group", "dictionary", "theta", "free_eigenvalues"),
    *("theta_variance", "spike_variance", "spike_rate", "noise_variance"),
)


def read_problem(reader: ModelReader) -> LaplacianProblem:
    """Read the present data and hyperparameters, and refuse a model that was changed."""
    is_nested = reader.has("n_spikes")
    own = ("n_spikes",) if is_nested else ("spike", "bulk_variance")
    reader.require_unchanged([*_ALWAYS_FREE, *own], ["sigma", "eigenvalues", "counted", "labels"])
    laplacians = np.ascontiguousarray(reader.data("laplacian"), float)
    reader.labelled(laplacians, reader.dims("laplacian"))
    for laplacian in laplacians:
        if np.abs(laplacian - laplacian.T).max() > 1e-9 or np.abs(laplacian).max() > 2:
            raise reader.refusal("'laplacian' does not hold symmetric normalised Laplacians")
    degree_concentration = float(reader.data("degree_concentration"))
    if degree_concentration < 0:
        raise reader.refusal("'degree_concentration' is negative")

    def prior(name: str) -> tuple[float, float]:
        return float(reader.positive(f"{name}_shape")), float(reader.positive(f"{name}_scale"))

    return LaplacianProblem(
        laplacians,
        n_vectors=len(reader.model.coords["eigenvector"]),
        n_atoms=len(reader.model.coords["atom"]),
        is_nested=is_nested,
        concentration=float(reader.positive("concentration")),
        root_degree=reader.data("root_degree"),
        degree_concentration=degree_concentration,
        noise_prior=prior("noise"),
        variance_prior=prior("variance"),
    )
