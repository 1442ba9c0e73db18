"""Changes in the level, the slope, the variance, the rate or the regression of a series."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import pymc as pm

from .building import add_dimension, data_with_gaps, new_model
from .graphs.graph import chain
from .inputs.tables import read_numbers, require_some_values
from .inputs.times import in_time_order, in_usual_steps
from .laplacian_priors import RESERVED_NAMES, Priors, add_level, noise_of_nodes
from .likelihoods.tails import add_observed
from .series.beside import read_beside
from .series.season import calendar_periods
from .series.variables import SERIES_NAMES, add_series
from .series.wishes import read_wishes, require_possible


def change_points(
    y: Any,
    *,
    covariates: Any = None,
    varying: Any = None,
    exposure: Any = None,
    trials: Any = None,
    likelihood: str = "auto",
    slope: bool | str = "auto",
    memory: bool | str = "auto",
    drift: bool | str = "auto",
    season: bool | float | Sequence[float] | str = "auto",
    variances: bool | str = "auto",
    skew: bool | str = "auto",
    channel_scales: bool | str = "auto",
    correlation: bool | str = "auto",
    piece_correlation: bool | str = "auto",
    rounding: bool | float | str = "auto",
    tolerance: Any = "auto",
    noise: str = "shared",
    slab_variance: float | None = None,
    noise_prior: tuple[float, float] | None = None,
    cut_prior: tuple[float, float] | None = None,
) -> pm.Model:
    r"""Model a series as pieces, plus noise.

    The paper's model, `graph_sparsity` on a chain, has constant pieces and independent normal
    noise. Each departure from it is a switch in the model, whose probability the data decide. True
    or False forces one on or off.

    Parameters
    ----------
    y : array_like of shape (n,) or (n, channels)
        The series, in order. One that is labelled by dates or years is sorted by them. Dates and
        ordered numbers may be unevenly spaced. Channels share their change points. NaN is a missing
        value.
    covariates : array_like of shape (n, p), optional
        Predictors whose effects stay the same, so that their steps are no changes. Text becomes
        indicators. Labelled rows are matched to those of ``y``.
    varying : array_like of shape (n, q), optional
        Predictors whose effects change at the changes, as the level does.
    exposure, trials : float or array_like of shape (n,), optional
        What the mean of counts grows with, or the trials among which they are successes. What
        changes is then a rate.
    likelihood : {"auto", "normal", "student", "poisson", "negative_binomial", "bernoulli"}
        ``"normal"`` is the paper's model, and ``"student"`` adds heavy tails. The others have a
        link, on whose scale a slope and a season lie. Only ``"auto"`` leaves parts open.
    slope : bool or "auto"
        Each piece is a line.
    memory : bool or "auto"
        The noise keeps a share of its last value: AR(1), up to a random walk.
    drift : bool or "auto"
        The level wanders beneath the noise: AR(1), up to a random walk. Counts can have it too.
        ``memory=False`` turns it off, unless it is forced.
    season : bool, float, sequence of float or "auto"
        Patterns that repeat. Numbers are their periods, in usual steps between rows. Otherwise up
        to two are sought, and dates suggest the day, the week and the year.
    variances : bool or "auto"
        Each piece has its own variance.
    skew : bool or "auto"
        The noise has heavy tails, and more so on one side.
    channel_scales : bool or "auto"
        Each channel has its own noise variance.
    correlation : bool or "auto"
        The channels' noises, and their jumps, have a covariance.
    piece_correlation : bool or "auto"
        Each piece has its own. ``"auto"`` allows that for up to 8 channels.
    rounding : bool, float or "auto"
        The values were rounded. A number is the step. ``"auto"`` finds it from equal neighbours.
    tolerance : float, sequence of float or "auto"
        The size of a change that does not matter, in the units of ``y`` or of each channel.
        ``"auto"`` is 0, except for a series that wanders and changes more than once. There it is
        the standard deviation about one line.
    noise : {"shared", "auto", "per_column", "correlated"}
        The last two are the same as ``channel_scales=True`` and ``correlation=True``.
    slab_variance : float, optional
        Fix :math:`v_1`, the variance of a jump over the noise variance. With a slope, variances or
        a link it is that of a level about the series' mean. By default it has a heavy-tailed prior.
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
    slabwise.diagnostics.assumptions : The departures, with their probabilities and sizes.
    slabwise.diagnostics.changes : What changed, by how much, and when.
    slabwise.predict : A forecast.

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
    series = in_time_order(given := read_numbers(y, "y"), "y")
    beside = read_beside(given, likelihood, covariates, varying, trials=trials, exposure=exposure)
    if series is not given:
        beside = beside.take_rows(given.rows.get_indexer(series.rows))
    require_some_values(series, "y")
    graph, times = chain(len(series.rows)), in_usual_steps(series.rows)
    priors = Priors(noise, slab_variance, noise_prior, cut_prior)
    scales = priors.is_per_column(channel_scales)
    wishes = read_wishes(
        likelihood,
        span=times[-1] + 1,
        n_channels=series.values.shape[1],
        beside=beside,
        slope=slope,
        memory=memory,
        drift=drift,
        season=season,
        variances=variances,
        skew=skew,
        channel_scales="auto" if scales is None else scales,
        correlation=noise == "correlated" or correlation,
        piece_correlation=piece_correlation,
        rounding=rounding,
        tolerance=tolerance,
        noise_prior=noise_prior,
    )
    if likelihood in wishes.likelihoods[1:] or beside.sizes:
        sizes = (each[:, None] for each in beside.sizes.values())
        require_possible(wishes.likelihoods[1], series.values, 1.0, *sizes)
    with new_model("change_points") as model:
        reserved = RESERVED_NAMES | SERIES_NAMES
        time = add_dimension(series.rows, "time", reserved)
        channels = () if series.is_vector else (add_dimension(series.columns, "channel", reserved),)
        data_with_gaps("y", series.as_given, (time, *channels))
        if likelihood == "auto" or not wishes.are_the_papers:
            beside.add_data(time, reserved)
            add_series(wishes, priors, graph, times, calendar_periods(series.rows, times))
        else:
            # With every part forced off, only the paper's own variables are left.
            priors = replace(priors, noise="per_column" if scales else "shared")
            sigma = priors.add_sigma(partial(noise_of_nodes, graph), channels)
            cut = priors.add_cuts(graph, "auto", time)
            deviation = priors.add_deviation(graph, cut, sigma, (*channels, time))
            mean = (add_level(0.0, sigma, graph, channels) + deviation).T
            add_observed(likelihood, mean, sigma, in_rows=bool(channels), on_tree=True)
    return model
