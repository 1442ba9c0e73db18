"""Reduced isotonic regression (Kim and Gao, section 6)."""

from .fitting import fit_isotonic
from .step import IsotonicStep

__all__ = ["SOLVERS", "IsotonicStep"]

SOLVERS = {"isotonic": fit_isotonic}
