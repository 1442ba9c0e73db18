"""The distinct structures in a result, with their probabilities."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

# What a result's probabilities are, by the word that it stores.
BASES = {
    "exact": "exact: every structure was scored",
    "candidates": "normalised over the candidates visited",
    "approximate": "an approximation",
    "draws": "frequencies of draws",
}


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
