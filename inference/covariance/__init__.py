"""Variable clustering: the posterior mode, three evidences, the search and the step method."""

from .fitting import fit_variable_clustering
from .step import VariableClusteringStep

SOLVERS = {"variable_clustering": fit_variable_clustering}

__all__ = ["SOLVERS", "VariableClusteringStep"]
