"""Regions of constant colour in an image."""

from typing import Any

import pymc as pm

from .building import add_dimension, data_with_gaps, new_model
from .graphs.graph import grid
from .inputs.images import read_image
from .inputs.options import check_switch
from .laplacian_priors import RESERVED_NAMES, Priors, add_columns, add_level, require_room_for
from .likelihoods.tails import add_observed, check_likelihood
from .links import refuse_beside
from .noise_scale import noise_on_graph
from .shaded_image import SHADED_NAMES, add_shaded_image, looks_shaded


def image_segments(
    image: Any,
    *,
    likelihood: str = "auto",
    shading: bool | str = "auto",
    tolerance: float | str = "auto",
    noise: str = "shared",
    slab_variance: float | None = None,
    noise_prior: tuple[float, float] | None = None,
    cut_prior: tuple[float, float] | None = None,
    partition_prior: str = "resistance",
) -> pm.Model:
    r"""Model an image as connected regions of one colour, flat or shaded, plus independent noise.

    With flat regions this is `graph_sparsity` on a grid (Kim and Gao, Example 3). With shaded
    ones it is their relaxed model, in which the spike has a variance.

    Parameters
    ----------
    image : array_like of shape (rows, columns) or (rows, columns, channels)
        Channels share their regions. NaN is a missing value.
    likelihood : {"auto", "normal", "student"}
        The noise. ``"normal"`` is the paper's, and ``"student"`` has heavy tails, so that outliers
        do not become structure. ``"auto"`` weighs the two by their evidence.
    shading : bool or "auto"
        Whether values may vary within a region. By default they may if flat regions leave a
        pattern, unless ``likelihood`` is ``"normal"`` or a prior of the flat regions is given.
    tolerance : float or "auto"
        The least contrast between two shaded regions, in the image's units. Lower it for more
        regions. The default is three quarters of the image's standard deviation. Flat regions
        refuse it.
    noise : {"shared", "per_column"}
        One noise variance, or one for each channel. Use the second if their units differ.
    slab_variance : float, optional
        Fix :math:`v_1`, the variance of a jump over the noise variance.
        By default it has a heavy-tailed prior and is integrated out.
    noise_prior : (float, float), optional
        :math:`(a, b)` in :math:`\sigma^2 \sim \mathrm{InvGamma}(a/2, b/2)`. By default
        :math:`a = 1` and :math:`b` follows the data's scale.
    cut_prior : (float, float), optional
        :math:`(A, B)`: before the data, about :math:`B / (A + B)` of the edges are cut.
        By default A is the number of pixels less one, and B is 1.
    partition_prior : {"resistance", "spanning_tree", "edges", "auto"}
        How a boundary is charged. ``"resistance"`` suits a grid. ``"edges"`` is the paper's, and
        favours cutting everything.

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
    pixels, row_labels, column_labels = read_image(image)
    graph = grid(len(row_labels), len(column_labels))
    shape = (len(row_labels), len(column_labels), *pixels.as_given.shape[1:])
    priors, layers = (
        Priors(noise, slab_variance, noise_prior, cut_prior),
        pixels.values.reshape(*shape[:2], -1),
    )
    require_room_for(graph)
    of_flat = {
        "slab_variance": slab_variance is not None,
        "noise_prior": noise_prior is not None,
        "cut_prior": cut_prior is not None,
        "partition_prior": partition_prior != "resistance",
    }
    if (is_shaded := check_switch("shading", shading)) is None:
        is_free = check_likelihood(likelihood) != "normal" and not any(of_flat.values())
        is_shaded = is_free and looks_shaded(layers)
    elif is_shaded:
        refuse_beside("shading=True", **of_flat)
    if not (is_shaded or (isinstance(tolerance, str) and tolerance == "auto")):
        raise ValueError("tolerance= is for shaded regions, and these are flat. Pass shading=True.")
    reserved = RESERVED_NAMES | SHADED_NAMES if is_shaded else RESERVED_NAMES
    with new_model("image_segments/shaded" if is_shaded else "image_segments") as model:
        row = add_dimension(row_labels, "row", reserved)
        column = add_dimension(column_labels, "column", reserved)
        channels = add_columns(pixels, "channel")
        model.add_coord("pixel", length=graph.n_nodes)
        data_with_gaps("y", pixels.values.reshape(shape), (row, column, *channels))
        if is_shaded:
            add_shaded_image(layers, likelihood, noise, tolerance, channels)
            return model
        noise_sums, spikes = noise_on_graph(pixels.values, graph)
        sigma = priors.add_sigma(noise_sums, channels)
        cut = priors.add_cuts(graph, partition_prior, "pixel")
        deviation = priors.add_deviation(graph, cut, sigma, (*channels, "pixel"))
        mean = (add_level(0.0, sigma, graph, channels) + deviation).T.reshape(shape)
        add_observed(
            likelihood,
            mean,
            sigma,
            in_rows=bool(channels),
            lone_is_cheap=not graph.is_forest,
            spikes=spikes,
        )
    return model
