"""Felled trees that a model file gives as billets, sections or discs."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from bayesmens.equations.description import EquationDescription
from bayesmens.equations.felled import billet_volumes, dry_weights, section_volumes
from bayesmens.equations.felled_keys import PLACES, names_of
from bayesmens.errors import DataError
from bayesmens.presentation.file_sections import Source
from bayesmens.tables.table import Table

RAW_COLUMNS = (
    *(*PLACES, "tree", "stem"),
    *("length", "base", "middle", "top"),
    *("section_height", "diameter", "girth"),
    *("fresh_weight", "disc_fresh", "disc_dry"),
)


def from_billets(
    model: EquationDescription,
    raw_columns: Mapping[str, str],
    billets: Source,
    measured: str,
    formula: str = "newton",
    quarter_girth: bool = False,
) -> pd.DataFrame:
    """`billet_volumes`, as the model's table."""
    trees = billet_volumes(
        billets,
        measured=measured,
        formula=formula,
        quarter_girth=quarter_girth,
        units=model.units,
        **_carried_over(model, raw_columns, billets),
    )
    return _for_the_model(model, billets, trees, "volume", "volume")


def from_sections(
    model: EquationDescription,
    raw_columns: Mapping[str, str],
    sections: Source,
    measured: str = "diameter",
    formula: str = "smalian",
    quarter_girth: bool = False,
    tip: bool = False,
) -> pd.DataFrame:
    """`section_volumes`, as the model's table."""
    trees = section_volumes(
        sections,
        measured=measured,
        formula=formula,
        quarter_girth=quarter_girth,
        tip=tip,
        units=model.units,
        **_carried_over(model, raw_columns, sections),
    )
    return _for_the_model(model, sections, trees, "volume", "volume")


def from_discs(
    model: EquationDescription, raw_columns: Mapping[str, str], discs: Source, trees: Source
) -> pd.DataFrame:
    """`dry_weights`, as the model's table."""
    weights = dry_weights(trees, discs, **_carried_over(model, raw_columns, trees))
    return _for_the_model(model, trees, weights, "dry_weight", "biomass")


def _carried_over(
    model: EquationDescription, raw_columns: Mapping[str, str], source: Source
) -> dict[str, Any]:
    """The options that bring along every column that the model reads."""
    columns = {**raw_columns, **model.columns}
    table = Table(source, "trees", columns)
    wanted = [name for name in model.column_names if name != model.response]
    return {"columns": columns, "keep": list(filter(table.holds, wanted))}


def _for_the_model(
    model: EquationDescription, source: Source, trees: pd.DataFrame, result: str, measure: str
) -> pd.DataFrame:
    """Under the user's column names, and indexed so that a message about a row names its tree."""
    if model.response_measure not in (measure, None):
        raise DataError(
            f"This gives each tree's {measure}, but the model's response is {model.response!r}. "
            f'Set response = "{result}".'
        )
    named = trees.set_axis(names_of(trees))
    table = model.table(source)
    for name in (*model.equation_form.predictors, *model.covariates):
        if name in named and name not in ("dbh", "height") and table.is_numeric(name):
            numbers = dict(zip(table.labels(name), table.numbers(name), strict=True))
            named[name] = named[name].map(numbers)  # what is carried over comes as labels
    return named.rename(columns={result: model.response}).rename(columns=model.columns)
