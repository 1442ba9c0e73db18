"""``python -m slabwise.case_studies``: list the studies, or run some."""

import argparse
import multiprocessing
import sys
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from pathlib import Path

from .catalogue import descriptions, run_study, write_report
from .public_data import MissingDataError
from .study import Run


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    studies = descriptions()
    parser = argparse.ArgumentParser(
        prog="python -m slabwise.case_studies",
        description="Run the papers' studies. Each writes NAME.md and NAME.png.",
    )
    parser.add_argument("names", nargs="*", metavar="NAME", help="with none, list the studies")
    parser.add_argument("--quick", action="store_true", help="a small run, with few replicates")
    parser.add_argument("--out", type=Path, default=Path(), help="the folder to write into")
    parser.add_argument("--workers", type=int, default=1, help="processes for the replicates")
    options = parser.parse_args(arguments)
    if unknown := [name for name in options.names if name not in studies]:
        parser.error(f"there is no study {unknown[0]!r}. Choose from {', '.join(studies)}.")
    if options.workers < 1:
        parser.error("--workers must be at least 1.")
    if not options.names:
        width = max(map(len, studies))
        for name, description in studies.items():
            print(f"{name:{width}}  {description.splitlines()[0]}")
        return 0
    try:
        options.out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"cannot write into {options.out}: {error.strerror}.")
    return _run(options)


def _run(options: argparse.Namespace) -> int:
    status = 0
    context = multiprocessing.get_context("spawn")
    with (
        ProcessPoolExecutor(options.workers, context)
        if options.workers > 1
        else nullcontext() as pool
    ):
        for name in options.names:
            try:
                report = run_study(name, Run(options.quick, pool))
            except MissingDataError as error:
                print(f"{name}: {error}", file=sys.stderr)
                status = 2
            else:
                print(write_report(name, report, options.out, options.quick))
    return status


if __name__ == "__main__":
    sys.exit(main())
