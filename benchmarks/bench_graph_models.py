"""Change points, images and sparse regression, beside the usual point estimates."""

from functools import partial
from typing import Any

import numpy as np

import slabwise as sw
from slabwise.case_studies.graph_signals import Simulation, long_series, ring_image, table_1_series

from .comparison import Comparison, Contender, Outcome

# Weights tuned on the true image, which no user could do.
_BEST_TV_WEIGHT = {256: 2, 1024: 3}


def _best(builder: str, variable: str, *data: np.ndarray | None) -> np.ndarray:
    fit = sw.fit(getattr(sw.models, builder)(*data), progressbar=False)
    return sw.diagnostics.best_structure(fit)[variable].values


def _mse(data: Simulation, fitted: np.ndarray) -> Outcome:
    return Outcome(f"MSE {np.mean((fitted - data.truth) ** 2):.4f}")


def _error_and_fdp(data: Simulation, coefficients: np.ndarray) -> Outcome:
    fdp = np.mean(data.truth[coefficients != 0] == 0)
    return Outcome(f"error {np.linalg.norm(coefficients - data.truth):.2f}, FDP {fdp:.2f}")


def _piece_means(y: np.ndarray, changes: list[int]) -> np.ndarray:
    return np.concatenate([np.full(len(part), part.mean()) for part in np.split(y, changes)])


def _kernel_cpd(data: Simulation) -> np.ndarray:
    import ruptures

    stops = ruptures.KernelCPD(min_size=1).fit(data.y).predict(pen=2 * np.log(len(data.y)))
    return _piece_means(data.y, stops[:-1])


def _effective_draws(data: Simulation, draws: Any) -> Outcome:
    from slabwise.diagnostics.monte_carlo import effective_size

    posterior = draws["posterior"]
    size = (
        posterior["labels"].values[..., -1]
        if "labels" in posterior
        else posterior["cut"].sum("edge").values
    )
    least = min(effective_size(size), effective_size(posterior["sigma"].values))
    return Outcome(f"ESS {least:.0f}, {size.mean() + 1:.0f} pieces", least)


def _sample_ours(data: Simulation) -> Any:
    return sw.sample(sw.models.change_points(data.y), random_seed=1, progressbar=False, cores=1)


def _sample_stock(data: Simulation) -> Any:
    """Sample the same model by NUTS and binary Gibbs, for as many draws as patience allows."""
    import pymc as pm

    ours, n_edges = sw.models.change_points(data.y), len(data.y) - 1
    with pm.Model(coords={"edge": range(n_edges)}):
        noise = pm.InverseGamma("noise", 0.5, ours["noise_prior_sum"].get_value() / 2)
        sigma = pm.Deterministic("sigma", noise**0.5)
        slab = pm.InverseGamma("slab", 0.5, 0.5)
        cut = pm.Bernoulli("cut", pm.Beta("rate", 1, n_edges / 4), dims="edge")
        jumps = cut * pm.Normal("jumps", dims="edge") * sigma * slab**0.5
        mean = pm.Flat("first") + pm.math.concatenate([[0], jumps.cumsum()])
        pm.Normal("obs", mean, sigma, observed=data.y)
        options = {"progressbar": False, "compute_convergence_checks": False}
        return pm.sample(150, tune=150, chains=2, cores=1, random_seed=1, **options)


def _fpop(data: Simulation) -> np.ndarray:
    from skchange.detectors import FPOP

    column = data.y[:, None]
    return _piece_means(data.y, FPOP().fit(column).predict(column))


def _beast(data: Simulation) -> np.ndarray:
    import Rbeast

    options = {"season": "none", "mcmc_seed": 1, "quiet": True}
    return np.ravel(Rbeast.beast(data.y, **options).trend.Y)


def _total_variation(data: Simulation) -> np.ndarray:
    from skimage.restoration import denoise_tv_chambolle

    return denoise_tv_chambolle(data.y, weight=_BEST_TV_WEIGHT[len(data.y)])


def _lasso(data: Simulation) -> np.ndarray:
    from sklearn.linear_model import LassoCV

    return LassoCV().fit(data.X, data.y).coef_


def _regression(n_predictors: int) -> Simulation:
    rng = np.random.default_rng(0)
    X, truth = rng.normal(size=(500, n_predictors)), 0.5 * (np.arange(n_predictors) < 40)
    return Simulation(X @ truth + rng.normal(size=500), truth, X=X)


_SERIES = Contender("slabwise", lambda data: _best("change_points", "fitted", data.y), _mse)
_IMAGE = Contender("slabwise", lambda data: _best("image_segments", "fitted", data.y), _mse)
_SUBSET = Contender(
    "slabwise",
    lambda data: _best("sparse_regression", "coefficients", data.X, data.y),
    _error_and_fdp,
)

COMPARISONS = [
    *(
        Comparison(
            f"Change points, n = {size:,}, 5 changes",
            partial(long_series, size, 5, seed=0),
            _SERIES,
            Contender("Rbeast", _beast, _mse),
            target=0.5,
        )
        for size in (1_000, 10_000)
    ),
    Comparison(
        "Change points, n = 100,000, 100 changes",
        partial(long_series, 100_000, 100, seed=0),
        _SERIES,
        Contender("ruptures `KernelCPD`", _kernel_cpd, _mse),
        target=0.2,
    ),
    Comparison(
        "Change points, n = 1,000,000, 1,000 changes",
        partial(long_series, 1_000_000, 1_000, seed=0),
        _SERIES,
        Contender("skchange `FPOP`", _fpop, _mse),
        target=4,
    ),
    Comparison(
        "Change-point sampling, n = 1,000, for each effective draw",
        partial(table_1_series, "even", 0.5, seed=0),
        Contender("slabwise", _sample_ours, _effective_draws),
        Contender("stock PyMC", _sample_stock, _effective_draws),
        target=0.01,
        repeats=1,
    ),
    *(
        Comparison(
            f"Image, {side}×{side} rings",
            partial(ring_image, 2, seed=0, side=side),
            _IMAGE,
            Contender("scikit-image `denoise_tv_chambolle`", _total_variation, _mse),
            target=3 if side > 256 else 15,
            repeats=2,
        )
        for side in _BEST_TV_WEIGHT
    ),
    *(
        Comparison(
            f"Sparse regression, n = 500, p = {size:,}",
            partial(_regression, size),
            _SUBSET,
            Contender("scikit-learn `LassoCV`", _lasso, _error_and_fdp),
            target=0.5,
            repeats=2,
        )
        for size in (1_000, 10_000)
    ),
]
