"""Where a solver's independent jobs run, and how it shows its progress."""

import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from importlib.util import find_spec
from typing import Any

from rich.console import Console
from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

_QUIET_SECONDS = 1.0


class Work:
    """A solver's link to the outside. Made with no arguments, it is serial and silent."""

    def __init__(self, progress: Progress | None = None, executor: Any = None) -> None:
        if executor is not None and not hasattr(executor, "submit"):
            raise TypeError(
                f"executor must be from concurrent.futures, or a Dask client, not {executor!r}."
            )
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
        # Dask looks inside arguments for tasks, and a partial is closed to it.
        jobs = [partial(_call_on, item) for item in items]
        submit = self._executor.submit
        if jobs and hasattr(self._executor, "scatter"):
            # The function holds the data, so it travels once. Unlike scattered data, the result
            # of a task is made again if the workers that hold it are lost.
            submit = partial(submit, pure=False)
            function = submit(partial(_same, function))
        return _results(deque(submit(job, function) for job in jobs))


def _call_on(item: Any, function: Callable[[Any], Any]) -> Any:
    return function(item)


def _same(value: Any) -> Any:
    return value


def _results(futures: deque[Any]) -> Iterator[Any]:
    """Yield in order. After an error or an interrupt, the other jobs are cancelled."""
    try:
        while futures:
            yield futures[0].result()
            futures.popleft()
    except (Exception, KeyboardInterrupt):
        for future in futures:
            future.cancel()
        raise


@contextmanager
def working(progressbar: bool, executor: Any) -> Iterator[Work]:
    """Open a `Work`, and clear its progress line afterwards."""
    console = Console(stderr=True)
    # In Jupyter, rich draws through ipywidgets, and warns if that is missing.
    can_draw = find_spec("ipywidgets") if console.is_jupyter else console.is_terminal
    if not (progressbar and can_draw):
        yield Work(executor=executor)
        return
    columns = SpinnerColumn(), TextColumn("{task.description}", markup=False), TimeElapsedColumn()
    progress = Progress(*columns, console=console, transient=True, redirect_stdout=False)
    try:
        yield Work(progress, executor)
    finally:
        progress.live.stop()
