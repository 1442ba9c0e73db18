"""Inference for the spike-and-slab Laplacian models of Kim and Gao."""

from .fitting import fit_laplacian
from .step import LaplacianStep

SOLVERS = dict.fromkeys(LaplacianStep.builders, fit_laplacian)
