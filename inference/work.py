"""Where a solver's independent jobs run, and how it shows its progress."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from rich.console import Console
from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

_QUIET_SECONDS = 1.0


class Work:
    """A solver's link to the outside. Made with no arguments, it is serial and silent."""

    def __init__(self, progress: Progress | None = None, executor: Any = None) -> None:
        if executor is not None and not hasattr(executor, "submit"):
            raise TypeError(f"executor must be a concurrent.futures executor, not {executor!r}.")
        self._progress, self._executor = progress, executor
        self._task = progress.add_task("") if progress else None
        self._started = time.monotonic()

    def report(self, stage: str) -> None:
        """Say what is being done, once the work has turned out to be long."""
        is_long = time.monotonic() - self._started > _QUIET_SECONDS
        if self._progress and self._task is not None and is_long:
            self._progress.update(self._task, description=stage)
            self._progress.start()

    def map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        """Apply a picklable function to each item, and yield the results in order."""
        if self._executor is None:
            return map(function, items)
        futures = [self._executor.submit(function, item) for item in items]
        return (future.result() for future in futures)


@contextmanager
def working(progressbar: bool, executor: Any) -> Iterator[Work]:
    """Open a `Work`, and clear its progress line afterwards."""
    console = Console(stderr=True)
    if not (progressbar and (console.is_terminal or console.is_jupyter)):
        yield Work(executor=executor)
        return
    columns = SpinnerColumn(), TextColumn("{task.description}", markup=False), TimeElapsedColumn()
    progress = Progress(*columns, console=console, transient=True, redirect_stdout=False)
    try:
        yield Work(progress, executor)
    finally:
        progress.live.stop()
