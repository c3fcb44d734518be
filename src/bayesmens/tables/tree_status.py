"""Rows of a tree list that the user leaves out, and those that look as if they should be."""

import re

import numpy as np
import pandas as pd

from bayesmens.errors import DataError, listing
from bayesmens.tables.cells import plain_name
from bayesmens.tables.labels import as_label
from bayesmens.tables.table import Array, Table
from bayesmens.tables.tree_options import Exclusions, as_exclusions

YES = ("1", "true", "yes", "y", "t", "x")
NO = ("0", "false", "no", "n", "f")

_DEAD = re.compile(
    r"((standing|fallen|down|recently)[ _-])?dead([ _,-]+\(?(standing|fallen|down|tree|stem)\)?)?"
    r"|snag|stump|died|missing[ _](tree|stem)|mort[aoe]?|muert[ao]|falha|abgestorben|död|kuollut"
)
# These say that a tree is gone only in a column of its state: elsewhere a value may be "missing".
_GONE = re.compile(r"missing|gone|absent|not found|cut|felled|harvested|removed|fallen|tot")
_STATE_NAME = re.compile(r"(.*_)?(status|state|condition|fate|obs|notes?|remarks?|comments?)(_.*)?")
_STATUS_NAME = re.compile(r"(tree_?)?status(_?(cd|code))?|live_?dead")
_DEAD_NAME = re.compile(r"(is_?)?(dead|snag|missing|mortality)\??")
_LIVE_NAME = re.compile(r"(is_?)?(alive|live|living|survived)\??")
_LIVE_WORDS = ("live", "alive", "living")


def excluded_rows(trees: Table, exclude: Exclusions | None) -> Array:
    """The rows that carry one of the user's marks."""
    excluded = np.zeros(len(trees), dtype=bool)
    for column, given in (as_exclusions(exclude) or {}).items():
        if not trees.holds(column):
            raise DataError(
                f"exclude= names the column {column!r}, which the {trees.name} table lacks. Its "
                f"columns are: {listing(trees.headers, 20)}."
            )
        labels = trees.peek_labels(column)
        trees.remember(column, labels)
        marks = np.array([as_label(mark) for mark in given], dtype=object)
        excluded |= np.isin(_with_one_truth(labels), _with_one_truth(marks))
    return excluded


def without_excluded(trees: Table, exclude: Exclusions | None) -> Table:
    """The rows that carry none of the user's marks. There must be some."""
    if not exclude:
        return trees
    kept = trees.subset(~excluded_rows(trees, exclude))
    if not len(kept):
        raise DataError("exclude= leaves no trees.")
    return kept


def warn_of_dead_trees(trees: Table, exclude: Exclusions | None) -> None:
    """Among the trees that ``exclude`` has kept, warn of those plainly marked dead or missing.

    A column that it names is the user's affair, but for a mark in other letter case.
    """
    for column, marks_given in (as_exclusions(exclude) or {}).items():
        trees.warn_of(
            np.isin(_lowered(trees.peek_labels(column)), [m.casefold() for m in marks_given]),
            column,
            "differs from a mark of exclude= only in letter case",
            "Those trees are counted. To leave them out, list that spelling too.",
        )
    as_written = Table(trees.source, trees.name, allow_empty=True)
    used = [trees.peek_labels(column) for column in exclude or {}]
    for header in trees.headers:
        name = plain_name(header)
        if trees.headers.count(header) > 1:
            continue
        tells = any(pattern.fullmatch(name) for pattern in (_STATUS_NAME, _DEAD_NAME, _LIVE_NAME))
        if not tells and as_written.parses(header):
            continue
        labels = as_written.peek_labels(header)
        if any(np.array_equal(labels, other) for other in used):
            continue
        marks = _marks_of_death(name, list(pd.unique(labels)))
        dead = np.isin(labels, marks)
        if not dead.all():  # a list of nothing but snags is meant
            as_written.warn_of(
                dead,
                header,
                "marks dead or missing trees",
                f"They are counted with the living. Leave them out with exclude="
                f"{ {header: marks}!r}, or keep them with exclude={ {header: []}!r}.",
            )


def _marks_of_death(name: str, labels: list[str]) -> list[str]:
    words = {label.casefold() for label in labels}
    codes: tuple[str, ...] = ()
    if _DEAD_NAME.fullmatch(name):
        codes = (*YES, "d", "missing")
    elif _LIVE_NAME.fullmatch(name):
        codes = (*NO, "d")
    elif _STATUS_NAME.fullmatch(name) and words & {"l", "a"} and not words & {"b", "c"}:
        codes = ("d", "m")
    elif name == "statuscd":  # the US Forest Service's: 1 is live
        codes = ("0", "2", "3")
    is_state = bool(_STATE_NAME.fullmatch(name) or words.intersection(_LIVE_WORDS))
    return [
        label
        for label in labels
        if (word := label.casefold()) in codes
        or _DEAD.fullmatch(word)
        or (is_state and _GONE.fullmatch(word))
    ]


def _lowered(labels: Array) -> Array:
    codes, distinct = pd.factorize(labels)
    return np.array([label.casefold() for label in distinct], dtype=object)[codes]


def _with_one_truth(labels: Array) -> Array:
    """Files and programs write True as TRUE, true or 1."""
    lowered = _lowered(labels)
    return np.where(lowered == "true", "1", np.where(lowered == "false", "0", labels))
