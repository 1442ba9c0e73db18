"""The entries for regression."""

from ..core.step import Family
from ..structures.subset.fitting import DisjunctFit, SparseRegressionFit
from ..structures.subset.step import DisjunctStep, SparseRegressionStep

FAMILIES = {
    "sparse_regression": Family(SparseRegressionFit.run, SparseRegressionStep),
    "disjunct_regression": Family(DisjunctFit.run, DisjunctStep),
}
