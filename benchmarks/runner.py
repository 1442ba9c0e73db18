"""Run the comparisons, each contender in a process of its own, and print Markdown tables."""

import argparse
import importlib
import multiprocessing
import os
import pkgutil
import platform
import resource
import statistics
import sys
import time
from collections.abc import Iterable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

from slabwise.cli.commands import COMMANDS

from . import first_runs, manual_fits, reading, scaling, start_up
from .comparison import Comparison, Outcome

HEADER = [
    *("job", "slabwise", "first call", "peak", "accuracy"),
    *("peer", "its time", "its accuracy", "time ratio (range)", "target"),
]


class Measurement(NamedTuple):
    """The first call is apart, because it imports and compiles."""

    first_seconds: float
    seconds: list[float]
    outcome: Outcome
    peak_megabytes: float


def all_comparisons() -> dict[str, Comparison]:
    """Gather the comparisons of every ``bench_*`` module, by job."""
    names = [module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)])]
    modules = [importlib.import_module(f"benchmarks.{n}") for n in names if n.startswith("bench_")]
    return {each.job: each for module in modules for each in module.COMPARISONS}


def measure(job: str, side: str) -> Measurement:
    """Time one side of a comparison in this process."""
    comparison = all_comparisons()[job]
    contender, data = getattr(comparison, side), comparison.make_data()
    seconds = []
    for _ in range(1 + comparison.repeats):
        result = None
        started = time.perf_counter()
        result = contender.run(data)
        seconds.append(time.perf_counter() - started)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    megabytes = peak / (1e6 if sys.platform == "darwin" else 1e3)
    return Measurement(seconds[0], seconds[1:] or seconds, contender.judge(data, result), megabytes)


def measure_apart(job: str, side: str) -> Measurement:
    """Use a fresh process, so that the peak memory is this contender's alone."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(measure, job, side).result()


def table_row(comparison: Comparison) -> list[str]:
    """Run one comparison."""
    ours = measure_apart(comparison.job, "ours")
    row = [
        comparison.job,
        f"{statistics.median(ours.seconds):.3g} s",
        f"{ours.first_seconds:.3g} s",
    ]
    row += [f"{ours.peak_megabytes:.0f} MB", ours.outcome.accuracy]
    if comparison.peer is None:
        return row + [""] * 5
    peer = measure_apart(comparison.job, "peer")
    per_work = peer.outcome.work / ours.outcome.work
    ratios = [per_work * mine / theirs for mine in ours.seconds for theirs in peer.seconds]
    ratio, target = statistics.median(ratios), comparison.target
    return [
        *row,
        comparison.peer.name,
        f"{statistics.median(peer.seconds):.3g} s",
        peer.outcome.accuracy,
        f"{ratio:.2g} ({min(ratios):.2g} to {max(ratios):.2g})",
        "" if target is None else f"{target:g}: {'met' if ratio <= target else 'missed'}",
    ]


def print_table(header: list[str], rows: Iterable[list[str]]) -> None:
    """Print each row as soon as it is measured, and nothing if there are none."""
    for number, row in enumerate(rows):
        if number == 0:
            print("\n| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|")
        print("| " + " | ".join(row) + " |", flush=True)


def main() -> None:
    """Print the tables, for the jobs whose names hold one of the given words."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "words", nargs="*", default=[""], help="such as image, 'scaling isotonic' or start-up"
    )
    words = parser.parse_args().words

    def is_chosen(job: str) -> bool:
        return any(word.lower() in job.lower() for word in words)

    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    jobs = all_comparisons()
    print_table(HEADER, (table_row(jobs[job]) for job in jobs if is_chosen(job)))
    models = [name for name in scaling.GROWTH if is_chosen(f"scaling {name}")]
    print_table(scaling.HEADER, map(scaling.scaling_row, models))
    if is_chosen("reading"):
        print_table(reading.HEADER, reading.reading_rows())
    if is_chosen("start-up"):
        print_table(start_up.HEADER, start_up.start_up_rows())
    if is_chosen("manual"):
        print_table(manual_fits.HEADER, manual_fits.manual_rows())
    commands = [name for name in COMMANDS if is_chosen(f"first run {name}")]
    print_table(first_runs.HEADER, map(first_runs.first_run_row, commands))
