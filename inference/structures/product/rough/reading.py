"""Turn a PyMC model of rough blocks into plain arrays."""

from dataclasses import replace

import numpy as np

from .....models.graphs.cluster_prior import ClusterPrior
from .....models.product_priors import SIDE_NAMES
from .....models.rough.matrix import RoughMatrix, TexturePrior
from ....core.model_reader import ModelReader
from ..reading import read_cells
from .solver import RoughProducts

#: The variables that make a texture, in its order.
TEXTURE = (
    "noise_variance",
    "slab_variance",
    "row_offset_variance",
    "column_offset_variance",
    "block_freedom",
)


def read_rough(reader: ModelReader) -> RoughProducts:
    """Read the present data and hyperparameters."""
    names = "labels", "offsets", "shifts", "shift_variance"
    of_sides = [f"{side}_{name}" for side in SIDE_NAMES for name in names]
    reader.require_unchanged([*TEXTURE, *of_sides, "levels", "block_variances"], ["sigma"])
    problem, cost = read_cells(reader, "kronecker", np.ones(1)), float(reader.data("cluster_cost"))
    if cost < 0:
        raise ValueError(f"The model's 'cluster_cost' must not be negative, but is {cost}.")
    rows, columns = (factor.prior for factor in problem.factors)
    if not (isinstance(rows, ClusterPrior) and isinstance(columns, ClusterPrior)):
        raise reader.refusal("a side was set to another kind than clusters")
    centre = float(reader.data("level_centre"))
    matrix = RoughMatrix(
        np.ascontiguousarray(problem.values + (problem.centre - centre) / problem.scale),
        (replace(rows, cost=cost), replace(columns, cost=cost)),
        TexturePrior(
            problem.noise.count,
            problem.noise.sums[0],
            problem.slab.scale,
            float(reader.data("offset_centre")),
            *(float(reader.positive(name)) for name in TexturePrior._fields[4:]),
        ),
        float(reader.positive("variance_floor")) / problem.scale**2,
        float(reader.positive("shift_scale")) / problem.scale**2,
    )
    return RoughProducts(replace(problem, centre=centre), matrix=matrix)
