"""Run independent tasks here, or on a Dask cluster."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from bayesmens.inference.progress import working
from bayesmens.inference.threads import in_threads, using_cores

_QUIET_BELOW = 16  # tasks; fewer finish too soon for a bar to help
_TASKS_PER_THREAD = 4


def run_tasks[T, R](
    function: Callable[[T], R],
    items: Sequence[T],
    *,
    message: str,
    client: Any = None,
    threaded: bool = False,
) -> Iterator[R]:
    """``function`` of each item, in order, on ``client`` (a ``distributed.Client``) if given.

    A task must take its random stream from its item. Its result then does not depend on where it
    ran, and Dask can repeat it when a worker is lost. With no client, ``threaded`` tasks run on
    all the cores: that suits array code, but not whole fits, whose chains are threaded already.
    """
    if client is not None:
        results = _on_cluster(function, items, client)
    else:
        results = in_threads(function, items) if threaded else map(function, items)
    if len(items) < _QUIET_BELOW:
        yield from results
        return
    with working(message, total=len(items)) as report:
        for done, result in enumerate(results, start=1):
            report(done)
            yield result


def _on_cluster[T, R](function: Callable[[T], R], items: Sequence[T], client: Any) -> Iterator[R]:
    # Submitted, not scattered: the scheduler can make it again if the worker that holds it dies.
    shared = client.submit(_identity, function, pure=False)
    window = _TASKS_PER_THREAD * max(1, sum(client.nthreads().values()))
    pending: deque[Any] = deque()
    for item in items:
        pending.append(client.submit(_apply, shared, item, pure=False))
        if len(pending) >= window:
            yield pending.popleft().result()
    while pending:
        yield pending.popleft().result()


def _identity[T](value: T) -> T:
    return value


def _apply[T, R](function: Callable[[T], R], item: T) -> R:
    with using_cores(1):  # the cluster has given this task one thread
        return function(item)
