"""What a new process takes, beside one that only imports PyMC."""

import statistics
import subprocess
import sys
import time
from collections.abc import Iterator

HEADER = ["command", "time", "over `import pymc`", "target"]
_REPEATS = 5
BASELINE = ["-c", "import pymc"]
# Each with the most seconds that it may take over the baseline.
_COMMANDS = {
    "import slabwise": (["-c", "import slabwise"], 0.5),
    "import slabwise.models": (["-c", "import slabwise.models"], None),
    "slabwise --help": (["-m", "slabwise", "--help"], None),
    "slabwise change-points example:nile": (["-m", "slabwise", "change-points", "example:nile"], 2),
}


def start_up_rows() -> Iterator[list[str]]:
    """Time each command from its second run on."""
    baseline = seconds_of(BASELINE)
    yield ["`import pymc`", f"{baseline:.2f} s", "", ""]
    for name, (arguments, target) in _COMMANDS.items():
        excess = seconds_of(arguments) - baseline
        verdict = "" if target is None else f"{target} s: {'met' if excess <= target else 'missed'}"
        yield [f"`{name}`", f"{baseline + excess:.2f} s", f"{excess:+.2f} s", verdict]


def seconds_of(arguments: list[str]) -> float:
    """Return the median time of a new Python process, after one that fills the caches."""
    times = []
    for _ in range(1 + _REPEATS):
        started = time.perf_counter()
        subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
        times.append(time.perf_counter() - started)
    return statistics.median(times[1:])
