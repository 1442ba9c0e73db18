"""The prior on partitions into clusters, as a PyMC distribution over the items' labels."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable
from pymc.distributions.shape_utils import rv_size_is_none
from pymc.pytensorf import normalize_rng_param
from pytensor.tensor.random.utils import normalize_size_param

from ..graphs.cluster_prior import CLUSTER_PRIORS, ClusterPrior, renumbered
from .kernel_op import KernelOp, draw_and_advance


def _prior_from_arrays(max_clusters: Any, kind: Any, items: np.ndarray) -> ClusterPrior:
    return ClusterPrior(len(items), int(max_clusters), CLUSTER_PRIORS[int(kind)])


def _clusters_log_probability(labels: np.ndarray, *parameters: Any) -> float:
    if labels.min() < 0 or not np.array_equal(labels, renumbered(labels)):
        return -np.inf
    return _prior_from_arrays(*parameters).log_probability(np.bincount(labels))


def _draw_clusters(uniforms: np.ndarray, *parameters: Any) -> np.ndarray:
    seed = (np.asarray(uniforms) * 2**53).astype(np.int64)
    return _prior_from_arrays(*parameters).draw(np.random.default_rng(seed))


class ClusterLabelsRV(SymbolicRandomVariable):
    """The random variable behind `ClusterLabels`."""

    name = "cluster_labels"
    extended_signature = "[rng],[size],(),(),(n)->[rng],(n)"
    _print_name = ("ClusterLabels", "\\operatorname{ClusterLabels}")

    @classmethod
    def rv_op(
        cls, max_clusters: Any, kind: Any, items: Any, size: Any = None, rng: Any = None
    ) -> Any:
        """Build the draw from a seed."""
        rng, size = normalize_rng_param(rng), normalize_size_param(size)
        if not rv_size_is_none(size) and size.type.shape != (0,):
            raise ValueError("ClusterLabels takes no batch dimensions.")
        inputs = max_clusters.type(), kind.type(), items.type()
        next_rng, seed = draw_and_advance(pm.Uniform, rng, size=(2,))
        labels = KernelOp(_draw_clusters, ndim=1, dtype="int16")(seed, *inputs)
        outputs = [next_rng, pt.specify_shape(labels, items.type.shape)]
        return cls([rng, size, *inputs], outputs)(rng, size, max_clusters, kind, items)


class ClusterLabels(pm.Discrete):
    """Labels of clusters, from 0 in order of first appearance: see `ClusterPrior`."""

    rv_type = ClusterLabelsRV
    rv_op = ClusterLabelsRV.rv_op

    @classmethod
    def dist(cls, prior: ClusterPrior, **kwargs: Any) -> Any:
        """Create the distribution outside a model."""
        items = np.zeros(prior.n_items, np.int8)
        parameters = prior.max_clusters, CLUSTER_PRIORS.index(prior.kind), items
        return super().dist([pt.constant(value) for value in parameters], **kwargs)

    def support_point(rv: Any, size: Any, max_clusters: Any, kind: Any, items: Any) -> Any:
        """Start with one cluster."""
        return items.astype(rv.dtype)

    def logp(value: Any, *parameters: Any) -> Any:
        """Return the log prior."""
        return KernelOp(_clusters_log_probability)(value, *parameters)


def cluster_prior_of(labels: Any) -> ClusterPrior:
    """Recover the prior from the variable's constant inputs."""
    return _prior_from_arrays(*(constant.data for constant in labels.owner.inputs[-3:]))
