"""The distinct structures in a result, with their probabilities."""

from collections.abc import Callable, Iterator
from hashlib import blake2b

import numpy as np
import pandas as pd
import xarray as xr

from .monte_carlo import effective_size, standard_error

# What a result's probabilities are, by the word that it stores.
BASES = {
    "exact": "exact: every structure was scored",
    "candidates": "normalised over the candidates visited",
    "approximate": "an approximation",
    "summed": "sums over all structures",
    "searched": "normalised over candidates that leave little out",
    "seeded": "from a short seeded run of the sampler",
    "draws": "frequencies of draws",
    "variational": "a variational approximation, normalised over the candidates",
    "chib": "Chib's Monte Carlo estimates, normalised over the candidates",
    "weighed": "variational and Laplace approximations, normalised over the candidates",
    "approximate_draws": "frequencies of draws, by approximate evidences",
    "variational_draws": "frequencies of draws among the candidates, by their variational evidence",
    "candidate_draws": "frequencies of draws among the candidates, by their exact evidence",
}
#: The bases that leave out no structure that matters.
CALIBRATED = "exact", "summed", "searched", "seeded", "draws"
# Beyond this rank, a frequency's error borrows the effective sample size of the structures' size.
_OWN_ERRORS = 30


class ScoredStructures:
    """The candidates of a fit, best first. Each is one labelling of the model's items."""

    def __init__(self, candidates: xr.Dataset) -> None:
        self._candidates = candidates
        self._stops = np.cumsum(candidates["run_count"].values)
        self._runs = candidates["run_label"].values, candidates["run_length"].values
        self.basis: str = candidates.attrs["basis"]
        self.probabilities: np.ndarray = candidates["probability"].values
        self.sizes: np.ndarray = candidates["size"].values

    def __len__(self) -> int:
        return len(self.probabilities)

    def __iter__(self) -> Iterator[np.ndarray]:
        return (self.labels(rank) for rank in range(len(self)))

    def labels(self, rank: int) -> np.ndarray:
        """Return one structure's labelling."""
        runs = slice(self._stops[rank - 1] if rank else 0, self._stops[rank])
        return np.repeat(self._runs[0][runs], self._runs[1][runs])

    def columns(self) -> pd.DataFrame:
        """Return what is known of each structure beside its size and probability."""
        names = [
            name
            for name, variable in self._candidates.data_vars.items()
            if variable.dims == ("candidate",) and name not in ("size", "probability", "run_count")
        ]
        return pd.DataFrame({name: self._candidates[name].values for name in names})

    def log_bayes_factor(self, a: int, b: int) -> tuple[float, float]:
        """Return the log evidence of one structure against another, and its error."""
        evidence = self._candidates["log_evidence"].values
        return float(evidence[a] - evidence[b]), 0.0


class DrawnStructures:
    """The distinct labellings among draws, most frequent first.

    ``ranks`` holds the rank of each draw's structure, with the shape (chain, draw).
    """

    basis = "draws"

    def __init__(
        self, labels: np.ndarray, size_of: Callable[[np.ndarray], int], stats: xr.Dataset | None
    ) -> None:
        self._rows, self._stats = labels.reshape(-1, labels.shape[-1]), stats
        digests = [blake2b(row.tobytes(), digest_size=12).digest() for row in self._rows]
        codes = pd.factorize(np.array(digests, object))[0]
        _, first_rows, counts = np.unique(codes, return_index=True, return_counts=True)
        order = np.argsort(-counts, kind="stable")
        self.first_draws: np.ndarray = first_rows[order]
        self.ranks: np.ndarray = np.argsort(order)[codes].reshape(labels.shape[:2])
        self.probabilities: np.ndarray = counts[order] / len(codes)
        self.sizes: np.ndarray = np.array([size_of(row) for row in self])

    def __len__(self) -> int:
        return len(self.probabilities)

    def __iter__(self) -> Iterator[np.ndarray]:
        return (self._rows[row] for row in self.first_draws)

    def labels(self, rank: int) -> np.ndarray:
        """Return one structure's labelling."""
        return self._rows[self.first_draws[rank]]

    @property
    def has_clear_mode(self) -> bool:
        """Whether the most frequent structure is frequent enough to stand for the draws."""
        return self.probabilities[0] >= max(0.02, 10 / self.ranks.size)

    def columns(self) -> pd.DataFrame:
        """Return the Monte Carlo error of each frequency."""
        variances = self.probabilities * (1 - self.probabilities)
        errors = np.sqrt(variances / effective_size(self.sizes[self.ranks]))
        for rank in range(min(len(self), _OWN_ERRORS)):
            errors[rank] = standard_error(self.ranks == rank)
        return pd.DataFrame({"mcse": errors})

    def log_bayes_factor(self, a: int, b: int) -> tuple[float, float]:
        """Return the log of the posterior odds over the prior odds, and its Monte Carlo error."""
        if self._stats is None or "log_prior" not in self._stats:
            raise ValueError("A Bayes factor from draws needs log_prior in the group sample_stats.")
        log_priors = self._stats["log_prior"].values.ravel()[self.first_draws[[a, b]]]
        first, second = self.probabilities[[a, b]]
        error = standard_error((self.ranks == a) / first - (self.ranks == b) / second)
        return float(np.log(first / second) - log_priors[0] + log_priors[1]), error
