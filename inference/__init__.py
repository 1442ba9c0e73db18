"""The solvers and the step methods. `families` says which serve each builder."""

from .fitting import fit

__all__ = ["fit"]
