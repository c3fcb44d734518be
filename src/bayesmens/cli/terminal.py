"""Results go to standard output; progress and warnings go to standard error."""

import json
import logging
import sys
import textwrap
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import pairwise
from typing import Any

from bayesmens.presentation.sections import Section, as_text
from bayesmens.report.export import as_records

LOG = logging.getLogger("bayesmens")

_WIDTH = 100
_MOST_ROWS = 60


@contextmanager
def reporting() -> Iterator[dict[str, type[Warning]]]:
    """Print each step and warning once, as a plain line. Yields the warnings and their kinds."""
    messages: dict[str, type[Warning]] = {}
    steps: set[str] = set()

    def show(message: Warning | str, category: type[Warning], *place: Any) -> None:
        if str(message) not in messages:
            messages[str(message)] = category
            print(f"warning: {message}", file=sys.stderr)

    def is_new(record: logging.LogRecord) -> bool:
        seen = record.getMessage() in steps
        steps.add(record.getMessage())
        return not seen

    handler, level = logging.StreamHandler(sys.stderr), LOG.level
    handler.addFilter(is_new)
    LOG.addHandler(handler)
    # On a terminal the library shows its own progress bars.
    LOG.setLevel(logging.WARNING if sys.stderr.isatty() else logging.INFO)
    try:
        with warnings.catch_warnings(action="always", category=UserWarning):
            warnings.showwarning = show  # type: ignore[assignment]
            yield messages
    finally:
        LOG.removeHandler(handler)
        LOG.setLevel(level)


def print_text(*paragraphs: str) -> None:
    """Paragraphs, wrapped, and then an empty line."""
    if lines := [textwrap.fill(text, _WIDTH) for text in paragraphs if text]:
        print(*lines, sep="\n", end="\n\n")


def print_section(section: Section) -> None:
    """A section's title, words and rounded table."""
    table, note = as_text(section, _MOST_ROWS)
    print(section.title, *(textwrap.fill(text, _WIDTH) for text in section.text), sep="\n")
    if len(table):
        names = [name if isinstance(name, tuple) else (name,) for name in table.columns]
        heading = [list(map(str, row)) for row in zip(*names, strict=True)]
        for row in heading[:-1]:  # a name over several columns is printed once
            row[1:] = ["" if name == left else name for left, name in pairwise(row)]
        print(*_aligned([*heading, *table.to_numpy().tolist()]), sep="\n")
    print(f"{note} --out writes them all.\n" if note else "")


def print_json(facts: Mapping[str, Any], sections: Sequence[Section]) -> None:
    """One object: the facts, and each section's unrounded rows under its name."""
    tables = {section.name: as_records(section.table) for section in sections}
    print(json.dumps({**facts, **tables}, indent=2, allow_nan=False, default=str))


def _aligned(rows: list[list[str]]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for first, *others in rows:
        cells = [first.ljust(widths[0]), *map(str.rjust, others, widths[1:])]
        yield "  ".join(cells).rstrip()
