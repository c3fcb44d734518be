"""From the tree table to checked trees, each with the stems per unit area that it stands for."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bayesmens.cruise.description import CruiseDescription
from bayesmens.cruise.plots import Tract, read_plots, read_tract
from bayesmens.equations.forms import must_be_positive
from bayesmens.errors import warn
from bayesmens.tables.dbh_classes import class_labels, classify
from bayesmens.tables.table import Array, Table
from bayesmens.tables.tree_lists import read_tree_list
from bayesmens.tables.units import in_si, unit_label, warn_if_implausible

_LARGEST_PLOT = 100_000  # m²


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


def read_tally(model: CruiseDescription, plot_table: Table, trees: Table) -> Tally:
    """Check both tables against each other."""
    equation = model.equation.model
    shape = model.plot_shape
    with_area = shape.is_fixed and (plot_table.has("area") or not trees.has("expansion"))
    plots = read_plots(plot_table, with_area=with_area)
    listed = read_tree_list(plot_table, trees, model.units, shape, measured=plots.measured)
    whole, trees = trees, listed.table
    plot, dbh, expansion = listed.plot, listed.dbh, listed.expansion
    predictors = {
        name: trees.numbers(
            name,
            positive=must_be_positive(equation.equation_form, name),
            allow_blank=name == "height",
        )
        for name in equation.equation_form.predictors
    }

    sizes = {name: values for name, values in predictors.items() if name in ("dbh", "height")}
    has_height = np.isfinite(sizes.get("height", dbh))
    warn_if_implausible(model.units, **{name: v[has_height] for name, v in sizes.items()})
    fixed_area = with_area and np.allclose(expansion * plots.area[plot], 1, rtol=1e-3)
    tract = read_tract(plots, model.design, model.tract_area, fixed_area=fixed_area)
    typical = np.median(plots.area[plots.measured])
    if typical * in_si(model.units, "area") > _LARGEST_PLOT:
        unit = unit_label(model.units, "area")
        warn(f"The median plot has an area of {typical:g} {unit}. Is area in another unit?")
    classes, edges = classify(dbh, model.class_limits, trees)
    factors = {"dbh_class": Factor(classes, tuple(class_labels(edges, "-")))}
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
        basal_area=listed.basal_area,
        predictors=predictors,
        factors=factors,
        groups=groups,
        tables={"plots": plot_table, "trees": trees, "whole": whole},
    )
