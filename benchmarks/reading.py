"""The time that a file of a million rows takes to read, beside that of pandas."""

import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import slabwise as sw

HEADER = ["file", "`read_table`, s", "`pandas.read_csv`, s", "ratio"]
_N_ROWS, _REPEATS = 1_000_000, 3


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
_TOLD_TO_PANDAS = {"german.csv": {"sep": ";", "decimal": ","}, "flagged.tsv": {"sep": "\t"}}


def reading_rows() -> Iterator[list[str]]:
    """Read a date and three numbers in each row. pandas leaves the dates and the flags as text."""
    table = _series(_N_ROWS).add_prefix("x")
    for name, write in _WRITERS.items():
        with tempfile.TemporaryDirectory() as folder:
            write(table, path := Path(folder, name))
            ours = _seconds(partial(sw.read_table, path))
            theirs = _seconds(partial(pd.read_csv, path, **_TOLD_TO_PANDAS.get(name, {})))
        yield [f"`{name}`", f"{ours:.2f}", f"{theirs:.2f}", f"{ours / theirs:.1f}"]


def _seconds(read: Callable[[], object]) -> float:
    times = []
    for _ in range(_REPEATS):
        started = time.process_time()
        read()
        times.append(time.process_time() - started)
    return min(times)
