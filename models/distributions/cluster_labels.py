"""The prior on partitions into clusters, as a PyMC distribution over the items' labels."""

from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ..graphs.cluster_prior import KINDS, ClusterPrior, renumbered
from ..inputs.options import check_choice, check_count, check_positive
from .kernel_op import KernelOp
from .symbolic import DrawnRV, draw_labels


def _prior_from_arrays(cost: Any, max_clusters: Any, kind: Any, items: np.ndarray) -> ClusterPrior:
    return ClusterPrior(len(items), int(max_clusters), KINDS[int(kind)], float(cost))


def _clusters_log_probability(labels: np.ndarray, *parameters: Any) -> float:
    if labels.min() < 0 or not np.array_equal(labels, renumbered(labels)):
        return -np.inf
    return _prior_from_arrays(*parameters).log_probability(np.bincount(labels))


def _draw_clusters(seed: np.ndarray, *parameters: Any) -> np.ndarray:
    return _prior_from_arrays(*parameters).draw(np.random.default_rng(seed))


class ClusterLabelsRV(DrawnRV):
    """The random variable behind `ClusterLabels`."""

    name = "cluster_labels"
    extended_signature = "[rng],[size],(),(),(),(n)->[rng],(n)"
    _print_name = ("ClusterLabels", "\\operatorname{ClusterLabels}")
    takes_batch, draw = False, staticmethod(partial(draw_labels, _draw_clusters, "int16"))


class ClusterLabels(pm.Discrete):
    """Labels of clusters, from 0 in order of first appearance.

    It has a density and draws. No step moves it in a model of your own.

    Parameters
    ----------
    n_items, max_clusters : int
        How many items there are, and the most clusters that they can form.
    kind : {"mixture", "uniform", "wary"}
        As ``partition_prior`` of ``clustering``. ``"wary"`` is ``"mixture"`` with four times the
        odds of one cluster.
    cost : float, default 0
        Unless ``"uniform"``, each further cluster is less probable by another so many nats.

    Examples
    --------
    >>> import pymc as pm
    >>> from slabwise.models.distributions import ClusterLabels
    >>> prior = ClusterLabels.dist(3, 2, "uniform")
    >>> round(float(pm.math.exp(pm.logp(prior, [0, 0, 1])).eval()), 3)
    0.25
    """

    rv_type = ClusterLabelsRV
    rv_op = ClusterLabelsRV.rv_op

    @classmethod
    def dist(
        cls, n_items: int, max_clusters: int, kind: str = "mixture", cost: Any = 0.0, **kwargs: Any
    ) -> Any:
        """Create the distribution outside a model."""
        items = np.zeros(check_count("n_items", n_items), np.int8)
        number = KINDS.index(check_choice("kind", kind, KINDS))
        parameters = check_count("max_clusters", max_clusters), number, items
        if isinstance(cost, Real):
            cost = check_positive("cost", cost, zero=True)
        cost = pt.as_tensor(cost, dtype="float64")
        return super().dist([cost, *map(pt.constant, parameters)], **kwargs)

    def support_point(
        rv: Any, size: Any, cost: Any, max_clusters: Any, kind: Any, items: Any
    ) -> Any:
        """Start with one cluster."""
        return items.astype(rv.dtype)

    def logp(value: Any, *parameters: Any) -> Any:
        """Return the log prior."""
        return KernelOp(_clusters_log_probability)(value, *parameters)


def cluster_prior_of(labels: Any) -> ClusterPrior:
    """Recover the prior from the variable's constant inputs. A cost is left to the caller."""
    return _prior_from_arrays(0.0, *(constant.data for constant in labels.owner.inputs[-3:]))
