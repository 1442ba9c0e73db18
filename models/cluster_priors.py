"""The variables and the options that clustering, biclustering and graph products share."""

from numbers import Integral
from typing import Any

from .graphs.cluster_prior import CLUSTER_PRIORS, ClusterPrior
from .inputs.options import check_choice
from .laplacian_priors import RESERVED_NAMES

MOST_CLUSTERS = 1_000
# The user's labels may not give a dimension one of these names.
_NAMES = """centres cluster label levels shift shift_variance ratio ratios ratio_index
ratio_choice product_kind noise_covariance bartlett_diagonal bartlett_lower bartlett_entry
kept_and_cut medians rounding shape_choice shape_index shape_prior shape_prior_sum shape_freedoms
shape_diagonal shape_lower skew_choice skew_index skew_prior skew_curves skew_part relevant joined
location level level_counts level_column frequencies positions factor factor_scale factor_variance
loadings seen is_gap level_width cluster_cost block_freedom block_variances
standard_mean standard_line line_place line_variance
count_centre count_level_spread count_shift_spread dispersion_scale
freedom_shape freedom_rate level_centre variance_floor offset_centre offset_width shift_scale"""
_SIDE_NAMES = """labels kind edges edge piece design scale rate included cut_prior size offsets
offset_variance shifts shift_variance"""
RESERVED = RESERVED_NAMES | {
    *_NAMES.split(),
    *(f"{side}_{name}" for side in ("row", "column") for name in _SIDE_NAMES.split()),
}


def read_cluster_prior(n_items: int, max_clusters: Any, default: int, kind: str) -> ClusterPrior:
    """Check the options of one partition into clusters."""
    check_choice("partition_prior", kind, CLUSTER_PRIORS)
    limit = default if max_clusters is None else max_clusters
    if isinstance(limit, bool) or not isinstance(limit, Integral):
        raise TypeError(f"max_clusters must be a whole number, not {max_clusters!r}.")
    if not 1 <= min(int(limit), n_items) <= MOST_CLUSTERS:
        raise ValueError(f"max_clusters must be from 1 to {MOST_CLUSTERS:,}, not {max_clusters}.")
    return ClusterPrior(n_items, min(int(limit), n_items), kind)
