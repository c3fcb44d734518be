"""Where a model file's tables come from: a file, a shipped data set, or rows written in place."""

import inspect
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from bayesmens import datasets
from bayesmens.errors import DataError
from bayesmens.presentation.file_sections import Source
from bayesmens.presentation.keys import check_arguments, check_keys, kinds_of, section, suits
from bayesmens.tables.reading import FileTable, read_file


@dataclass
class Sources:
    """Opens tables, and remembers which. Paths are relative to ``folder``."""

    folder: Path
    files: list[Path] = field(default_factory=list)
    datasets: list[str] = field(default_factory=list)

    def table(self, name: str, given: object) -> Source:
        """The table that the key ``name``, such as "data.trees", describes."""
        if isinstance(given, str):
            given = {"file": given}
        if isinstance(given, list) and all(isinstance(row, Mapping) for row in given):
            return _rows(name, given)
        if not isinstance(given, Mapping):
            raise DataError(
                f'{name} must be a path in quotes, {{ file = "…" }}, {{ dataset = "…" }} or a list '
                f"of rows, not {given!r}."
            )
        if "dataset" in given:
            check_keys(name, given, ["dataset"])
            table = datasets.load(given["dataset"])
            self.datasets.append(given["dataset"])
            return table
        if "file" not in given:
            check_keys(name, given, ["file", "dataset"], ["file"])
        options: dict[str, Any] = {key: value for key, value in given.items() if key != "file"}
        if type(options.get("sheet")) is int:  # a year, written without quotes
            options["sheet"] = str(options["sheet"])
        check_arguments(name, options, read_file, skip=("path", "role"))
        path = self.path(name, given["file"])
        return read_file(path, name.rpartition(".")[2], **options)

    def arguments(
        self, name: str, given: object, function: Callable[..., Any], skip: Collection[str]
    ) -> dict[str, Any]:
        """A section's keys, checked against a function's parameters, and with its tables read."""
        options = section(name, given)
        for key, parameter in inspect.signature(function).parameters.items():
            takes_a_table = FileTable in kinds_of(parameter.annotation)
            if key in options and takes_a_table and not suits(options[key], parameter.annotation):
                options[key] = self.table(f"{name}.{key}", options[key])
        check_arguments(name, options, function, skip)
        return options

    def path(self, name: str, given: object) -> Path:
        """A path as Windows or Unix writes it."""
        if not isinstance(given, str):
            raise DataError(f"{name} must be a path in quotes, not {given!r}.")
        if any(character < " " for character in given):
            raise DataError(
                f"The path in {name} reads as {given!r}, because a backslash in double quotes "
                "starts an escape. Use forward slashes, or single quotes."
            )
        self.files.append(self.folder / Path(given.strip().replace("\\", "/")).expanduser())
        return self.files[-1]

    def credits(self) -> list[str]:
        """The descriptions of the shipped data sets that were used."""
        return [datasets.describe(name) for name in dict.fromkeys(self.datasets)]


def _rows(name: str, rows: list[Mapping[str, Any]]) -> pd.DataFrame:
    for row in rows:
        for key, value in row.items():
            if isinstance(value, Mapping | list):
                raise DataError(f"{key} in {name} must be one number or label, not {value!r}.")
    return pd.DataFrame(rows, index=range(1, len(rows) + 1))
