"""Changes in the level of a series."""

from typing import Any

import pymc as pm

from .building import add_dimension, data_with_gaps, new_model
from .graphs.graph import chain
from .inputs.tables import read_numbers, require_some_values
from .inputs.times import in_time_order
from .laplacian_priors import RESERVED_NAMES, Priors, add_columns, add_level
from .likelihoods import add_observed
from .noise_scale import noise_on_graph


def change_points(
    y: Any,
    *,
    likelihood: str = "auto",
    noise: str = "shared",
    slab_variance: float | None = None,
    noise_prior: tuple[float, float] | None = None,
    cut_prior: tuple[float, float] | None = None,
) -> pm.Model:
    r"""Model a series as constant pieces plus independent noise.

    This is `graph_sparsity` on a chain (Kim and Gao, Example 2).

    Parameters
    ----------
    y : array_like of shape (n,) or (n, channels)
        The series, in order. One that is labelled by dates or years is sorted by them. Channels
        share their change points. NaN is a missing value.
    likelihood : {"auto", "normal", "student"}
        The noise. ``"normal"`` is the paper's, and ``"student"`` has heavy tails, so that outliers
        do not become structure. ``"auto"`` weighs the two by their evidence.
    noise : {"shared", "per_column"}
        One noise variance, or one for each channel. Use the second if their units differ.
    slab_variance : float, optional
        Fix :math:`v_1`, the variance of a jump over the noise variance.
        By default it has a heavy-tailed prior and is integrated out.
    noise_prior : (float, float), optional
        :math:`(a, b)` in :math:`\sigma^2 \sim \mathrm{InvGamma}(a/2, b/2)`. By default
        :math:`a = 1` and :math:`b` follows the data's scale.
    cut_prior : (float, float), optional
        :math:`(A, B)`: before the data, about :math:`B / (A + B)` of the points are changes.
        By default about 4 changes are expected.

    Returns
    -------
    pymc.Model

    See Also
    --------
    isotonic : For a level that only rises, or only falls.
    slabwise.diagnostics.assumptions : Whether the noise has heavy tails, and the outliers.

    References
    ----------
    Kim, Y. and Gao, C. *Bayesian Model Selection with Graph Structured Sparsity*, Example 2.

    Examples
    --------
    >>> import slabwise as sw
    >>> fit = sw.fit(sw.models.change_points(sw.load_example("nile")["flow"]))
    >>> sw.diagnostics.model_probabilities(fit).structure[0]
    'change at 1899'
    """
    series = in_time_order(read_numbers(y, "y"), "y")
    require_some_values(series, "y")
    graph = chain(len(series.rows))
    noise_sums, spikes = noise_on_graph(series.values, graph)
    priors = Priors(noise, slab_variance, noise_prior, cut_prior)
    with new_model("change_points") as model:
        time = add_dimension(series.rows, "time", RESERVED_NAMES)
        channels = add_columns(series, "channel")
        data_with_gaps("y", series.as_given, (time, *channels))
        sigma = priors.add_sigma(noise_sums, channels)
        cut = priors.add_cuts(graph, "auto", time)
        deviation = priors.add_deviation(graph, cut, sigma, (*channels, time))
        mean = (add_level(0.0, sigma, graph, channels) + deviation).T
        add_observed(likelihood, mean, sigma, in_rows=bool(channels), spikes=spikes)
    return model
