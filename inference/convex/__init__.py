"""Convex biclustering: the certified solver, the path, the choice of gamma, and the sampler."""

from .fitting import fit_convex
from .step import FusionStep

SOLVERS = {"convex_biclustering": fit_convex}

__all__ = ["SOLVERS", "FusionStep"]
