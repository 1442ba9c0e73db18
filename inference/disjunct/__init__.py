"""Inference for disjunct-support regression."""

from .fitting import fit_disjunct
from .step import DisjunctStep

__all__ = ["SOLVERS", "DisjunctStep"]

SOLVERS = {"disjunct_regression": fit_disjunct}
