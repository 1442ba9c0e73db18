"""Default draws of a workshop's small models, beside PyMC's on the simplest model of all."""

from functools import partial
from typing import Any

import numpy as np

import slabwise as sw
from slabwise.case_studies.cluster_signals import blobs
from slabwise.case_studies.spiked_graphs import population

from .comparison import Comparison, Contender, Outcome

_QUIET = {"cores": 1, "random_seed": 0, "quiet": True}


def _sample(builder: str, field: str, data: Any) -> Any:
    return sw.sample(getattr(sw.models, builder)(getattr(data, field)), **_QUIET)


def _mixing(data: Any, draws: Any) -> Outcome:
    from slabwise.diagnostics.monte_carlo import effective_size

    sigma = draws["posterior"]["sigma"].values
    return Outcome(f"ESS of σ {effective_size(sigma.reshape(*sigma.shape[:2], -1)[..., 0]):.0f}")


def _nuts(data: Any) -> Any:
    import pymc as pm

    with pm.Model():
        y = np.random.default_rng(0).normal(size=60)
        pm.Normal("y", pm.Normal("mean"), pm.HalfNormal("sigma"), observed=y)
        return pm.sample(chains=4, **_QUIET)


COMPARISONS = [
    Comparison(
        f"Small draws: {job}",
        make_data,
        Contender("slabwise", partial(_sample, builder, field), _mixing),
        Contender("four NUTS chains on a normal's mean and sd", _nuts, _mixing),
        target=2,
        repeats=1,
    )
    for job, make_data, builder, field in [
        ("clustering, 60 × 2", partial(blobs, 60, 3, seed=0, n_columns=2), "clustering", "Y"),
        ("4 networks of 24 nodes", partial(population, 0, 4, 24), "spiked_laplacian", "adjacency"),
    ]
]
