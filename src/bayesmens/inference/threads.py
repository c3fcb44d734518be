"""Run compiled work on several cores, while the main thread stays free to hear Ctrl-C."""

import contextvars
import os
import queue
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from bayesmens.tables.options import whole_number

_WAIT = 0.1  # seconds; on Windows only a wait with a limit can be interrupted
_AHEAD_PER_THREAD = 2
_CORES: contextvars.ContextVar[int | None] = contextvars.ContextVar("cores", default=None)


@contextmanager
def using_cores(cores: int | None) -> Iterator[None]:
    """Limit the work inside to this many cores. None sets no limit of its own."""
    token = _CORES.set(_CORES.get() if cores is None else whole_number("cores", cores, at_least=1))
    try:
        yield
    finally:
        _CORES.reset(token)


def usable_cores() -> int:
    """The cores that the user allows, or else all that this process may run on."""
    if allowed := _CORES.get():
        return allowed
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def in_threads[T, R](function: Callable[[T], R], items: Sequence[T]) -> Iterator[R]:
    """``function`` of each item, in order, with only a few results held at a time.

    Machine code cannot be interrupted. So it never runs in the main thread, and the workers are
    daemons: after Ctrl-C each finishes its item unheard, and starts no other.
    """
    count = min(usable_cores(), len(items))
    if count == 1 and threading.current_thread() is not threading.main_thread():
        yield from map(function, items)
        return
    jobs: queue.SimpleQueue[Any] = queue.SimpleQueue()
    stopped = threading.Event()

    def alone(item: T) -> R:
        with using_cores(1):
            return function(item)

    def work() -> None:
        while (job := jobs.get()) is not None and not stopped.is_set():
            context, item, answer = job
            try:
                answer.put((context.run(alone, item), None))
            except BaseException as error:
                answer.put((None, error))

    for _ in range(count):
        threading.Thread(target=work, daemon=True).start()
    pending: deque[queue.SimpleQueue[Any]] = deque()
    try:
        for item in items:
            pending.append(queue.SimpleQueue())
            jobs.put((contextvars.copy_context(), item, pending[-1]))
            if len(pending) > _AHEAD_PER_THREAD * count:
                yield _result(pending.popleft())
        while pending:
            yield _result(pending.popleft())
    finally:
        stopped.set()
        for _ in range(count):
            jobs.put(None)


def _result(answer: queue.SimpleQueue[Any]) -> Any:
    while True:
        try:
            result, error = answer.get(timeout=_WAIT)
        except queue.Empty:
            continue
        if error is not None:
            raise error
        return result
