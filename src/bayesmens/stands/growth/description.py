"""What a growth model is, before it meets any plots."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property

from bayesmens.equations.fitted import FittedEquation
from bayesmens.inference.covariates import checked_covariates_by_equation
from bayesmens.inference.description import Description
from bayesmens.inference.grouping import GroupLike, checked_group, group_columns, group_entries
from bayesmens.inference.priors import prior_rows
from bayesmens.stands.description import STRUCTURE
from bayesmens.stands.model import YieldModel
from bayesmens.tables.tree_options import Exclusions, PlotKey
from bayesmens.tables.units import UnitsLike, unit_label
from bayesmens.taper.assortments import Assortments

# What is projected. Each may depend on those before it.
STATE = ("dominant_height", "stems", "basal_area")
THINNED = ("stems", "basal_area")
REMOVALS = tuple(f"removed_{name}" for name in THINNED)

# The options that mean just what they do in a yield model, which checks them.
_SHARED = ("min_dbh", "units", "exclude", "plot_key", "baf", "concentric")


@dataclass(frozen=True, repr=False)
class GrowthDescription(Description):
    """The fields of a `GrowthModel`, which documents them."""

    volume: FittedEquation | Assortments | None = None
    _: KW_ONLY
    group: GroupLike = None
    covariates: Sequence[str] | Mapping[str, Sequence[str]] = ()
    min_dbh: float = 0
    units: UnitsLike = "metric"
    exclude: Exclusions | None = None
    plot_key: PlotKey | None = None
    baf: float | str | None = None
    concentric: Mapping[float, float] | None = None

    table_names = ("plots", "trees")
    optional_tables = ("trees",)
    optional_columns = (*STATE, *REMOVALS, "volume", "d93", "dmin", "height", "expansion")
    takes_general_priors = True

    def _check_options(self) -> None:
        self._set(group=checked_group(self.group))
        self._set(covariates=checked_covariates_by_equation(self.covariates, STATE))
        self._set(**{name: getattr(self.structure, name) for name in ("volume", *_SHARED)})

    @cached_property
    def structure(self) -> YieldModel:
        """The model of a stand's diameters, tree heights and volume, given its state."""
        priors = {
            key: prior
            for key, prior in self.priors.items()
            if all(is_of_structure(row) for row in prior_rows({key: prior}))
        }
        options = {name: getattr(self, name) for name in _SHARED}
        options["plot_key"] = self.plot_key or self._nested_plot_key()
        return YieldModel(self.volume, columns=self.columns, priors=priors, **options)

    def without_tree_options(self) -> YieldModel:
        """The `structure`, for reading visits that have no tree lists."""
        return replace(self.structure, exclude=None, baf=None, concentric=None)

    @property
    def column_names(self) -> list[str]:
        covariates = [column for name in STATE for column in self.covariates_of(name)]
        own = [*REMOVALS, *group_columns(self.group), *covariates]
        return list(dict.fromkeys([*self.structure.column_names, *own]))

    def covariates_of(self, equation: str) -> tuple[str, ...]:
        """The further columns in one equation."""
        if isinstance(self.covariates, Mapping):
            return tuple(self.covariates.get(equation, ()))
        return tuple(self.covariates)

    def unit_of(self, quantity: str) -> str:
        """The unit of a projected quantity. The model is told no unit of age."""
        if quantity == "mai":
            return f"{self.unit_of('volume')} per unit of age"
        name = quantity.removeprefix("removed_").removeprefix("total_")
        return "" if name == "age" or "[" in name else self.structure.unit_of(name)

    def _nested_plot_key(self) -> list[str] | None:
        """With group="stand/plot", each stand may number its own plots."""
        entries = group_entries(self.group)
        return next((entry.split("/") for entry in entries if entry.endswith("/plot")), None)

    def _describe(self) -> list[str]:
        unit = {q: unit_label(self.units, q) for q in ("dbh", "height", "volume", "area")}
        stems = f"stems from {self.min_dbh:g} {unit['dbh']}" if self.min_dbh else "all stems"
        lines = [
            f"GrowthModel: {stems}, heights in {unit['height']}, "
            f"volume in {unit['volume']}/{unit['area']}"
        ]
        if self.group:
            lines.append(f"  plots grouped by {', '.join(group_entries(self.group))}")
        return lines + self.structure.products_described


def is_of_structure(row: str) -> bool:
    """Whether a row of the summary is of the diameters, the trees' heights or the volume."""
    return row.partition("[")[0] in (*STRUCTURE, "volume")
