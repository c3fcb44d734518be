"""Keep the user's warning filters through fits that run in several threads.

pandas, xarray and ArviZ swap the process's filters for a moment, and put back what they found. Two
threads that do so at once can leave an "ignore" in place for good.
"""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class _Guard:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._threads: list[int] = []
        self._have_overlapped = False
        self._filters: Any = None

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._threads:
                self._filters, self._have_overlapped = warnings.filters, False
            self._threads.append(threading.get_ident())
            self._have_overlapped |= len(set(self._threads)) > 1
        try:
            yield
        finally:
            with self._lock:
                self._threads.remove(threading.get_ident())
                if not self._threads and self._have_overlapped:
                    warnings.filters = self._filters


keeping_filters = _Guard()
