"""The largest jobs: fits under richer noise, long runs of draws, and data never held at once."""

import resource
from functools import partial
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

import slabwise as sw
from slabwise.case_studies.graph_signals import Simulation, long_series, ring_image
from slabwise.case_studies.series_noises import simulate
from slabwise.case_studies.spiked_graphs import Networks, population

from .comparison import Comparison, Contender, Outcome

_QUIET = {"cores": 1, "random_seed": 0, "quiet": True}
_GROUPS = np.arange(16) // 4
_FILES, _ROWS_IN_A_FILE = 100, 250_000


def _million_points(kind: str) -> Simulation:
    truth = long_series(1_000_000, 1_000, seed=0).truth
    noise, _ = simulate(kind, len(truth), has_change=False, seed=0)
    return Simulation(truth + noise, truth)


def _fit_series(data: Simulation) -> Any:
    fit = sw.fit(sw.models.change_points(data.y), progressbar=False)
    return sw.diagnostics.best_structure(fit)


def _pieces_and_error(data: Simulation, best: Any) -> Outcome:
    error = np.mean((best["fitted"].values - data.truth) ** 2)
    return Outcome(f"{int(best['labels'].max()) + 1:,} pieces, MSE {error:.4f}")


def _sample(builder: str, data: Simulation) -> tuple[Any, np.ndarray]:
    draws = sw.sample(getattr(sw.models, builder)(data.y), **_QUIET)
    return draws, sw.diagnostics.posterior_mean(draws).values


def _error(data: Simulation, result: tuple[Any, np.ndarray]) -> Outcome:
    sizes, error = result[0]["posterior"].sizes, np.mean((result[1] - data.truth) ** 2)
    return Outcome(f"{sizes['chain'] * sizes['draw']:,} draws kept, MSE {error:.4f}")


def _sample_networks(data: Networks) -> np.ndarray:
    model = sw.models.spiked_laplacian(data.adjacency)
    draws = sw.sample(model, 1000, tune=100, chains=1, thin=1, **_QUIET)
    return sw.diagnostics.best_structure(draws).group.values


def _agreement(data: Networks, group: np.ndarray) -> Outcome:
    return Outcome(
        f"ARI {sw.diagnostics.compare_partitions(group, data.group)['adjusted_rand']:.3f}"
    )


def _parquet_files() -> TemporaryDirectory:
    folder, rng = TemporaryDirectory(), np.random.default_rng(0)
    correlation = np.where(_GROUPS[:, None] == _GROUPS, 0.5, 0.02) + 0.5 * np.eye(16)
    for number in range(_FILES):
        rows = rng.normal(size=(_ROWS_IN_A_FILE, 16)) @ np.linalg.cholesky(correlation).T
        pd.DataFrame(rows).add_prefix("x").to_parquet(f"{folder.name}/{number}.parquet")
    return folder


def _cluster_on_workers(folder: TemporaryDirectory) -> tuple[np.ndarray, float]:
    import dask.dataframe as dd
    from distributed import Client

    with Client(n_workers=2, threads_per_worker=1, dashboard_address=None) as client:
        model = sw.models.variable_clustering(dd.read_parquet(folder.name))
        fit = sw.fit(model, executor=client, progressbar=False)
        peaks = client.run(lambda: resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3)
    return sw.diagnostics.best_structure(fit).labels.values, max(peaks.values())


def _groups_and_peak(folder: TemporaryDirectory, result: tuple[np.ndarray, float]) -> Outcome:
    ami = sw.diagnostics.compare_partitions(result[0], _GROUPS)["ami"]
    return Outcome(f"AMI {ami:.2f}; a worker's peak is {result[1]:.0f} MB")


COMPARISONS = [
    *(
        Comparison(
            f"Large run: fit of a million points in 1,001 pieces, {kind} noise",
            partial(_million_points, kind),
            Contender("slabwise", _fit_series, _pieces_and_error),
            repeats=0,
        )
        for kind in ("t(3)", "AR(0.5)")
    ),
    Comparison(
        "Large run: default draws of a series of 100,000 points",
        partial(long_series, 100_000, 100, seed=0),
        Contender("slabwise", partial(_sample, "change_points"), _error),
        repeats=0,
    ),
    Comparison(
        "Large run: default draws of a 128×128 image",
        partial(ring_image, 2, seed=0, side=128),
        Contender("slabwise", partial(_sample, "image_segments"), _error),
        repeats=0,
    ),
    Comparison(
        "Large run: 1,000 draws of 1,329 graphs of 128 nodes",
        partial(population, 0, 1329, 128, noise=0.5),
        Contender("slabwise", _sample_networks, _agreement),
        repeats=0,
    ),
    Comparison(
        "Large run: variable clustering of 25 million × 16 from Parquet, on two Dask workers",
        _parquet_files,
        Contender("slabwise", _cluster_on_workers, _groups_and_peak),
        repeats=0,
    ),
]
