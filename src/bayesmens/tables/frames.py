"""Tables in memory as pandas frames: dicts of columns, and the frames of polars and Arrow."""

from collections.abc import Mapping
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd

from bayesmens.errors import DataError


@runtime_checkable
class ForeignFrame(Protocol):
    """A frame of any library that offers the Arrow stream interface."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


def as_frame(source: object, name: str) -> pd.DataFrame:
    """The pandas frame of a table that is not a file; ``name`` says what it holds."""
    if isinstance(source, pd.DataFrame):
        return source
    if isinstance(source, Mapping):
        one_row = all(np.ndim(value) == 0 for value in source.values())
        try:
            return pd.DataFrame([source] if one_row else dict(source))
        except ValueError as error:
            raise DataError(f"The {name} table's columns do not line up: {error}") from error
    kind = type(source).__name__
    problem = f"The {name} table must be a DataFrame, a dict of columns or a path, not {kind}."
    if kind == "LazyFrame":
        raise DataError(f"{problem} Call its collect() first.")
    if not isinstance(source, ForeignFrame):
        raise DataError(problem)
    import pyarrow

    try:
        return from_arrow(pyarrow.table(source))
    except pyarrow.ArrowException as error:  # a single column has the same interface
        raise DataError(problem) from error


def from_arrow(table: Any) -> pd.DataFrame:
    """An Arrow table's columns, a named index among them, with decimals as floats."""
    import pyarrow

    for i, field in enumerate(table.schema):
        if pyarrow.types.is_decimal(field.type):
            # By way of text, for the direct cast can be a last digit out.
            table = table.set_column(i, field.name, table[i].cast("string").cast("float64"))
        elif pyarrow.types.is_dictionary(
            field.type
        ):  # pandas lacks polars' kinds of index and text
            values = pyarrow.array(table[i].to_pylist())
            table = table.set_column(i, field.name, values.dictionary_encode())
    frame = table.to_pandas()
    named = [name for name in frame.index.names if name is not None and name not in frame]
    return frame.reset_index(named) if named else frame
