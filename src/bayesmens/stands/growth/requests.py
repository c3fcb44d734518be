"""What is to be projected: each plot's earlier visits, its thinnings, and the ages wanted."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesmens.errors import DataError, listing, warn
from bayesmens.inference.prediction import prediction_rows
from bayesmens.presentation.file_sections import as_frame
from bayesmens.stands.curve import curve_ages
from bayesmens.stands.data import Plots
from bayesmens.stands.growth.data import Visits, has_any, read_removals, read_visits
from bayesmens.stands.growth.description import REMOVALS, THINNED, GrowthDescription
from bayesmens.stands.growth.design import GrowthDesign
from bayesmens.stands.growth.paths import Visit
from bayesmens.tables.plot_keys import plot_labels
from bayesmens.tables.ranges import warn_if_outside
from bayesmens.tables.table import Array, Table, TableLike
from bayesmens.tables.tree_options import key_columns

ANCHORS = ("d93", "dmin", "volume")  # what a visit may have measured beyond its state
UNNAMED = "(unnamed)"  # the label of the one plot of a table that has no labels


@dataclass(frozen=True, eq=False)
class Plot:
    """A measured plot.

    Attributes
    ----------
    trees
        The ``visit``, ``dbh`` and ``height`` of those with a height. Its visits count from zero.
    ages
        Those wanted.
    thinnings
        What is removed at ages after the last visit.
    """

    label: str
    visits: tuple[Visit, ...]
    groups: Mapping[str, str]
    trees: Mapping[str, Array]
    ages: tuple[float, ...]
    thinnings: Mapping[float, Mapping[str, float]]

    @property
    def removals(self) -> dict[float, Mapping[str, float]]:
        """All its thinnings by age, at its visits and after them."""
        return {v.age: v.removed for v in self.visits if v.removed} | dict(self.thinnings)


@dataclass(frozen=True, eq=False)
class Wanted:
    """The rows of a prediction: a plot and an age, and perhaps an area and a thinning."""

    table: Table
    labels: Array
    ages: Array
    area: Array

    @classmethod
    def of(cls, model: GrowthDescription, table: Table, only_plot: str | None = None) -> "Wanted":
        """``only_plot`` serves a table that names no plot."""
        if only_plot is None or names_plots(model, table):
            labels = plot_labels(table, model.structure.plot_key)
        else:
            labels = np.full(len(table), only_plot, dtype=object)
        area = table.optional_numbers("area")
        if has_any(area):
            table.refuse(np.isnan(area), "area", "is blank")
        return cls(table, labels, table.numbers("age", positive=True), area)

    @property
    def rows(self) -> pd.Index:
        return prediction_rows(self.table.index)


@dataclass(frozen=True, eq=False)
class Requests:
    """The ``wanted`` rows, every measured plot by its label, and the equations that they allow."""

    wanted: Wanted
    plots: Mapping[str, Plot]
    equations: tuple[str, ...]
    is_grouped: bool  # whether a table named the plots' groups
    is_uncertain: bool = False  # whether the visits' values are draws


def names_plots(model: GrowthDescription, table: Table) -> bool:
    """Whether a table has the column that names a plot."""
    return table.holds(key_columns(model.structure.plot_key, table.name)[-1])


def as_one_plot(model: GrowthDescription, table: Table) -> Table:
    """The table, with a label on its rows if it has none."""
    if names_plots(model, table):
        return table
    columns = key_columns(model.structure.plot_key, table.name)
    labels = {name: UNNAMED for name in columns if not table.holds(name)}
    return model.new_rows(as_frame(table.source).assign(**labels), table.name)


def ages_table(model: GrowthDescription, ages: ArrayLike, thinnings: TableLike | None) -> Table:
    """The rows of a curve: these ages and those of the thinnings, in order."""
    grid = curve_ages(ages)
    frame = pd.DataFrame(index=grid)
    if thinnings is not None:
        table = model.new_rows(thinnings, "thinnings")
        when = pd.Index(table.numbers("age", positive=True))
        table.refuse(when.duplicated(), "age", "has two thinnings at one age")
        removed = {name: table.optional_numbers(name, allow_zero=True) for name in REMOVALS}
        if not any(map(has_any, removed.values())):
            raise DataError("The thinnings table needs removed_stems and removed_basal_area.")
        frame = frame.join(pd.DataFrame(removed, when), how="outer")
    return Table(frame.assign(age=frame.index), "ages")


def read_requests(
    design: GrowthDesign, wanted: Wanted, table: Table, plots: Plots
) -> tuple[Requests, Visits]:
    """Match the wanted rows with the measured ``plots``, which were read from the ``table``."""
    visits = read_visits(table, plots)
    equations = _projected(design, visits)
    visits = _whole(visits, equations)
    _check_ages(wanted, visits)
    is_wanted = pd.Index(visits.labels).isin(wanted.labels)
    starts = visits.take(is_wanted)
    by_row = {name: np.full(len(table), np.nan) for name in ("age", *equations)}
    for name, values in by_row.items():
        values[starts.rows] = starts.values[name]
    warn_if_outside(design.ranges, by_row, table)
    warn_if_outside(design.ranges, {"age": wanted.ages}, wanted.table)

    columns = [covariate.column for own in design.covariates.values() for covariate in own]
    if all(map(table.holds, columns)) or not all(map(wanted.table.holds, columns)):
        covariates = {k: v[visits.rows] for k, v in design.read_covariates(table).items()}
    else:
        visits = starts
        rows = _first_rows(wanted, visits.labels)
        covariates = {k: v[rows] for k, v in design.read_covariates(wanted.table).items()}
    groups = _groups(design, wanted, visits)
    removed = read_removals(wanted.table, [name for name in THINNED if name in equations])
    rows_of = pd.Series(wanted.labels).groupby(wanted.labels, sort=False).indices
    trees_of = _trees_by_plot(plots, visits)
    found = {}
    for label, own in pd.Series(visits.labels).groupby(visits.labels, sort=False).indices.items():
        history = [
            Visit(
                {name: visits.values[name][i] for name in ("age", *equations, *ANCHORS)},
                _removal(visits.removed, i),
                {term: values[i] for term, values in covariates.items()},
            )
            for i in own
        ]
        rows = rows_of.get(label, np.empty(0, int))
        thinnings = _thinnings(wanted, rows, removed, history)
        found[str(label)] = Plot(
            label=str(label),
            visits=tuple(history),
            groups={name: labels[own[0]] for name, labels in groups.items()},
            trees=trees_of.get(label, {}),
            ages=tuple(np.unique(wanted.ages[rows])),
            thinnings=thinnings,
        )
    named = (all(map(t.holds, f.columns)) for f in design.factors for t in (table, wanted.table))
    return Requests(wanted, found, equations, is_grouped=any(named)), starts


def _projected(design: GrowthDesign, visits: Visits) -> tuple[str, ...]:
    """The fitted variables that were measured."""
    names = tuple(name for name in design.equations if has_any(visits.values[name]))
    if not names:
        raise DataError(
            f"The {visits.table.name} table has none of {listing(design.equations)}, so there is "
            "nothing to project."
        )
    for name in names:
        if lacking := [other for other in design.needs(name) if other not in names]:
            raise DataError(
                f"This fit projects {name} from other columns as well, and the "
                f"{visits.table.name} table lacks {listing(lacking)}. Add what is lacking, or fit "
                "again to plots that have only the columns that you measure."
            )
    return names


def _whole(visits: Visits, equations: tuple[str, ...]) -> Visits:
    blank = ~visits.have(equations)
    if (thinned := blank & visits.is_thinned).any():
        raise DataError(
            f"A thinned visit needs all of {listing(equations)}, and there is a blank in "
            f"{visits.where(thinned)} of the {visits.table.name} table."
        )
    if blank.any():
        warn(
            f"Visits with a blank in {listing(equations)} are passed over: {visits.where(blank)} "
            f"of the {visits.table.name} table."
        )
    return visits.take(~blank)


def _check_ages(wanted: Wanted, visits: Visits) -> None:
    first = pd.Series(visits.values["age"]).groupby(visits.labels).min().reindex(wanted.labels)
    where, name = wanted.table.where, wanted.table.name
    if (unseen := first.isna().to_numpy()).any():
        raise DataError(
            f"There is no measured visit to plot {listing(pd.unique(wanted.labels[unseen]), 5)}, "
            f"in {where(unseen)} of the {name} table. A projection starts from one: give it in "
            "measured=. For a stand that was never measured, use YieldModel."
        )
    if (early := wanted.ages < first.to_numpy()).any():
        k = np.flatnonzero(early)[0]
        raise DataError(
            f"The age is before the plot's first visit in {where(early)} of the {name} table: plot "
            f"{wanted.labels[k]} is wanted at {wanted.ages[k]:g}, and was first measured at "
            f"{first.iloc[k]:g}. A projection runs forwards."
        )


def _first_rows(wanted: Wanted, labels: Array) -> Array:
    """The first wanted row of each of these plots, or −1."""
    first = pd.Series(np.arange(len(wanted.labels))).groupby(wanted.labels).min()
    return first.reindex(labels, fill_value=-1).to_numpy()


def _groups(design: GrowthDesign, wanted: Wanted, visits: Visits) -> dict[str, Array]:
    """Each visit's groups, from whichever table has them. If none has, each plot is a group."""
    groups = {}
    for factor in design.factors:
        own = np.array([f"the {factor.name} of plot {label}" for label in visits.labels], object)
        if all(map(visits.table.holds, factor.columns)):
            groups[factor.name] = visits.groups(factor)
        elif all(map(wanted.table.holds, factor.columns)):
            rows = _first_rows(wanted, visits.labels)
            groups[factor.name] = np.where(rows < 0, own, factor.labels(wanted.table)[rows])
        else:
            groups[factor.name] = own
    return groups


def _removal(removed: Mapping[str, Array], row: int) -> dict[str, float]:
    return {name: float(values[row]) for name, values in removed.items() if values[row] > 0}


def _thinnings(
    wanted: Wanted, rows: Array, removed: Mapping[str, Array], history: list[Visit]
) -> dict[float, Mapping[str, float]]:
    """A plot's thinnings after its last visit. One at that visit is entered in the ``history``."""
    found: dict[float, Mapping[str, float]] = {}
    for row in rows:
        if not (removal := _removal(removed, row)):
            continue
        age, last = float(wanted.ages[row]), history[-1]
        where = f"The thinning in {wanted.table.where(np.array([row]))} of the {wanted.table.name}"
        if age == last.age and not last.removed:
            if any(amount >= last.state.get(name, np.inf) for name, amount in removal.items()):
                raise DataError(f"{where} table leaves nothing of what was measured at that age.")
            history[-1] = replace(last, removed=removal)
        elif age <= last.age:
            if not any(visit.age == age and visit.removed == removal for visit in history):
                raise DataError(
                    f"{where} table is not after the plot's last visit, at {last.age:g}, and is "
                    "not among the measured ones. State an earlier thinning on its visit's row."
                )
        elif found.setdefault(age, removal) != removal:
            raise DataError(f"{where} table differs from another at the same plot and age.")
    return found


def _trees_by_plot(plots: Plots, visits: Visits) -> dict[object, dict[str, Array]]:
    trees = pd.DataFrame({name: plots.trees[name] for name in ("visit", "dbh", "height")}).dropna()
    labels = pd.Series(visits.labels, visits.rows)
    trees = trees[trees["visit"].isin(labels.index)]
    owners = trees["visit"].map(labels)
    trees = trees.assign(visit=trees["visit"].map(labels.groupby(labels).cumcount()))
    return {
        label: {name: own[name].to_numpy() for name in own} for label, own in trees.groupby(owners)
    }
