"""Results of ``change_points`` in format 1, whose builder chose the departures."""

from itertools import product

import numpy as np
import xarray as xr

from ..groups import Groups

_LIKELIHOODS = ["normal", "poisson", "negative_binomial", "bernoulli"]
_VARIANCE_TERMS = [(0.0, 0, 0), (1, 0, 0), (1, 0, 1), (1, -1, 0)]
_RECORD = ["departure_probability", "departure", "weighed_checksum"]


def with_switches(groups: Groups) -> Groups:
    """Restate the probabilities that the builder found as those of independent switches."""
    data = groups["constant_data"]
    if "departure_probability" not in data:
        return groups
    found = data["departure_probability"].to_series().to_dict()
    nested = {name: [name] for name in ("slope", "memory", "variances", "season")}
    nested |= {"channels": ["channel_scales"], "likelihood": ["counts", "overdispersed"]}
    nested |= {} if "tail_prior" in data else {"tails": ["tails", "skew"]}
    chances = {}
    for switch, names in nested.items():
        if at_least := [found[name] for name in names if name in found]:
            chances[switch] = -np.diff([1, *at_least, 0])
    if "likelihood" in chances or "binary" in found:
        chances["likelihood"] = np.append(chances.get("likelihood", [0]), [0, 0, 0])[:4]
        chances["likelihood"][3] = found.get("binary", 0)
    settings = np.array(list(product(*(range(len(each)) for each in chances.values()))), int)
    table = {name: ("setting", column) for name, column in zip(chances, settings.T, strict=True)}
    shares = np.prod([each[table[name][1]] for name, each in chances.items()], axis=0)
    groups["switches"] = xr.Dataset(table | {"probability": ("setting", np.ravel(shares))})
    # The priors were not kept. These tell only which choices were weighed.
    priors = {
        f"{name}_switch_prior": (
            f"{name}_switch_choice",
            (each > 0) / np.count_nonzero(each)
            if name == "likelihood"
            else np.full(len(each), 1 / len(each)),
        )
        for name, each in chances.items()
    }
    groups["constant_data"] = (
        data.drop_vars(_RECORD).assign(priors).assign_coords(likelihood=_LIKELIHOODS)
    )
    return groups


def with_parts(groups: Groups) -> Groups:
    """Turn on the switches of the parts that the model had."""
    groups = with_switches(groups)
    data, name = groups["constant_data"], "estimates" if "best" in groups else "posterior"
    draws, family = groups[name], int(data["family"])
    on = {
        "likelihood": [0, 1 + ("dispersion" in draws), 3][family],
        "slope": data["has_slope"].item(),
        "memory": "memory" in draws,
        "season": "season_period" in data,
        "variances": "piece_variance" in draws,
        "tails": ("tail_share" in draws) + ("skew" in draws),
    }
    zeros = xr.zeros_like(draws["draw"] + draws.get("chain", 0), int).drop_vars(
        "draw", errors="ignore"
    )
    zeros = zeros.transpose(..., "draw")
    draws = draws.assign({f"{switch}_switch": zeros + int(choice) for switch, choice in on.items()})
    if on["season"]:
        draws["season_harmonics"] = zeros + draws.sizes["harmonic"] // 2
    if "dispersion" in draws:
        draws["dispersion"] = 1 / draws["dispersion"]
    if "segments" in draws:
        draws = draws.rename(labels="coarse_labels").rename(segments="labels")
    terms = ("likelihood", "variance_term"), _VARIANCE_TERMS
    data = data.drop_vars(["family", "has_slope"]).assign(variance_terms=terms, count_unit=1.0)
    return groups | {name: draws, "constant_data": data}
