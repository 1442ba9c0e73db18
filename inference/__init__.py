"""The solvers. Each family of models has a subpackage; the modules beside them are shared."""

from .fitting import fit

__all__ = ["fit"]
