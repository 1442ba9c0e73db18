"""Fit a biclustering or a product of graphs, and label the answer."""

from typing import Any

import numpy as np
import xarray as xr

from ....models.graphs.cluster_prior import ClusterPrior, renumbered
from ....models.inputs.messages import warn
from ....models.inputs.sides import constant_coefficients
from ....models.product_priors import SIDE_NAMES
from ...core.candidates import Candidate
from ...core.model_reader import ModelReader
from ...core.structure_fit import StructureFit, Weighted, checked_path
from ..clusters.fitting import warn_at_limit
from .block_evidence import MAX_COUPLED_BLOCKS
from .problem import ProductProblem
from .reading import read_product
from .solver import MAX_PATH_NODES, Products


class ProductFit(StructureFit):
    """A structure for each side."""

    structures: Products

    def read(self, *, refine: bool = True, spike_variances: Any = None) -> Products:
        """Read the model, and the options of the path."""
        self.problem = read_product(self.reader)
        ceiling = np.inf if self.problem.is_biclustering else self.problem.slab.ceiling
        path = checked_path(spike_variances, ceiling)
        products = Products(self.problem, refine=refine, spike_variances=path)
        if products.wants_path and not products.has_path:
            raise ValueError(
                "refine and spike_variances need a path. There is none with a side of more than "
                f'{MAX_PATH_NODES:,} nodes, nor with "clusters" outside a biclustering.'
            )
        if not products.has_path:
            self.path_parameter = None
        return products

    def label_structure(self, best: Candidate) -> xr.Dataset:
        """Label each side's nodes with their pieces."""
        if self.structures.passed_over:
            warn(
                f"Structures with more than {MAX_COUPLED_BLOCKS:,} blocks were passed over, so a "
                "better one may exist. A Cartesian product without gaps allows that many pieces on "
                "each side."
            )
        reader, problem, found = self.reader, self.problem, xr.Dataset()
        sides = SIDE_NAMES, problem.factors, problem.parts(best.labels), _node_dims(reader)
        for name, factor, part, dim in zip(*sides, strict=True):
            labels = renumbered(factor.side.index(part) + 1)
            found[f"{name}_labels"] = reader.labelled(labels, (dim,))
            if factor.side.kind == "star":
                found[f"{name}_included"] = reader.labelled(part > 0, (dim,))
            if isinstance(factor.prior, ClusterPrior):
                warn_at_limit(factor.prior, part, f"{name} clusters")
        return found

    def label_values(self, chosen: Weighted) -> xr.Dataset:
        """Return the fitted values and whichever coefficients and intercept the model has."""
        reader, problem = self.reader, self.problem
        theta, intercept = np.zeros([each.side.n_nodes for each in problem.factors]), 0.0
        for each, weight in chosen:
            theta += (
                weight * problem.scale * problem.coefficients(each.labels, each.score.estimates)
            )
            intercept += weight * problem.scale * each.score.estimates.intercept
        fitted = problem.centre + (intercept + problem.through_designs(theta))
        values = xr.Dataset({"fitted": reader.labelled(fitted, reader.dims("y"))})
        if problem.has_design:
            scales = [
                reader.data(f"{name}_scale") if reader.has(f"{name}_scale") else np.ones(1)
                for name in SIDE_NAMES
            ]
            coefficients = (theta + problem.centre * common_level(problem)) / np.outer(*scales)
            values["coefficients"] = reader.labelled(coefficients, _node_dims(reader))
        if problem.has_intercept:
            values["intercept"] = problem.centre + intercept
        return values

    def columns(self, estimates: list[Any]) -> dict[str, Any]:
        """Return the variances, each side's number of pieces, and any ratio c."""
        columns = {
            "slab_variance": [each.slab_variance for each in estimates],
            "sigma": np.sqrt([each.noise_variance for each in estimates]) * self.problem.scale,
            "row_size": [each.levels.shape[0] for each in estimates],
            "column_size": [each.levels.shape[1] for each in estimates],
        }
        if len(self.problem.ratios) > 1:
            columns["ratio"] = [each.ratio for each in estimates]
        return {name: ("candidate", column) for name, column in columns.items()}


def common_level(problem: ProductProblem) -> np.ndarray:
    """Return the θ that makes a matrix of ones. It is 0 if the intercept does that."""
    rows, columns = (constant_coefficients(each.side, each.design) for each in problem.factors)
    if rows is None or columns is None:
        return np.zeros([factor.side.n_nodes for factor in problem.factors])
    return np.outer(rows, columns)


def _node_dims(reader: ModelReader) -> tuple[str, ...]:
    pairs = zip(SIDE_NAMES, reader.dims("y"), strict=True)
    return tuple((reader.dims(f"{name}_scale") or (dim,))[0] for name, dim in pairs)
