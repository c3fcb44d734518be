"""From the tree table to checked trees, each with the stems per unit area that it stands for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from bayesmens.cruise.plots import Plots, Tract, read_plots, read_tract
from bayesmens.equations.forms import must_be_positive
from bayesmens.errors import DataError, warn
from bayesmens.tables.table import Array, Table, TableLike, check_mapping
from bayesmens.tables.units import basal_area_factor, in_si, unit_label, warn_if_implausible

if TYPE_CHECKING:
    from bayesmens.cruise.model import Cruise

_LARGEST_PLOT = 100_000  # m²
_MOST_CLASSES = 1000


@dataclass(frozen=True, eq=False)
class Factor:
    """Each tree's number among ``labels``."""

    codes: Array
    labels: tuple[str, ...]


@dataclass(frozen=True, eq=False, kw_only=True)
class Tally:
    """The trees of a cruise.

    ``plot`` is each one's row in the plot table. ``predictors`` are what the equation reads, with
    NaN for a height that was not measured. ``groups`` are the equation's, if it has any.
    """

    tract: Tract
    plot: Array
    expansion: Array
    basal_area: Array
    predictors: Mapping[str, Array]
    factors: Mapping[str, Factor]
    groups: Factor | None
    tables: Mapping[str, Table]

    @property
    def lacks_height(self) -> Array:
        return np.isnan(self.predictors.get("height", self.expansion))


def read_tally(model: "Cruise", plot_source: TableLike, tree_source: TableLike) -> Tally:
    """Check both tables against each other."""
    equation = model._equation.model
    plot_table = Table(plot_source, "plots", model.columns)
    trees = Table(tree_source, "trees", model.columns, allow_empty=True)
    check_mapping([plot_table, trees], ("area", "measured", "height", "species", "expansion"))
    by_area = model.baf is None and model.concentric is None
    with_area = by_area and (plot_table.has("area") or not trees.has("expansion"))
    plots = read_plots(plot_table, with_area=with_area)
    plot = plots.labels.get_indexer(trees.labels("plot"))
    trees.refuse(plot < 0, "plot", "names a plot that is not in the plots table")
    trees.refuse(~plots.measured[plot], "plot", "names a plot that is marked as not measured")
    predictors = {
        name: trees.numbers(
            name, positive=must_be_positive(equation._form, name), allow_blank=name == "height"
        )
        for name in equation._form.predictors
    }
    dbh = predictors["dbh"]
    sizes = {name: values for name, values in predictors.items() if name in ("dbh", "height")}
    has_height = np.isfinite(sizes.get("height", dbh))
    warn_if_implausible(model.units, **{name: v[has_height] for name, v in sizes.items()})
    basal_area = basal_area_factor(model.units) * dbh**2
    expansion = _expansion(model, plots, trees, plot, dbh, basal_area)
    fixed_area = with_area and np.allclose(expansion * plots.area[plot], 1, rtol=1e-3)
    tract = read_tract(plots, model.design, model.tract_area, fixed_area=fixed_area)
    typical = np.median(plots.area[plots.measured])
    if typical * in_si(model.units, "area") > _LARGEST_PLOT:
        unit = unit_label(model.units, "area")
        warn(f"The median plot has an area of {typical:g} {unit}. Is area in another unit?")
    factors = {"dbh_class": _classes(dbh, model._class_limits, trees)}
    if trees.has("species") or "species" in model.columns:
        factors["species"] = Factor(*trees.groups("species"))
    if model.design.stratum is not None:
        labels = tuple(stratum.label for stratum in tract.strata)
        factors["stratum"] = Factor(tract.stratum_of_plot[plot], labels)
    groups = None
    if equation.group is not None:
        by_plot = plot_table.has(equation.group) and not trees.has(equation.group)
        codes, labels = (plot_table if by_plot else trees).groups(equation.group)
        groups = Factor(codes[plot] if by_plot else codes, labels)
    return Tally(
        tract=tract,
        plot=plot,
        expansion=expansion,
        basal_area=basal_area,
        predictors=predictors,
        factors=factors,
        groups=groups,
        tables={"plots": plot_table, "trees": trees},
    )


def _expansion(
    model: "Cruise", plots: Plots, trees: Table, plot: Array, dbh: Array, basal_area: Array
) -> Array:
    if isinstance(model.baf, str):
        factors = plots.table.numbers(model.baf, positive=True, allow_blank=True)
        plots.table.refuse(plots.measured & np.isnan(factors), model.baf, "is blank")
        return factors[plot] / basal_area
    if model.baf is not None:
        return model.baf / basal_area
    if model.concentric is not None:
        least, areas = np.array(sorted(model.concentric.items())).T
        trees.refuse(dbh < least[0], "dbh", f"is below the smallest subplot's {least[0]:g}")
        return 1 / areas[np.searchsorted(least, dbh, side="right") - 1]
    if not trees.has("expansion"):
        return 1 / plots.area[plot]
    given = trees.numbers("expansion", positive=True, allow_blank=plots.table.has("area"))
    return np.where(np.isnan(given), 1 / plots.area[plot], given)


def _classes(dbh: Array, limits: float | Sequence[float], trees: Table) -> Factor:
    """Each class holds its lower limit. Given limits gain an open class at an end with trees."""
    if isinstance(limits, Sequence):
        edges = np.array([0.0, *limits, np.inf])
        codes = np.searchsorted(edges, dbh, side="right") - 1
        first, last = codes.min(initial=1), codes.max(initial=len(limits) - 1)
        edges, codes = edges[first : last + 2], codes - first
    else:
        codes = np.floor(np.round(dbh / limits, 9)).astype(int)
        first, last = np.sort(codes)[[0, -1]] if len(codes) else np.zeros(2, dtype=int)
        if last - first >= _MOST_CLASSES:
            raise DataError(
                f"Classes {limits:g} wide cannot reach a dbh of {dbh.max():g} "
                f"({trees.where(dbh == dbh.max())}). Check it, or widen dbh_classes."
            )
        edges, codes = np.arange(first, last + 2) * limits, codes - first
    labels = (
        f"{low:g}+" if np.isinf(high) else f"{low:g}-{high:g}" for low, high in pairwise(edges)
    )
    return Factor(codes, tuple(labels))
