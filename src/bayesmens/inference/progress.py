"""Tell the user what a long step is doing."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_LOG = logging.getLogger("bayesmens")


def _is_watched() -> bool:
    return (sys.stderr is not None and sys.stderr.isatty()) or "ipykernel" in sys.modules


@contextmanager
def working(message: str, total: int | None = None) -> Iterator[Callable[[int], None]]:
    """Log ``message`` and, on a terminal, show it with a bar until the step ends.

    Yields a function that takes how many of the ``total`` steps are done.
    """
    _LOG.info(message)
    if not _is_watched():
        yield lambda done: None
        return
    if "ipykernel" in sys.modules:  # a live bar would need notebook widgets
        if total is None:
            print(f"{message}…", file=sys.stderr)
        yield lambda done: None
        return
    from rich import progress
    from rich.console import Console

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
    )
    with progress.Progress(
        *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
    ) as bar:
        task = bar.add_task(message, total=total)
        yield lambda done: bar.update(task, completed=done)
