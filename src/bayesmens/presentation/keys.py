"""Check a model file's keys, and the kinds of their values, against what takes them."""

import inspect
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import is_dataclass
from types import UnionType
from typing import Any, Literal, TypeAliasType, Union, get_args, get_origin

from bayesmens.errors import DataError, listing, suggestion

_LISTS = (Sequence, Iterable, tuple)
_WORDS: dict[Any, str] = {
    bool: "true or false",
    int: "a number",
    float: "a number",
    str: "text in quotes",
    Literal: "text in quotes",
    Mapping: "a table of keys",
}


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
    """Check keys and values against a function's parameters, less those in ``skip``."""
    parameters = {k: p for k, p in inspect.signature(function).parameters.items() if k not in skip}
    required = [
        key for key, parameter in parameters.items() if parameter.default is parameter.empty
    ]
    check_keys(name, given, parameters, required)
    for key, value in given.items():
        annotation = parameters[key].annotation
        if not suits(value, annotation):
            choices = " or ".join(dict.fromkeys(filter(None, map(_in_words, kinds_of(annotation)))))
            raise DataError(f"{key} in [{name}] must be {choices}, not {value!r}.")


def kinds_of(annotation: Any) -> list[Any]:
    """The alternatives of a type, with its aliases and unions opened."""
    if isinstance(annotation, TypeAliasType):
        return kinds_of(annotation.__value__)
    if get_origin(annotation) in (Union, UnionType):
        return [kind for part in get_args(annotation) for kind in kinds_of(part)]
    return [annotation]


def suits(value: object, annotation: Any) -> bool:
    """Whether a value of a model file is of a kind that a parameter takes."""
    return any(_is_of_kind(value, kind) for kind in kinds_of(annotation))


def _is_of_kind(value: object, kind: Any) -> bool:
    origin = get_origin(kind) or kind
    inner = get_args(kind)
    if kind in (Any, object, inspect.Parameter.empty):
        return True
    if kind in (int, float):
        return isinstance(value, int | float) and not isinstance(value, bool)
    if origin is Literal:
        return isinstance(value, str)  # what takes it says which, and offers the nearest
    if origin in _LISTS:  # one value may stand for a list of one
        return all(
            suits(item, inner[0]) for item in (value if isinstance(value, list) else [value])
        )
    if origin is Mapping:
        return isinstance(value, Mapping) and all(suits(v, inner[1]) for v in value.values())
    return isinstance(origin, type) and isinstance(value, origin)


def _in_words(kind: Any) -> str:
    origin = get_origin(kind) or kind
    if origin in _LISTS:
        item = _in_words(kinds_of(get_args(kind)[0])[0])
        return f"a list, each item {item}" if item else "a list"
    return "a table of keys" if is_dataclass(origin) else _WORDS.get(origin, "")


def build[T](name: str, function: Callable[..., T], given: object) -> T:
    """Call ``function`` with a section's keys."""
    arguments = section(name, given)
    check_arguments(name, arguments, function)
    with within(name):
        return function(**arguments)


@contextmanager
def within(name: str) -> Iterator[None]:
    """Name the section in a `DataError`. Any other error is the library's own, and passes."""
    try:
        yield
    except DataError as error:
        raise DataError(f"In [{name}]: {error}") from error
