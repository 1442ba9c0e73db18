"""The terms: a prior on structure, with its hyperparameters, inside any model."""

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from .building import (
    FORMAT_VARIABLE,
    FORMAT_VERSION,
    MODEL_DIMENSION,
    TERMS,
    require_double_precision,
)
from .distributions.terms import Effects, Pieces
from .graphs.graph import Graph, chain
from .graphs.partition_prior import PartitionPrior
from .inputs.labels import as_coordinate, is_positional, match_labels
from .inputs.networks import read_base_graph
from .inputs.options import check_count, check_positive
from .laplacian_priors import Priors

# The typical size is known to within a factor of 4, and the overall level hardly at all.
_LOG_SPREAD_SIGMA, _VAGUE_SCALES = 0.7, 100.0
_DEFAULTS = Priors("shared", None, None, None)


def pieces(name: str, graph: Any, *, scale: float = 1.0, dims: Any = None) -> Any:
    """Add values that are constant on unknown pieces of a series or of a graph.

    The term includes its overall level, so the model needs no intercept beside it.

    Parameters
    ----------
    name : str
        Of the term. Its levels' deviation is the variable ``NAME_spread``.
    graph : int, networkx graph, adjacency matrix or table of edges
        The length of a series, or which nodes are neighbours.
    scale : float, default 1
        A typical jump between pieces. On a series, far larger ones are learned.
    dims : str, optional
        A dimension of the model for the nodes. If it has labels, and so has the graph, they are
        matched. Otherwise the values follow the graph's own order.

    Returns
    -------
    TensorVariable
        One value for each node.

    See Also
    --------
    slabwise.models.change_points : A whole model of a series, with a fast fit.

    Examples
    --------
    >>> import pymc as pm, slabwise as sw
    >>> with pm.Model() as model:
    ...     rate = sw.terms.pieces("rate", 6)
    ...     _ = pm.Poisson("counts", pm.math.exp(rate), observed=[3, 2, 4, 30, 25, 28])
    >>> model.free_RVs
    [rate_spread, rate]
    """
    scale, model = check_positive("scale", scale), _own_model()
    if isinstance(graph, Integral):
        base, nodes = chain(check_count("graph", graph)), pd.RangeIndex(int(graph))
    else:
        base, nodes = read_base_graph(graph, weighted=True)
    if not base.n_edges:
        raise ValueError(f"{name!r} needs a graph with an edge, or a length of at least 2.")
    dim = _add_dimension(name, dims, nodes, "node")
    if not is_positional(nodes) and (labels := model.coords[dim]) is not None:
        given = pd.Index(labels, tupleize_cols=False)
        if not given.equals(pd.Index(as_coordinate(nodes))):
            places = match_labels(nodes, "the graph", given, f"the dimension {dim!r}")
            base = Graph(base.n_nodes, np.sort(places[base.edges], axis=1))
    prior = PartitionPrior(base, "resistance", *_DEFAULTS.cut_counts(base.rank, base.is_forest))
    # A constant, which results carry and pm.set_data refuses: the prior was worked out from it.
    model.register_data_var(pt.constant(base.edges, model.name_for(f"{name}_edges")))
    if base.is_forest:
        spread = pm.CustomDist(
            f"{name}_spread",
            scale,
            dist=_over_a_normal,
            support_point=_at_scale,
            default_transform=pm.distributions.transforms.log,
        )
    else:
        spread = _add_spread(name, scale / np.sqrt(2))
    return Pieces(name, spread, _VAGUE_SCALES * scale, prior, dims=dim)


def effects(
    name: str, size: int, *, delta: float = 0.0, scale: float = 1.0, dims: Any = None
) -> Any:
    """Add coefficients of which few matter.

    Standardise the predictors: the effects share one scale, and centred predictors mix faster.

    Parameters
    ----------
    name : str
        Of the term. The scale of the effects that matter is the variable ``NAME_spread``.
    size : int
        The number of coefficients.
    delta : float, default 0
        An effect matters if it exceeds this. At 0 the others are exactly 0. It is the data variable
        ``NAME_delta``.
    scale : float, default 1
        The typical amount by which an effect that matters exceeds ``delta``.
    dims : str, optional
        A dimension of the model for the coefficients.

    Returns
    -------
    TensorVariable

    See Also
    --------
    slabwise.models.sparse_regression : A whole regression, with a fast fit.

    Examples
    --------
    >>> import pymc as pm, slabwise as sw
    >>> with pm.Model() as model:
    ...     lift = sw.terms.effects("lift", 3)
    ...     _ = pm.Binomial("wins", 50, logit_p=lift, observed=[24, 44, 27])
    >>> model.free_RVs
    [lift_spread, lift]
    """
    size, scale = check_count("size", size), check_positive("scale", scale)
    delta = check_positive("delta", delta, zero=True)
    _own_model()
    dim = _add_dimension(name, dims, pd.RangeIndex(size), "predictor")
    threshold = pm.Data(f"{name}_delta", np.float64(delta))
    counts = np.array(_DEFAULTS.cut_counts(size, is_forest=True))
    spread = _add_spread(name, scale)
    return Effects(name, spread, threshold, counts, np.arange(size), dims=dim)


def _own_model() -> pm.Model:
    """Return the model in context, marked so that its draws can be read."""
    model = pm.Model.get_context(error_if_none=False)
    if model is None:
        raise TypeError("A term is a part of a model. Make it inside `with pm.Model():`.")
    require_double_precision()
    if FORMAT_VARIABLE not in model.root.named_vars:
        # Not by pm.Data, which would put the name of a named model in front.
        model.root.add_coord(MODEL_DIMENSION, [TERMS])
        stamp = pt.constant(np.array([FORMAT_VERSION]), FORMAT_VARIABLE)
        model.root.register_data_var(stamp, dims=(MODEL_DIMENSION,))
    return model


def _add_dimension(name: str, dims: Any, labels: pd.Index, noun: str) -> str:
    model = pm.modelcontext(None)
    (dim, *others) = (dims,) if dims is None or isinstance(dims, str) else dims
    if others:
        raise ValueError(f"{name!r} has one dimension, and dims names {1 + len(others)}.")
    dim = dim or f"{model.name_for(name)}_{noun}"
    if dim not in model.dim_lengths:
        model.add_coord(dim, as_coordinate(labels))
    if (length := int(model.dim_lengths[dim].eval())) != len(labels):
        raise ValueError(f"{name!r} has {len(labels)} values, and the dimension {dim!r} {length}.")
    return dim


def _add_spread(name: str, typical: float) -> Any:
    return pm.LogNormal(f"{name}_spread", np.log(typical), _LOG_SPREAD_SIGMA)


def _over_a_normal(scale: Any, size: Any) -> Any:
    """Return the root of the paper's v1. It is seldom so small that changes would not show."""
    return scale / pm.HalfNormal.dist(size=size)


def _at_scale(spread: Any, size: Any, scale: Any) -> Any:
    return pt.cast(scale, "float64")
