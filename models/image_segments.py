"""Regions of constant colour in an image."""

import math
from functools import partial
from typing import Any

import pymc as pm
import pytensor.tensor as pt

from .building import add_dimension, data_with_gaps, new_model
from .channels import add_observed_rows
from .graphs.graph import Graph, grid
from .inputs.images import read_image
from .inputs.maps import are_low_counts
from .inputs.options import check_positive, check_switch, refuse_beside
from .inputs.outcomes import Outcomes, has_link
from .inputs.tables import Table
from .laplacian_priors import (
    RESERVED_NAMES,
    Priors,
    add_columns,
    add_level,
    noise_of_nodes,
    require_room_for,
    root_of_nodes,
)
from .likelihoods import WITH_LINK
from .likelihoods.base import LINK_NAMES
from .likelihoods.scales import add_overall_level
from .region_background import BACKGROUND_NAMES, add_surface
from .region_levels import add_exchangeable_levels
from .shading.variables import SHADING_NAMES, SHORTEST_SIDE, add_shaded_deviation, add_shading


def image_segments(
    image: Any,
    *,
    likelihood: str = "auto",
    channel_axis: int | str | None = "auto",
    shading: bool | str = "auto",
    tolerance: float | str = "auto",
    noise: str = "auto",
    slab_variance: float | None = None,
    noise_prior: tuple[float, float] | None = None,
    cut_prior: tuple[float, float] | None = None,
    partition_prior: str = "auto",
) -> pm.Model:
    r"""Model an image as connected regions of one colour, flat or shaded, plus independent noise.

    With flat regions this is `graph_sparsity` on a grid (Kim and Gao, Example 3). With shaded
    ones it is their relaxed model, in which the spike has a variance.

    Parameters
    ----------
    image : array_like of shape (rows, columns) or (rows, columns, channels)
        Or a volume: see ``channel_axis``. Channels share their regions. NaN is a missing value.
    likelihood : {"auto", "normal", "student", "bernoulli", "poisson", "negative_binomial", "gamma"}
        The noise. ``"normal"`` is the paper's, and ``"student"`` has heavy tails, so that outliers
        do not become structure. ``"auto"`` weighs the two by their evidence, and takes low counts,
        as of photons, as ``"poisson"``. The others are for one channel of outcomes or amounts.
    channel_axis : int or None, optional
        The axis of the channels, which results have last. With None, three axes are a volume. By
        default a third axis holds channels, and may have at most four.
    shading : bool or "auto"
        Whether values may vary within a region. By default the data decide whether a smooth
        surface lies under the regions, and they are shaded pixel by pixel if that leaves a pattern.
        ``likelihood="normal"``, or a prior of the flat regions, turns both off.
    tolerance : float or "auto"
        The least contrast between two shaded regions, in the image's units. Lower it for more
        regions. The default is three quarters of the image's standard deviation. To give one
        asks for shading.
    noise : {"auto", "shared", "per_column", "correlated"}
        One noise variance, one for each channel, or a full covariance. ``"auto"`` weighs the
        three by their evidence, unless ``likelihood`` is ``"normal"`` or ``noise_prior`` is given.
    slab_variance : float, optional
        Fix :math:`v_1`, the variance of a jump over the noise variance.
        By default it has a heavy-tailed prior and is integrated out.
    noise_prior : (float, float), optional
        :math:`(a, b)` in :math:`\sigma^2 \sim \mathrm{InvGamma}(a/2, b/2)`. By default
        :math:`a = 1` and :math:`b` follows the data's scale.
    cut_prior : (float, float), optional
        :math:`(A, B)`: before the data, about :math:`B / (A + B)` of the edges are cut.
        By default A is the number of pixels less one, and B is 1.
    partition_prior : {"auto", "borders", "resistance", "spanning_tree", "edges"}
        How a boundary is charged. ``"auto"`` is ``"borders"``, or ``"resistance"`` under
        ``likelihood="normal"`` or a ``cut_prior``. ``"edges"`` is the paper's, and favours cutting
        everything.

    Returns
    -------
    pymc.Model

    See Also
    --------
    graph_sparsity : For regions of any graph.
    slabwise.diagnostics.assumptions : Whether the noise has heavy tails, and the outliers.

    References
    ----------
    Kim, Y. and Gao, C. *Bayesian Model Selection with Graph Structured Sparsity*, Example 3.

    Examples
    --------
    >>> import numpy as np, slabwise as sw
    >>> image = np.random.default_rng(0).normal(size=(12, 12))
    >>> image[3:9, 3:9] += 8
    >>> best = sw.diagnostics.best_structure(sw.fit(sw.models.image_segments(image)))
    >>> int(best.labels.sum())
    36
    """
    pixels, axes = read_image(image, channel_axis)
    graph = grid(*(sides := tuple(map(len, axes))))
    shape = (*sides, *pixels.as_given.shape[1:])
    priors, is_papers = Priors(noise, slab_variance, noise_prior, cut_prior), likelihood == "normal"
    require_room_for(graph)
    kind = priors.kind_of_cuts(graph, partition_prior, likelihood)
    is_default = isinstance(tolerance, str) and tolerance == "auto"
    wish = check_switch("shading", shading)
    is_plain = is_default and not wish and priors.leave_open(likelihood, partition_prior)
    likelihood = "poisson" if is_plain and are_low_counts(pixels, graph) else likelihood
    if has_link(likelihood):
        priors.refuse_beside_link(
            likelihood, partition_prior, shading=wish, tolerance=not is_default
        )
        return _under_link(pixels, axes, graph, likelihood, priors, kind, wish is None)
    priors = priors.for_columns(pixels.values.shape[1], is_papers)
    contrast = None if is_default else check_positive("tolerance", tolerance)
    of_flat = {
        "slab_variance": slab_variance is not None,
        "noise_prior": noise_prior is not None,
        "cut_prior": cut_prior is not None,
        "partition_prior": partition_prior not in ("auto", "resistance"),
    }
    is_open = wish is None and not (is_papers or any(of_flat.values()))
    can_shade = len(sides) == 2 and min(sides) >= SHORTEST_SIDE
    if wish is None:
        wish = is_open and can_shade and (bool(contrast) or None)
    if wish:
        refuse_beside("shading=True", **of_flat)
        if not can_shade:
            raise ValueError(
                f"Shading needs a flat image of at least {SHORTEST_SIDE} rows and columns."
            )
    elif contrast:
        raise ValueError("tolerance= is for shaded regions, and these are flat. Pass shading=True.")

    with new_model("image_segments") as model:
        places = _add_axes(axes, SHADING_NAMES)
        channels = add_columns(pixels, "channel")
        data_with_gaps("y", pixels.values.reshape(shape), (*places, *channels))
        measured = None if wish is False else add_shading(wish, graph, priors.noise, contrast)
        guesses = partial(noise_of_nodes, graph, n_axes=len(sides)), partial(root_of_nodes, graph)
        sigma, dims = priors.add_noise(*guesses, channels, measured), (*channels, "pixel")
        cut = priors.add_cuts(graph, kind, "pixel")
        shaded = measured and partial(add_shaded_deviation, measured)
        deviation = priors.add_deviation(graph, cut, sigma, dims, add=shaded)
        mean = (add_level(0.0, sigma, graph, channels) + deviation).T
        if is_open and not wish:
            is_flat = measured and pt.eq(measured.is_on, 0)
            mean += add_surface(graph, sides, sigma, channels, is_flat)
        add_observed_rows(
            likelihood,
            mean.reshape(shape),
            sigma,
            in_rows=bool(channels),
            on_tree=graph.is_forest,
            lone_is_cheap=not graph.is_forest,
        )
    return model


def _under_link(
    pixels: Table,
    axes: list[Any],
    graph: Graph,
    likelihood: str,
    priors: Priors,
    kind: str,
    is_open: bool,
) -> pm.Model:
    if (count := pixels.values.shape[1]) > 1:
        raise ValueError(f'image has {count} channels, and likelihood="{likelihood}" takes one.')
    flat, shape = Outcomes(WITH_LINK[likelihood], pixels, []).checked(), tuple(map(len, axes))
    observed = type(flat)(flat.y.reshape(shape), flat.sizes.reshape(shape))
    with new_model("image_segments") as model:
        observed.add_data(_add_axes(axes, LINK_NAMES))
        links = add_overall_level(observed) + add_exchangeable_levels(priors, graph, "pixel", kind)
        if is_open:
            links += add_surface(graph, shape, None, ())
        observed.add_observed(links.reshape(shape))
    return model


def _add_axes(axes: list[Any], more_reserved: frozenset[str]) -> tuple[str, ...]:
    """Add the image's dimensions, and that of its pixels in a row."""
    reserved, names = RESERVED_NAMES | BACKGROUND_NAMES | more_reserved, ("plane", "row", "column")
    dims = tuple(
        add_dimension(*each, reserved) for each in zip(axes, names[-len(axes) :], strict=True)
    )
    pm.modelcontext(None).add_coord("pixel", length=math.prod(map(len, axes)))
    return dims
