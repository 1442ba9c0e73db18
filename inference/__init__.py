"""The solvers. Each family of models has a subpackage; the modules beside them are shared."""

from .fitting import fit
from .laplacian.step import LaplacianStep

__all__ = ["LaplacianStep", "fit"]
