"""Earlier results of the models on a graph."""

import numpy as np

from ..groups import Groups


def shaded_image(groups: Groups) -> Groups:
    """Restate what the builder had settled as a forced switch, and a variance that is held."""
    data = groups["constant_data"]
    variances = np.atleast_1d(data["noise_prior_sum"] / data["noise_prior_count"])
    groups["constant_data"] = data.assign(
        shading_switch=1,
        shading_root=(("noise_row", "noise_column"), np.diag(np.sqrt(variances))),
    )
    holder = "candidates" if "best" in groups else "posterior"
    like = groups[holder]["slab_variance"]
    variance = like.copy(data=np.full(like.shape, data["spike_variance"].item()))
    groups[holder] = groups[holder].assign(shading_variance=variance)
    return groups
