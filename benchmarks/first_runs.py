"""What a model's first fit and its first draws take, when nothing is compiled yet."""

import os
import subprocess
import sys
import time
from tempfile import TemporaryDirectory

HEADER = ["model", "first `fit`", "first draws, after it"]


def first_run_row(command: str) -> list[str]:
    """Solve a command's simplest toy in a new process, with empty caches."""
    with TemporaryDirectory() as folder:
        empty = {"NUMBA_CACHE_DIR": folder, "PYTENSOR_FLAGS": f"base_compiledir={folder}"}
        arguments = [sys.executable, "-m", __name__, command]
        done = subprocess.run(arguments, env=os.environ | empty, check=True, capture_output=True)
    return [f"`{command.replace('-', '_')}`", *(f"{float(s):.1f} s" for s in done.stdout.split())]


def _print_seconds(command: str) -> None:
    import slabwise as sw
    from slabwise.cli.warm_up import toys

    build = toys()[command][0]
    started = time.perf_counter()
    sw.fit(model := build(), progressbar=False)
    fitted = time.perf_counter()
    sw.sample(model, 100, tune=100, chains=2, cores=1, random_seed=0, quiet=True)
    print(fitted - started, time.perf_counter() - fitted)


if __name__ == "__main__":
    _print_seconds(sys.argv[1])
