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
    """Model a series as constant pieces plus independent noise.

    This is `graph_sparsity` on a chain (Kim and Gao, Example 2).

    Parameters
    ----------
    y : array_like of shape (n,) or (n, channels)
        The series, in order. One that is labelled by dates or years is sorted by them. Channels
        share their change points. NaN is a missing value.
    likelihood : {"auto", "normal", "student"}
        The noise. ``"normal"`` is the paper's, and ``"student"`` has heavy tails, so that outliers
        do not become structure. ``"auto"`` weighs the two by their evidence.
    noise, slab_variance, noise_prior, cut_prior
        As in `graph_sparsity`.

    Returns
    -------
    pymc.Model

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
