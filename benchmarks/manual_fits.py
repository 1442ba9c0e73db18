"""The slowest warm `fit` on each page of the manual, beside the time of `import pymc`."""

import doctest
import io
import re
import time
import warnings
from collections.abc import Iterator
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any
from unittest.mock import patch

import slabwise as sw

from .start_up import BASELINE, seconds_of

HEADER = ["page", "fits", "slowest", "over the time of `import pymc`", "target"]
_ROOT = Path(__file__).parents[1]
_TARGET = 2


def manual_rows() -> Iterator[list[str]]:
    """Run the examples of each page, as far as its last fit."""
    baseline = seconds_of(BASELINE)
    for page in [_ROOT / "README.md", *sorted((_ROOT / "docs").rglob("*.md"))]:
        if seconds := _fit_seconds(page):
            ratio = max(seconds) / baseline
            verdict = f"{_TARGET}: {'met' if ratio <= _TARGET else 'missed'}"
            yield [page.name, str(len(seconds)), f"{max(seconds):.2g} s", f"{ratio:.2g}", verdict]


def _fit_seconds(page: Path) -> list[float]:
    blocks = re.findall(r"```pycon\n(.*?)```", page.read_text(), re.DOTALL)
    sources = [each.source for each in doctest.DocTestParser().get_examples("\n".join(blocks))]
    while sources and "sw.fit(" not in sources[-1]:
        sources.pop()
    fit, seconds = sw.fit, []

    def timed_fit(*arguments: Any, **options: Any) -> Any:
        fit(*arguments, **options)
        started = time.perf_counter()
        result = fit(*arguments, **options)
        seconds.append(time.perf_counter() - started)
        return result

    quietly = warnings.catch_warnings(action="ignore")
    with patch.object(sw, "fit", timed_fit), redirect_stdout(io.StringIO()), quietly:
        exec("".join(sources), {})
    return seconds
