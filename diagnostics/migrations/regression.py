"""Results of format 1 that had a link, forced predictors or whole categories."""

import numpy as np
import xarray as xr

from ..groups import Groups

# By the data variable ``family``, in which 0 was normal noise.
_RECORDS = {
    1: ("bernoulli", "logit", [1.0, -1.0, 0.0]),
    2: ("poisson", "log", [1.0, 0.0, 0.0]),
    3: ("negative_binomial", "log", [1.0, 0.0, 1.0]),
}


def with_family_recorded(groups: Groups) -> Groups:
    """Record a link in full. Without one, the dispersion was the noise's variance."""
    data = groups["constant_data"]
    family, data = int(data["family"].item()), data.drop_vars("family")
    if family:
        name, link, terms = _RECORDS[family]
        coords = {"likelihood_name": [name], "link_name": [link]}
        coords["variance_term"] = ["mean", "per_size", "dispersed"]
        data["variance_function"] = xr.DataArray([[terms]], coords)
    elif "candidates" in groups:
        table = groups["candidates"]
        slab = table["spread"] ** 2 / (1.0 if "delta" in data else table["dispersion"])
        groups["candidates"] = table.assign(sigma=np.sqrt(table["dispersion"]), slab_variance=slab)
    return groups | {"constant_data": data}
