"""Hold the units that a table's headers state against those that the user declared."""

from collections.abc import Iterable

from bayesmens.errors import DataError, warn
from bayesmens.tables.table import Table
from bayesmens.tables.units import UnitsLike, as_units

_LENGTHS = {"mm", "cm", "dm", "m", "in", "ft"}
_AREAS = {"ha", "m2", "acre", "ft2"}
# For each field of `Units`: the units of its kind, and the columns that are in it.
_QUANTITIES = {
    "dbh": (
        _LENGTHS,
        ("dbh", "girth", "diameter", "d93", "dmin", "base", "middle", "top", "lower", "upper"),
    ),
    "height": (_LENGTHS, ("height", "dominant_height", "site_index", "section_height", "length")),
    "volume": ({"m3", "dm3", "cm3", "ft3"}, ("volume",)),
    "biomass": ({"g", "kg", "t", "lb"}, ("biomass", "weight", "dry_weight", "fresh_weight")),
    "area": (_AREAS, ("area",)),
    "basal_area": ({"m2", "cm2", "ft2"}, ("basal_area", "removed_basal_area", "baf")),
}
_PER_AREA = ("stems", "removed_stems", "expansion")


def warn_of_header_units(table: Table, units: UnitsLike, columns: Iterable[str]) -> None:
    """Warn of each of the ``columns`` whose header, as in "DBH (mm)", contradicts ``units``."""
    units = as_units(units)
    for column in dict.fromkeys(columns):
        quantity = next((q for q, (_, names) in _QUANTITIES.items() if column in names), None)
        if not (quantity or column in _PER_AREA):
            continue
        try:
            unit, _, per = (table.stated_unit(column) or "").partition("/")
        except DataError:  # there is no such column, or two: that is said if it is read
            continue
        if quantity and unit in _QUANTITIES[quantity][0]:
            if quantity == "area" and getattr(units, "plot_area", None):
                quantity = "plot_area"
            _compare(table, column, unit, quantity, getattr(units, quantity))
        if per in _AREAS:
            _compare(table, column, per, "area", units.area)


def warn_of_unlike_units(*columns: tuple[Table, str]) -> None:
    """Warn if columns that must be in one unit have headers that state different ones."""
    stated = {
        unit: f"{unit} for column {column!r} of the {table.name} table"
        for table, column in columns
        if (unit := table.stated_unit(column))
    }
    if len(stated) > 1:
        warn(
            f"The headers say {' and '.join(stated.values())}, but these are read in one unit. "
            "If the headers are right, convert one."
        )


def _compare(table: Table, column: str, stated: str, quantity: str, declared: str) -> None:
    if stated == declared:
        return
    option = "plot_area" if column == "area" else quantity
    warn(
        f"The header of column {column!r} of the {table.name} table says {stated}, but units= "
        f"says {declared}, and it is read so. If the header is right, give "
        f"units=bm.Units({option}={stated!r}) or convert the column."
    )
