"""The solvers. Each family of models has a subpackage; the modules beside them are shared."""

from . import steps
from .fitting import fit

__all__ = ["fit", "steps"]
