"""A cruise: its entry in the registry, and its model file."""

from collections.abc import Sequence

from bayesmens.cruise.model import Cruise
from bayesmens.cruise.report import CruiseReport
from bayesmens.errors import DataError
from bayesmens.presentation.family import Family, packaged_example
from bayesmens.presentation.file_sections import Context
from bayesmens.presentation.keys import suits
from bayesmens.presentation.sections import Section


def subtotals(context: Context, by: Sequence[str] | str) -> list[Section]:
    """A cruise's results by any of stratum, species and dbh_class."""
    draws = context.fit.by(*([by] if isinstance(by, str) else by))
    return [Section("subtotals", draws.title, draws.summary(context.prob))]


def _read_subplots(name: str, given: object) -> object:
    """Pairs, because the keys of TOML cannot be numbers."""
    if not isinstance(given, list) or not all(
        isinstance(pair, list) and len(pair) == 2 and suits(pair, Sequence[float]) for pair in given
    ):
        raise DataError(f"{name} must be pairs of a least dbh and an area, not {given!r}.")
    return dict(given)


FAMILY = Family(
    model=Cruise,
    example=packaged_example(__package__),
    report=CruiseReport,
    sections={"subtotals": subtotals},
    options={"concentric": _read_subplots},
    fitted_first={"volume": "TreeEquation"},
)
