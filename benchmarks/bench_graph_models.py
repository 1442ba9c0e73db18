"""Change points, images and sparse regression, beside the usual point estimates."""

from functools import partial

import numpy as np

import slabwise as sw
from slabwise.case_studies.graph_signals import Simulation, long_series, ring_image

from .comparison import Comparison, Contender, Outcome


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


def _fpop(data: Simulation) -> np.ndarray:
    from skchange.detectors import FPOP

    column = data.y[:, None]
    return _piece_means(data.y, FPOP().fit(column).predict(column))


def _total_variation(data: Simulation, weight: float) -> np.ndarray:
    from skimage.restoration import denoise_tv_chambolle

    return denoise_tv_chambolle(data.y, weight=weight)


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
        target=10,
    ),
    *(
        Comparison(
            f"Image, {side}×{side} rings",
            partial(ring_image, 2, seed=0, side=side),
            _IMAGE,
            Contender(
                f"scikit-image TV, weight {weight}", partial(_total_variation, weight=weight), _mse
            ),
            target=15,
            repeats=2,
        )
        for side, weight in [(256, 2), (1024, 4)]
    ),
    *(
        Comparison(
            f"Sparse regression, n = 500, p = {size:,}",
            partial(_regression, size),
            _SUBSET,
            Contender("scikit-learn `LassoCV`", _lasso, _error_and_fdp),
            target=1,
            repeats=2,
        )
        for size in (1_000, 10_000)
    ),
]
