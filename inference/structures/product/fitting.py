"""Fit a biclustering or a product of graphs, and label the answer."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ....models.graphs.cluster_prior import ClusterPrior, renumbered
from ....models.inputs.messages import warn
from ....models.product_priors import SIDE_NAMES
from ...core.candidates import Candidate
from ...core.model_reader import ModelReader
from ...core.structure_fit import Weighted, averaged, checked_path
from ...core.work import Work
from ...noise.normal import Noise, Outcome
from ..clusters.fitting import warn_at_limit
from ..clusters.switching import Explain, SwitchingFit
from .block_evidence import MAX_COUPLED_BLOCKS
from .kinds import Kinds
from .reading import read_product
from .rough.matrix import TEXTURE
from .rough.solver import RoughProducts
from .solver import MAX_PATH_NODES, Products
from .step import ProductStep

# The average of rough blocks takes a pass over the data for each of so many candidates.
_MOST_AVERAGED = 8
# Beside so probable a setting, the others hardly change any probability.
_SURE = 0.995


class ProductFit(SwitchingFit):
    """A structure for each side."""

    step = ProductStep
    structures: Products

    def read(self, *, refine: bool = True, spike_variances: Any = None) -> Products:
        """Read the model, and the options of the path."""
        problem = read_product(self.reader)
        path = checked_path(
            spike_variances, np.inf if problem.is_biclustering else problem.slab.ceiling
        )
        products = Products(problem, refine=refine, spike_variances=path)
        if products.wants_path and not products.has_path:
            raise ValueError(
                "refine and spike_variances need a path. There is none with a side of more than "
                f'{MAX_PATH_NODES:,} nodes, nor with "clusters" outside a biclustering.'
            )
        if not products.has_path:
            self.path_parameter = None
        return products

    def explainer(self, noise: Noise, work: Work) -> Explain:
        """Return the solver of the kinds of block."""
        return Kinds(self.reader, self.structures, noise, work)

    def warn_of_limits(self, best: xr.Dataset) -> None:
        """Warn if a side has as many clusters as it may."""
        for name, factor in zip(SIDE_NAMES, self.structures.problem.factors, strict=True):
            if isinstance(factor.prior, ClusterPrior):
                warn_at_limit(factor.prior, best[f"{name}_labels"].values, f"{name} clusters")

    def draws_afforded(self, best: Candidate) -> float:
        """Only a mixture of settings needs to know what each one's candidates leave out."""
        return super().draws_afforded(best) if self.share < _SURE else 0

    def stored(self, candidate: Candidate) -> Candidate:
        """Count the blocks, also of a draw that was not scored."""
        size = int(np.prod(self.structures.problem.shape_of(candidate.labels)))
        return replace(candidate, score=candidate.score._replace(size=size))

    def survey(self, outcome: Outcome, weighted: Weighted) -> dict[str, xr.Dataset]:
        """Add the shifts and the offsets to the average of rough blocks."""
        groups, rough = super().survey(outcome, weighted), self.structures
        if not isinstance(rough, RoughProducts):
            return groups
        leading = weighted[:_MOST_AVERAGED]
        mean = averaged(leading, rough.expected) / sum(weight for _, weight in leading)
        fitted = rough.problem.centre + rough.problem.scale * mean
        return groups | {
            "average": xr.Dataset({"fitted": self.reader.labelled(fitted, self.reader.dims("y"))})
        }

    def label_structure(self, best: Candidate) -> xr.Dataset:
        """Label each side's nodes with their pieces."""
        if self.structures.landscape.passed_over:
            warn(
                f"Structures with more than {MAX_COUPLED_BLOCKS:,} blocks were passed over, so a "
                "better one may exist. A Cartesian product without gaps allows that many pieces on "
                "each side."
            )
        reader, problem, found = self.reader, self.structures.problem, xr.Dataset()
        sides = SIDE_NAMES, problem.factors, problem.parts(best.labels), _node_dims(reader)
        for name, factor, part, dim in zip(*sides, strict=True):
            labels = renumbered(factor.side.index(part) + 1)
            found[f"{name}_labels"] = reader.labelled(labels, (dim,))
            if factor.side.kind == "star":
                found[f"{name}_included"] = reader.labelled(part > 0, (dim,))
        return found

    def label_values(self, chosen: Weighted) -> xr.Dataset:
        """Return the fitted values and whichever coefficients and intercept the model has."""
        reader, problem = self.reader, self.structures.problem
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
            coefficients = (theta + problem.centre * problem.common_level()) / np.outer(*scales)
            values["coefficients"] = reader.labelled(coefficients, _node_dims(reader))
        if problem.has_intercept:
            values["intercept"] = problem.centre + intercept
        return values

    def columns(self, estimates: list[Any]) -> dict[str, Any]:
        """Return the variances, each side's number of pieces, and any ratio c."""
        columns = {
            "slab_variance": [each.slab_variance for each in estimates],
            "sigma": np.sqrt([each.noise_variance for each in estimates])
            * self.structures.problem.scale,
            "row_size": [each.levels.shape[0] for each in estimates],
            "column_size": [each.levels.shape[1] for each in estimates],
        }
        if len(self.structures.problem.ratios) > 1:
            columns["ratio"] = [each.ratio for each in estimates]
        if isinstance(self.structures, RoughProducts):
            textures = np.transpose([each.texture for each in estimates])
            columns |= dict(zip(TEXTURE[2:], textures[2:], strict=True))
        return {name: ("candidate", column) for name, column in columns.items()}


def _node_dims(reader: ModelReader) -> tuple[str, ...]:
    pairs = zip(SIDE_NAMES, reader.dims("y"), strict=True)
    return tuple((reader.dims(f"{name}_scale") or (dim,))[0] for name, dim in pairs)
