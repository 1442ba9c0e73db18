"""How the time and the memory of reading a file grow with ten times the rows."""

import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import slabwise as sw

HEADER = ["file", "rows", "seconds", "ratio", "MB", "ratio"]
_SIZES = (10_000, 100_000)


def _series(n_rows: int) -> pd.DataFrame:
    times = pd.date_range("2020-01-01", periods=n_rows, freq="10min", name="time")
    return pd.DataFrame(np.random.default_rng(0).normal(50, 9, (n_rows, 3)).round(2), times)


def _flagged(table: pd.DataFrame) -> pd.DataFrame:
    return table.astype(str).mask(table > 65, table.astype(str) + " p").mask(table < 30, ":")


_WRITERS: dict[str, Callable[[pd.DataFrame, Path], None]] = {
    "plain.csv": lambda table, path: table.to_csv(path),
    "plain.csv.gz": lambda table, path: table.to_csv(path),
    "german.csv": lambda t, path: t.to_csv(
        path, sep=";", decimal=",", date_format="%d.%m.%Y %H:%M"
    ),
    "flagged.tsv": lambda table, path: _flagged(table).to_csv(path, sep="\t"),
}


def reading_rows() -> Iterator[list[str]]:
    """Read a date and three numbers in each row. Memory is traced apart, since tracing is slow."""
    for name, write in _WRITERS.items():
        seconds, megabytes = [], []
        for n_rows in _SIZES:
            with tempfile.TemporaryDirectory() as folder:
                write(_series(n_rows).add_prefix("x"), path := Path(folder, name))
                sw.read_table(path)  # Loads what this kind of file needs.
                tracemalloc.start()
                sw.read_table(path)
                megabytes.append(tracemalloc.get_traced_memory()[1] / 1e6)
                tracemalloc.stop()
                started = time.process_time()
                sw.read_table(path)
                seconds.append(time.process_time() - started)
        yield [f"`{name}`", "{:,} and {:,}".format(*_SIZES), *_cells(seconds), *_cells(megabytes)]


def _cells(costs: list[float]) -> list[str]:
    return [", ".join(f"{cost:.3g}" for cost in costs), f"{costs[1] / costs[0]:.1f}"]
