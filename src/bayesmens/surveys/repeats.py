"""Units that are listed twice, which would pass for a larger sample and narrow its error."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesmens.errors import warn
from bayesmens.surveys.design import Design, as_tuple
from bayesmens.tables.cells import plain_name
from bayesmens.tables.table import Array, Table

_UNIT_NAMES = {"plot", "plot_id", "plot_no", "subplot", "unit", "id", "quadrat", "point"}
_WITHIN_UNIT_NAMES = {"year", "date", "visit", "tree", "stem"}
_CHANCE = 1e-4  # of so many rows agreeing by coincidence
_LEAST_FOR_A_KEY = 8  # fewer values may all differ by chance


def warn_of_repeated_units(table: Table, responses: Sequence[str], design: Design) -> None:
    """Warn of a unit's label that recurs, or of more equal rows than rounding explains."""
    if design.probability is not None:  # drawn with replacement
        return
    if design.cluster is not None and design.cluster_size is None:  # only the clusters are counted
        return
    source = table.source
    cells = (source if isinstance(source, pd.DataFrame) else source.frame).reset_index(drop=True)
    names = [plain_name(header) for header in table.headers]
    measures = [*responses, *as_tuple(design.auxiliary)]
    y = np.column_stack([table.numbers(name, allow_blank=True) for name in responses])
    try:
        repeated = _repeated_labels(cells, names, measures) | _copied_rows(cells, y)
    except TypeError:  # a column of lists, which cannot be compared
        return
    if repeated.any():
        warn(
            f"The {table.name} table repeats an earlier unit in {table.where(repeated)}. Each row "
            "counts as a unit of its own, which makes the error too small. Keep one row for each "
            "unit, with visits side by side; if these are different units, label them apart."
        )


def _repeated_labels(cells: pd.DataFrame, names: Sequence[str], measures: Sequence[str]) -> Array:
    """Rows with an earlier one's label, which no other column of labels tells apart."""
    passed_over = _WITHIN_UNIT_NAMES | set(map(plain_name, measures))
    if not (_UNIT_NAMES - passed_over) & set(names):
        return np.zeros(len(cells), dtype=bool)
    keys = [
        j
        for j, name in enumerate(names)
        if name not in passed_over and (name in _UNIT_NAMES or _could_label(cells.iloc[:, j]))
    ]
    units = [j for j in keys if names[j] in _UNIT_NAMES]
    is_labelled = cells.iloc[:, units].notna().all(axis=1)
    return (cells.iloc[:, keys].duplicated() & is_labelled).to_numpy()


def _could_label(column: pd.Series) -> bool:
    return not pd.api.types.is_float_dtype(column) or bool((column.dropna() % 1 == 0).all())


def _copied_rows(cells: pd.DataFrame, y: Array) -> Array:
    """Rows equal to an earlier one throughout. Empty and unmeasured units are alike by nature."""
    from scipy import special

    stocked = np.nan_to_num(y).any(axis=1)
    copies = cells.duplicated().to_numpy() & stocked
    if not copies.any():
        return copies
    distinct = cells[stocked & ~copies]
    columns = [distinct.iloc[:, j] for j in range(cells.shape[1])]
    pairs = stocked.sum() * (stocked.sum() - 1) / 2
    expected = pairs * min(map(_chance_of_a_tie, columns))
    keys = [column for column in columns if _is_key(column)]
    copied = len(cells[copies].drop_duplicates())
    # Most rows equally often, and the rest in multiples, is a pasted table, however coarse.
    times = pd.util.hash_pandas_object(cells[stocked], index=False).value_counts()
    is_pasted = len(times) >= _LEAST_FOR_A_KEY and np.gcd.reduce(times) == times.median() > 1
    if (keys and len(columns) > 1) or is_pasted or special.pdtrc(copied - 1, expected) < _CHANCE:
        return copies
    return np.zeros(len(cells), dtype=bool)


def _is_key(column: pd.Series) -> bool:
    """Whether a column names the rows: all different, and either text or a running number."""
    if len(column) < _LEAST_FOR_A_KEY or not column.is_unique:
        return False
    if not pd.api.types.is_numeric_dtype(column):
        return True
    return bool(np.median(np.diff(column.to_numpy(float))) == 1)


def _chance_of_a_tie(column: pd.Series) -> float:
    """A generous chance that two rows agree in a column: its step over its spread."""
    if not pd.api.types.is_numeric_dtype(column):
        return 1.0
    values = np.unique(column.dropna().to_numpy(float))
    if len(values) < 4 or not np.isfinite(values).all():
        return 1.0
    gaps = np.diff(values)
    steps = [gaps.min() / parts for parts in (1, 2, 3)] + [10.0**-digits for digits in range(9)]
    on_a_grid = [step for step in steps if np.abs(gaps / step - (gaps / step).round()).max() < 0.02]
    # Counts times several expansion factors lie on no one grid, but their gaps recur.
    sizes, times = np.unique(gaps.astype(np.float32), return_counts=True)
    step = max([0.0, *on_a_grid, *sizes[times > 2]])
    return min(step / np.ptp(np.quantile(values, [0.25, 0.75])), 1.0)
