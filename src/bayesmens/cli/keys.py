"""Check the keys of a model file's sections against what takes them."""

import inspect
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from bayesmens.errors import DataError, listing, suggestion


def section(name: str, given: object) -> dict[str, Any]:
    """A copy of a section, which must be a table of keys."""
    if not isinstance(given, Mapping):
        raise DataError(f"{name} must be a section, [{name}], with keys below it, not {given!r}.")
    return dict(given)


def check_keys(
    name: str, given: Mapping[str, Any], known: Collection[str], required: Collection[str] = ()
) -> None:
    """Refuse a key that is unknown, naming the nearest, or one that is missing."""
    place = f"in [{name}]" if name else "at the top of the model file"
    for key in given:
        if key not in known:
            raise DataError(
                f"Unknown key {key!r} {place}.{suggestion(key, known)} "
                f"The keys there are: {listing(known, 30)}."
            )
    if missing := [key for key in required if key not in given]:
        raise DataError(f"Missing {place}: {listing(missing)}.")


def check_arguments(
    name: str, given: Mapping[str, Any], function: Callable[..., Any], skip: Collection[str] = ()
) -> None:
    """`check_keys` against a function's parameters, less those in ``skip``."""
    parameters = {k: p for k, p in inspect.signature(function).parameters.items() if k not in skip}
    required = [
        key for key, parameter in parameters.items() if parameter.default is parameter.empty
    ]
    check_keys(name, given, parameters, required)
    for key, value in given.items():
        # Any text is true to Python, so "false" in quotes would switch the option on.
        if isinstance(parameters[key].default, bool) and not isinstance(value, bool):
            raise DataError(f"{key} in [{name}] must be true or false, not {value!r}.")


def build[T](name: str, function: Callable[..., T], given: object) -> T:
    """Call ``function`` with a section's keys."""
    arguments = section(name, given)
    check_arguments(name, arguments, function)
    with values_of(name):
        return function(**arguments)


@contextmanager
def values_of(name: str, prefix: bool = True) -> Iterator[None]:
    """Name the section in an error, and turn a value of the wrong type into such an error."""
    try:
        yield
    except DataError as error:
        if not prefix:
            raise
        raise DataError(f"In [{name}]: {error}") from error
    except (TypeError, ValueError, AttributeError) as error:
        raise DataError(f"A value in [{name}] is of the wrong kind: {error}") from error
