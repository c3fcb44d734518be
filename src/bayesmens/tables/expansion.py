"""The stems per unit area that a tallied tree stands for, and the checks on areas and prisms."""

from dataclasses import dataclass

import numpy as np

from bayesmens.errors import DataError, listing, warn
from bayesmens.tables.table import Array, Table
from bayesmens.tables.tree_options import PlotShape
from bayesmens.tables.units import (
    METRIC,
    UnitsLike,
    basal_area_factor,
    conversion,
    in_si,
    plot_area_factor,
    unit_label,
)

_AGREE_WITHIN = 0.01
_PLOT_AREAS = 0.9, 100_000.0  # m²
_MOST_UNEQUAL = 200  # the largest plot over the smallest

# In m²/ha and cm. Imperial prisms begin at 5, and metric ones seldom pass it.
_LEAST_IMPERIAL_FACTOR = 5
_DENSEST, _DENSER_PER_CM = 40.0, 1.0
_SPARSE = 9.0
_FT2_PER_ACRE = 0.229568


@dataclass(frozen=True, eq=False)
class Expander:
    """The plots and how their trees were chosen. ``measured`` marks those that can have trees."""

    plots: Table
    measured: Array
    shape: PlotShape
    units: UnitsLike

    def expansion(self, trees: Table, plot: Array, dbh: Array) -> Array:
        """For one tree of each row. A given ``expansion`` wins over the plot's shape."""
        given = trees.optional_numbers("expansion")
        if self.shape.is_fixed:
            return self._given_or_by_area(trees, plot, given)
        if self.shape.concentric is None:
            option = "baf"
            implied = self._prism_factors()[plot] / (basal_area_factor(self.units) * dbh**2)
        else:
            option = "concentric"
            least, areas = np.array(sorted(self.shape.concentric.items())).T
            subplot = np.searchsorted(least, dbh, side="right") - 1
            implied = 1 / (areas * plot_area_factor(self.units))[subplot]
        differs = np.abs(given / implied - 1) > _AGREE_WITHIN
        if not differs.any():
            return implied
        trees.warn_of(
            differs,
            "expansion",
            f"is not what {option}= implies",
            f"The column is used. To go by {option}= alone, remove it.",
        )
        return np.where(np.isnan(given), implied, given)

    def warn_of_areas(self, trees: Table, *, is_plots_own: bool) -> None:
        """Warn of areas that seem to be in another unit, or that the plots' shape passes over."""
        plots, concentric = self.plots, self.shape.concentric
        unit = unit_label(self.units, "plot_area")
        remedy = (
            f"Is area in another unit than {unit}? Declare it with Units(plot_area=), and use one "
            "unit for all plots."
        )
        if concentric and self._are_odd(np.array([*concentric.values()])).any():
            areas = listing([f"{area:g}" for area in concentric.values()])
            warn(f"The concentric subplots have areas of {areas} {unit}. {remedy}")
            return
        if not is_plots_own or not plots.holds("area"):
            return
        area = np.where(self.measured, plots.peek("area")[0], np.nan)
        area[area <= 0] = np.nan
        is_given = np.zeros(len(trees), dtype=bool)
        if trees.holds("expansion"):
            is_given = np.isfinite(trees.peek("expansion")[0])
        if np.isnan(area).all() or (len(trees) and is_given.all()):
            return
        if self.shape.is_fixed:
            odd = self._are_odd(area)
            if not odd.any():
                odd = np.abs(np.log(area / np.nanmedian(area))) > np.log(_MOST_UNEQUAL)
            plots.warn_of(odd, "area", "is no likely size for a plot", remedy)
            return
        option = "concentric" if concentric else "baf"
        usual = max(concentric.values()) if concentric else np.nanmedian(area)
        plots.warn_of(
            np.abs(area / usual - 1) > _AGREE_WITHIN,
            "area",
            "is not the largest subplot's" if concentric else "differs from other plots'",
            f"With {option}= it is not used. Give the trees of a partial plot an 'expansion'.",
        )

    def warn_of_prism(self, dbh: Array, expansion: Array) -> None:
        """Warn if the factor is a usual one in the other system, and the stand absurd in this."""
        if self.shape.baf is None or not len(dbh):
            return
        to_metric = conversion("basal_area", self.units, METRIC)
        to_metric /= conversion("area", self.units, METRIC)
        each = expansion * basal_area_factor(self.units) * dbh**2
        basal_area = each.sum() / self.measured.sum()
        factor = np.median(self._prism_factors()[self.measured])
        typical_dbh = np.median(dbh) * conversion("dbh", self.units, METRIC)
        if in_si(self.units, "basal_area") == 1:
            densest = _DENSEST + _DENSER_PER_CM * max(typical_dbh, 25)
            is_odd = factor >= _LEAST_IMPERIAL_FACTOR and basal_area * to_metric > densest
            other = f"ft²/acre? That is {factor * _FT2_PER_ACRE:.4g} m²/ha"
        else:
            is_odd = factor < _LEAST_IMPERIAL_FACTOR and basal_area * to_metric < _SPARSE
            other = f"m²/ha? That is {factor / _FT2_PER_ACRE:.4g} ft²/acre"
        if is_odd:
            unit = f"{unit_label(self.units, 'basal_area')}/{unit_label(self.units, 'area')}"
            warn(
                f"A baf of {factor:g} gives a basal area of {basal_area:.3g} {unit}, which is "
                f"unlikely for trees of this size. Is the prism's factor in {other}."
            )

    def _are_odd(self, areas: Array) -> Array:
        square_metres = areas * in_si(self.units, "plot_area")
        smallest, largest = _PLOT_AREAS
        return (square_metres < smallest) | (square_metres > largest)

    def _prism_factors(self) -> Array:
        baf = self.shape.baf
        if not isinstance(baf, str):
            return np.full(len(self.plots), baf)
        factors = self.plots.numbers(baf, positive=True, allow_blank=True)
        self.plots.refuse(self.measured & np.isnan(factors), baf, "is blank")
        return factors

    def _given_or_by_area(self, trees: Table, plot: Array, given: Array) -> Array:
        plots = self.plots
        if not trees.has("expansion") and not plots.has("area"):
            raise DataError(
                "Give a column 'area' in the plots table, or 'expansion' in the trees table."
            )
        if len(given) and not np.isnan(given).any():
            return given
        area = np.full(len(plots), np.nan)
        if plots.has("area"):
            area = plots.numbers("area", allow_blank=True) * plot_area_factor(self.units)
        if trees.has("expansion"):
            lacking = np.isnan(given) & ~(area[plot] > 0)
            trees.refuse(lacking, "expansion", "is blank, and the plot has no area,")
        else:
            plots.refuse(self.measured & ~(area > 0), "area", "is blank, zero or negative")
        with np.errstate(divide="ignore"):  # only where an expansion is given
            return np.where(np.isnan(given), 1 / area[plot], given)
