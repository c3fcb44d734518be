"""The one error and the few warnings that the library raises."""

import difflib
import os
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import islice

_PACKAGE_FOLDER = os.path.dirname(__file__)
_QUIET: ContextVar[tuple[type[Warning], ...]] = ContextVar("quiet", default=())


class DataError(ValueError):
    """Input that cannot be used. The message names the cause."""


class DataWarning(UserWarning):
    """Input that can be used but deserves a look: odd sizes, extrapolation, thin data."""


class ConvergenceWarning(UserWarning):
    """The draws may not represent the posterior well enough."""


class HeavyTailWarning(UserWarning):
    """A quantity has no usable mean or SD, so its median is reported."""


class PriorConflictWarning(UserWarning):
    """A prior and the data disagree by more than chance explains."""


def warn(message: str, category: type[UserWarning] = DataWarning) -> None:
    """Warn at the line of the user's code that called into the library."""
    if not issubclass(category, _QUIET.get()):
        warnings.warn(message, category, skip_file_prefixes=(_PACKAGE_FOLDER,))


@contextmanager
def quiet(*categories: type[Warning]) -> Iterator[None]:
    """Give none of the library's own warnings of these kinds, or of any kind, in this thread.

    ``warnings.catch_warnings`` would not do: in threads it can switch off the user's for good.
    """
    token = _QUIET.set((*_QUIET.get(), *(categories or [Warning])))
    try:
        yield
    finally:
        _QUIET.reset(token)


def listing(items: Collection[object], most: int = 8) -> str:
    """The first few items, and how many more there are."""
    shown = ", ".join(str(item) for item in islice(items, most))
    return shown if len(items) <= most else f"{shown} and {len(items) - most} more"


def plural(noun: str, count: int) -> str:
    """The noun, with an s if there are several."""
    return f"{noun}s" if count > 1 else noun


def suggestion(given: object, known: Iterable[str]) -> str:
    """A sentence that offers the known name nearest to ``given``, or nothing."""
    by_case = {name.casefold(): name for name in known}
    nearest = difflib.get_close_matches(str(given).casefold(), by_case, n=1)
    return f" Did you mean {by_case[nearest[0]]!r}?" if nearest else ""


def check_choice(what: str, given: object, known: Collection[str]) -> None:
    """Refuse a name that is not among the known ones."""
    if not isinstance(given, str) or given not in known:
        choices = f"Choose from: {listing(known, 30)}." if known else "There are none."
        raise DataError(f"Unknown {what} {given!r}.{suggestion(given, known)} {choices}")
