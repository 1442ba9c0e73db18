"""EM and a Gibbs sampler for spiked Laplacian graphs."""

from .fitting import fit_spiked
from .step import SpikedLaplacianStep

SOLVERS = {"spiked_laplacian": fit_spiked}

__all__ = ["SOLVERS", "SpikedLaplacianStep"]
