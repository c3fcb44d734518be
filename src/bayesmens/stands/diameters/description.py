"""What a stand's Weibull is, before it meets any trees."""

from dataclasses import dataclass

from bayesmens.inference.description import Description
from bayesmens.inference.priors import Parameters
from bayesmens.tables.options import number
from bayesmens.tables.tree_options import VISIT_COLUMNS, Exclusions, as_exclusions
from bayesmens.tables.units import UnitsLike, as_units, unit_label

PARAMETERS = ("a", "b", "c")


@dataclass(frozen=True, kw_only=True, repr=False)
class DiameterDescription(Description):
    """The fields of a `DiameterDistribution`, which documents them."""

    min_dbh: float = 0
    resolution: float | None = None
    units: UnitsLike = "metric"
    exclude: Exclusions | None = None

    table_names = ("trees",)
    optional_columns = ("dbh", "lower", "upper", "count", "expansion", "girth")

    def _check_options(self) -> None:
        self._set(units=as_units(self.units), exclude=as_exclusions(self.exclude))
        number("min_dbh", self.min_dbh, at_least=0)
        if self.resolution is not None:
            number("resolution", self.resolution, above=0)

    @property
    def column_names(self) -> tuple[str, ...]:
        checked = ("plot", "area", "subplot", "tree", "stem", *VISIT_COLUMNS)
        return (*self.optional_columns, *checked, *(self.exclude or {}))

    @property
    def parameters(self) -> Parameters:
        return Parameters(PARAMETERS)

    def _describe(self) -> list[str]:
        return [
            f"DiameterDistribution: a Weibull of the stems from {self.min_dbh:g} "
            f"{unit_label(self.units, 'dbh')}"
        ]
