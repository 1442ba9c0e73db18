"""Read what shifted and rough blocks add to a biclustering."""

from dataclasses import replace

import numpy as np

from .....models.graphs.cluster_prior import ClusterPrior
from ....core.model_reader import ModelReader
from ..solver import Products
from .matrix import RoughMatrix, TexturePrior
from .solver import RoughProducts


def read_rough(
    reader: ModelReader, flat: Products, has_offsets: bool, is_priced: bool, log_offset: float
) -> RoughProducts:
    """Take the values from ``flat``."""
    problem, centre = flat.problem, float(reader.data("level_centre"))
    if (cost := float(reader.data("cluster_cost"))) < 0:
        raise ValueError(f"The model's 'cluster_cost' must not be negative, but is {cost}.")
    rows, columns = (factor.prior for factor in problem.factors)
    if not (isinstance(rows, ClusterPrior) and isinstance(columns, ClusterPrior)):
        raise reader.refusal("a side was set to another kind than clusters")
    cost *= is_priced and has_offsets
    matrix = RoughMatrix(
        np.ascontiguousarray(problem.values + (problem.centre - centre) / problem.scale),
        (replace(rows, cost=cost), replace(columns, cost=cost)),
        TexturePrior(
            problem.noise.count,
            problem.noise.sums[0],
            float(reader.data("offset_centre")),
            *(float(reader.positive(name)) for name in TexturePrior._fields[3:]),
        ),
        float(reader.positive("variance_floor")) / problem.scale**2,
        float(reader.positive("shift_scale")) / problem.scale**2,
        has_offsets,
    )
    # The evidence of flat blocks leaves out the density of their common level.
    log_unit = np.log(np.sqrt(2 * np.pi) * reader.positive("level_width"))
    return RoughProducts(
        replace(problem, centre=centre),
        refine=flat.refine,
        spike_variances=flat.spike_variances,
        matrix=matrix,
        log_unit=float(log_unit - problem.moments.n_values * np.log(problem.scale)),
        log_offset=log_offset,
    )
