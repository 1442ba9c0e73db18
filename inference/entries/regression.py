"""The entries for regression."""

from functools import partial

from ..core.step import Family
from ..linked.fitting import fit_linked
from ..linked.regions import Regions
from ..linked.step import LinkedRegionStep, LinkedSubsetStep
from ..linked.subsets import Subsets
from ..structures.subset.as_star import SparseRegressionFit, SparseRegressionStep
from ..structures.subset.fitting import DisjunctFit
from ..structures.subset.step import DisjunctStep

FAMILIES = {
    "graph_sparsity/linked": Family(partial(fit_linked, Regions), LinkedRegionStep),
    "sparse_regression": Family(SparseRegressionFit.run, SparseRegressionStep),
    "sparse_regression/linked": Family(partial(fit_linked, Subsets), LinkedSubsetStep),
    "disjunct_regression": Family(DisjunctFit.run, DisjunctStep),
    "disjunct_regression/linked": Family(partial(fit_linked, Subsets), LinkedSubsetStep),
}
