"""Values or regression coefficients that are constant on connected regions of a graph."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from .building import add_dimension, data_with_gaps, new_model
from .channels import add_observed_rows
from .distributions.flat_level import add_flat_level
from .distributions.grounding import read_grounding
from .graphs.partition_prior import has_short_borders, suitable_kind
from .inputs.labels import match_labels
from .inputs.maps import Layout, are_low_counts, read_map
from .inputs.options import check_positive, check_switch, refuse_beside
from .inputs.outcomes import Outcomes, as_measurements, has_link, read_outcomes, warn_of_outcomes
from .inputs.tables import read_numbers
from .laplacian_priors import (
    RESERVED_NAMES,
    Priors,
    add_columns,
    add_level,
    noise_of_nodes,
    root_of_nodes,
)
from .likelihoods import WITH_LINK
from .likelihoods.base import LINK_NAMES
from .likelihoods.scales import add_overall_level
from .region_background import BACKGROUND_NAMES, add_layout
from .region_levels import DESIGN_NAMES, add_exchangeable_levels, add_links_of_design, design_square
from .response_noise import add_response_noise

_NAMES = RESERVED_NAMES | BACKGROUND_NAMES


def graph_sparsity(
    y: Any,
    graph: Any = None,
    X: Any = None,
    *,
    likelihood: str = "auto",
    covariates: Any = None,
    positions: Any = None,
    smooth: bool | str = "auto",
    trials: Any = None,
    exposure: Any = None,
    intercept: bool = True,
    grounding: Any = None,
    level_precision: float = 0.0,
    noise: str = "auto",
    slab_variance: float | None = None,
    noise_prior: tuple[float, float] | None = None,
    cut_prior: tuple[float, float] | None = None,
    partition_prior: str = "auto",
    weighted: bool | str = "auto",
    missing: str = "error",
    negative: str = "error",
) -> pm.Model:
    r"""Model values on a graph's nodes as constant on connected regions.

    The model is :math:`y = X(\alpha w + \theta) + \varepsilon` (Kim and Gao, eq. 1), where
    :math:`\alpha` is an overall level, :math:`\varepsilon` is noise, and the deviations
    :math:`\theta` have the `SpikeSlabLaplacian` prior with a spike of variance 0.

    Parameters
    ----------
    y : array_like of shape (n,) or (n, columns)
        Without ``X``, the value at each node, with NaN where it is missing. With ``X``, the
        response. Columns share their regions.
    graph : networkx graph, adjacency matrix, table of edges or libpysal graph
        The base graph. Its nodes are matched by label to the rows of ``y``, or to the columns of
        ``X``. Regions never span two of its connected components. Without it, each node is
        joined to the six nearest by their ``positions``.
    X : array_like of shape (n, n_nodes), optional
        A design with a column for each node. It is not standardised, since neighbours are to
        have equal coefficients in the user's units.
    likelihood : {"auto", "normal", "student", "bernoulli", "poisson", "negative_binomial", "gamma"}
        ``"normal"`` is the paper's noise, and ``"student"`` has heavy tails, so that outliers do
        not become structure. ``"auto"`` weighs those two by their evidence, and takes low counts
        on a map as ``"poisson"``. The others put the coefficients on the scale of the log odds or
        the log mean. ``"bernoulli"`` also takes two texts, of which the later in the alphabet, or
        among the categories, is 1.
    covariates : array_like of shape (n, n_covariates), optional
        Predictors whose effects are the same in every region. Text becomes indicators.
    positions : array_like of shape (n_nodes, n_axes), or dict, optional
        Coordinates in one to three axes with the same units. The nodes are drawn there.
    smooth : bool or "auto"
        Whether a broad, smooth surface lies under the regions, so that a gradient is not cut
        into terraces. By default the data decide, if there are ``positions`` or the graph
        spreads out as a map does, unless ``likelihood`` is ``"normal"``.
    trials, exposure : float or array_like of shape (n,), optional
        The number of trials behind each count of successes, or what a count's mean is
        proportional to.
    intercept : bool, default True
        With ``X``, add an intercept with a flat prior. The paper has none.
    grounding : array_like of shape (n_nodes,), optional
        The pattern :math:`w` that the overall level multiplies. The default is all ones.
    level_precision : float, default 0
        :math:`\nu` in :math:`\alpha \sim N(0, \sigma^2 / \nu)`. 0 is a flat prior, and ``inf``
        fixes :math:`\alpha` at 0.
    noise : {"auto", "shared", "per_column", "correlated"}
        One noise variance, one for each column, or a full covariance. ``"auto"`` weighs the
        three by their evidence, unless ``likelihood`` is ``"normal"`` or ``noise_prior`` is given.
    slab_variance : float, optional
        Fix :math:`v_1`, the variance of a jump over the noise variance. By default it has a
        heavy-tailed prior and is integrated out.
    noise_prior : (float, float), optional
        :math:`(a, b)` in :math:`\sigma^2 \sim \mathrm{InvGamma}(a/2, b/2)`. By default
        :math:`a = 1` and :math:`b` follows the data's scale.
    cut_prior : (float, float), optional
        :math:`(A, B)` of the Beta prior on the share of edges kept. By default :math:`B = 1`,
        and :math:`A` is the number of edges in a spanning forest, or a quarter of it on a graph
        without cycles.
    partition_prior : {"auto", "borders", "resistance", "spanning_tree", "edges"}
        How cuts are counted on a graph with cycles. ``"auto"`` takes ``"spanning_tree"`` on dense
        graphs, ``"borders"`` on maps and ``"resistance"`` on others. It takes the last on maps too
        under ``likelihood="normal"`` or a ``cut_prior``. ``"edges"`` is the paper's.
    weighted : bool or "auto"
        Whether a boundary costs less across weak edges than across strong ones. That takes the
        ``"resistance"`` or ``"borders"`` prior, and cycles. By default it does, except under
        ``likelihood="normal"``, under another ``partition_prior``, or on a dense graph.
    missing : {"error", "drop"}
        With ``X``, what to do with rows that have a missing value.
    negative : {"error", "clip", "abs", "keep"}
        What a negative edge weight means: ``"clip"`` is no edge, and the other two are an edge.

    Returns
    -------
    pymc.Model

    See Also
    --------
    change_points : The same model on a chain.
    image_segments : The same model on a grid.
    slabwise.diagnostics.assumptions : Whether the noise has heavy tails, and the outliers.

    References
    ----------
    Kim, Y. and Gao, C. *Bayesian Model Selection with Graph Structured Sparsity*, section 3.

    Examples
    --------
    >>> import networkx as nx, slabwise as sw
    >>> y = [0.1, -0.2, 0.0, 0.2, 5.1, 4.8, 5.0, 5.2]
    >>> fit = sw.fit(sw.models.graph_sparsity(y, nx.barbell_graph(4, 0)))
    >>> sw.diagnostics.best_structure(fit).labels.values
    array([0, 0, 0, 0, 1, 1, 1, 1])
    """
    priors = Priors(noise, slab_variance, noise_prior, cut_prior)
    takes_weights = partition_prior in ("auto", "resistance", "borders")
    is_weighted: bool | str | None = check_switch("weighted", weighted)
    if is_weighted:
        refuse_beside("weighted=True", partition_prior=not takes_weights)
    elif is_weighted is None and takes_weights and likelihood != "normal":
        is_weighted = "auto" if partition_prior == "auto" and not has_link(likelihood) else True
    has_own_level = {"grounding": grounding is not None, "level_precision": level_precision}
    wish = check_switch("smooth", smooth)
    if wish or covariates is not None:
        name = "smooth=True" if wish else "covariates="
        refuse_beside(name, X=wish and X is not None, **has_own_level)
    if wish is None and (likelihood == "normal" or X is not None or any(has_own_level.values())):
        wish = False
    given = {"positions": positions, "covariates": covariates, "smooth": wish, "missing": missing}
    given |= {"intercept": intercept, "negative": negative, "weighted": is_weighted}
    read = partial(read_map, graph=graph, X=X, **given)
    if has_link(likelihood):
        priors.refuse_beside_link(likelihood, partition_prior, **has_own_level)
        outcomes = read_outcomes(y, likelihood, trials, exposure)
        return _under_link(outcomes, read(response=outcomes.table), priors, partition_prior)
    y = as_measurements(y, likelihood, trials, exposure)
    base, nodes, response, design, *_ = layout = read(response=read_numbers(y, "y"))
    is_plain = X is None and not any(has_own_level.values()) and has_short_borders(base)
    if (
        is_plain
        and priors.leave_open(likelihood, partition_prior)
        and are_low_counts(response, base)
    ):
        counts = Outcomes(WITH_LINK["poisson"], response, [])
        return _under_link(counts, layout, priors, partition_prior)
    if isinstance(grounding, pd.Series):
        grounding = grounding.iloc[match_labels(nodes, "graph", grounding.index, "grounding")]
    grounding = read_grounding(grounding, base)
    precision = check_positive("level_precision", level_precision, zero=True, infinite=True)
    warn_of_outcomes(response, likelihood)
    if has_prior_level := 0 < precision < np.inf:
        refuse_beside("level_precision", noise=noise == "correlated")
    priors = priors.for_columns(response.values.shape[1], likelihood == "normal" or has_prior_level)
    is_centred = precision == 0 and bool((grounding == 1).all())

    with new_model("graph_sparsity") as model:
        row = node = add_dimension(nodes, "node", _NAMES)
        if design is not None:
            row = add_dimension(response.rows, "observation", _NAMES)
        columns = add_columns(response, "column")
        data_with_gaps("y", response.as_given, (row, *columns))
        if design is None:
            is_dense = likelihood != "normal" and suitable_kind(base) == "spanning_tree"
            sums = partial(noise_of_nodes, base, is_dense=is_dense)
            sigma = priors.add_noise(
                sums, partial(root_of_nodes, base, centred=is_centred), columns
            )
        else:
            sigma = add_response_noise(priors, 0, columns)
        kind = priors.kind_of_cuts(base, partition_prior, likelihood)
        cut = priors.add_cuts(base, kind, node, has_outliers=likelihood == "student" and X is None)
        square = 1.0 if design is None else design_square(design.values, intercept)
        deviation = priors.add_deviation(base, cut, sigma, (*columns, node), grounding, square)
        values = (add_level(precision, sigma, base, columns) * grounding + deviation).T
        mean = pm.Deterministic("coefficients", values, dims=(node, *columns))
        if design is not None:
            mean = pm.Data("X", design.values, dims=(row, node)) @ mean
            if intercept:
                mean += add_flat_level("intercept", columns)
        mean += add_layout(layout, sigma, node, (row, *columns))
        lone = {"on_tree": base.is_forest, "lone_is_cheap": not base.is_forest}
        add_observed_rows(
            likelihood, mean, sigma, in_rows=bool(columns), **lone if X is None else {}
        )
    return model


def _under_link(outcomes: Outcomes, layout: Layout, priors: Priors, kind: str) -> pm.Model:
    base, nodes, table, design, intercept, *_ = layout
    with new_model("graph_sparsity") as model:
        reserved = _NAMES | LINK_NAMES | DESIGN_NAMES
        row = node = add_dimension(nodes, "node", reserved)
        if design is not None:
            row = add_dimension(table.rows, "observation", reserved)
        observed = replace(outcomes, table=table).add_data(row)
        kind = priors.kind_of_cuts(base, kind, outcomes.kind.name)
        deviation = add_exchangeable_levels(priors, base, node, kind)
        if design is None:
            links = add_overall_level(observed) + deviation
            links = pm.Deterministic("coefficients", links, dims=node)
        else:
            X = pm.Data("X", design.values, dims=(row, node))
            links = add_links_of_design(X, deviation, observed, intercept)
        observed.add_observed(links + add_layout(layout, None, node, (row,)))
    return model
