"""What the studies share: the real data's folder, their options, and how they report.

A study is a module with ``def run(study: Study) -> None``, ending in ``main(run)``. It is started
as ``python -m validation.NAME``. A full run rewrites the study's block in the manual, between
``<!-- NAME -->`` and ``<!-- /NAME -->``; ``--quick`` runs fewer repeats and only prints.
"""

import argparse
import os
import re
import sys
import warnings
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

import bayesmens as bm
from bayesmens.inference.display import format_number
from bayesmens.inference.tasks import run_tasks

SKIPPED = 77  # the exit status of a study that did not run, as in Automake
DOCS = Path(__file__).parent.parent / "docs"


class NoDataError(Exception):
    """The real data, which are other people's and do not ship with the project, are absent."""


@dataclass
class Study:
    """One run of a study."""

    name: str
    quick: bool
    client: Any = None
    lines: list[str] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)

    def data(self, name: str) -> pd.DataFrame:
        """A real table."""
        return bm.read_table(self.path(name))

    def path(self, name: str) -> Path:
        """A real table's file, in the folder that BAYESMENS_DATA names."""
        folder = os.environ.get("BAYESMENS_DATA")
        if not folder:
            raise NoDataError("BAYESMENS_DATA is not set")
        path = Path(folder) / f"{name}.csv"
        if not path.is_file():
            raise NoDataError(f"BAYESMENS_DATA has no {path.name}")
        return path

    def repeats(self, full: int, quick: int) -> int:
        return quick if self.quick else full

    def map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
        """``function`` of each item, on the cluster if there is one. Seed each from its item."""
        task = partial(_without_warnings, function)
        return list(run_tasks(task, list(items), message=self.name, client=self.client))

    def say(self, text: str) -> None:
        """Add a paragraph to the report."""
        print(text, end="\n\n", flush=True)
        self.lines.append(text)

    def table(self, table: pd.DataFrame) -> None:
        """Add a table, with its index, to the report."""
        flat = table.reset_index()
        rows = [list(flat.columns), ["---"] * flat.shape[1], *flat.astype(object).to_numpy()]
        self.say("\n".join("| " + " | ".join(map(_cell, row)) + " |" for row in rows))

    def check(self, passed: bool, claim: str) -> None:
        """Fail the study, once it has reported, unless ``claim`` holds."""
        print(f"{'holds' if passed else 'FAILS'}: {claim}", flush=True)
        if not passed:
            self.failures.append(claim)


def main(run: Callable[[Study], None]) -> None:
    """Run a study from the command line."""
    parser = argparse.ArgumentParser(description=sys.modules[run.__module__].__doc__)
    parser.add_argument("--quick", action="store_true", help="fewer repeats; leave the manual")
    parser.add_argument("--scheduler", help="the address of a Dask scheduler to run repeats on")
    options = parser.parse_args()
    study = Study(Path(sys.argv[0]).stem, options.quick)
    with ExitStack() as stack:
        if options.scheduler:
            from distributed import Client

            study.client = stack.enter_context(Client(options.scheduler))
        try:
            run(study)
        except NoDataError as reason:
            print(f"{study.name} skipped: {reason}. docs/validation/index.md lists the data.")
            sys.exit(SKIPPED)
    if not study.quick:
        _rewrite_block(study)
    if study.failures:
        sys.exit(f"{study.name}: {len(study.failures)} checks failed")


def _without_warnings(function: Callable[[Any], Any], item: Any) -> Any:
    # Over thousands of small fits some always warn; the study measures what comes of that.
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return function(item)


def _cell(value: object) -> str:
    if isinstance(value, float):
        return "" if pd.isna(value) else format_number(value)
    return str(value)


def _rewrite_block(study: Study) -> None:
    opening, closing = f"<!-- {study.name} -->", f"<!-- /{study.name} -->"
    block = "\n\n".join([opening, *study.lines, closing])
    pattern = re.compile(f"{opening}.*?{closing}", re.DOTALL)
    for page in DOCS.rglob("*.md"):
        text = page.read_text(encoding="utf-8")
        if pattern.search(text):
            page.write_text(pattern.sub(lambda _: block, text), encoding="utf-8")
