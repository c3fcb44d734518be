"""Numba functions whose machine code is kept on disk, and never outlives the source it came from.

Numba notices an edit only to a kernel's own file, and pip leaves its cache behind on an upgrade.
So a kernel's name, which names its cache, carries a digest of all the code that it can call.
"""

import hashlib
import inspect
import sys
from collections.abc import Callable
from functools import partial
from types import ModuleType
from typing import Any

import numba
import numpy as np

from bayesmens._version import __version__


def kernel(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """Compile ``function`` on first use, to run in threads; uncached if no cache can be written.

    ``options`` are Numba's.
    """
    if function is None:
        return partial(kernel, **options)
    try:
        return numba.njit(cache=True, nogil=True, **options)(named_for_its_source(function))
    except RuntimeError:
        return numba.njit(nogil=True, **options)(function)


def named_for_its_source[F: Callable[..., Any]](function: F) -> F:
    """The function, with a digest of the code that it can call added to its name."""
    digest = hashlib.sha256(__version__.encode())
    for module in (__name__, function.__module__):
        digest.update("".join(_sources(sys.modules[module], set())).encode())
    function.__qualname__ += f"_{digest.hexdigest()[:16]}"
    return function


def _sources(module: ModuleType, seen: set[ModuleType]) -> list[str]:
    """A module's text and constants, and those of the compilable modules that it imports."""
    seen.add(module)
    texts = [inspect.getsource(module)]
    for value in vars(module).values():
        if isinstance(value, int | float | np.ndarray):
            texts.append(repr(np.asarray(value).tolist()))
        home = inspect.getmodule(value) if callable(value) or inspect.ismodule(value) else None
        if home is None or home in seen or not home.__name__.startswith("bayesmens."):
            continue
        if "register_jitable" in vars(home):
            texts += _sources(home, seen)
    return texts
