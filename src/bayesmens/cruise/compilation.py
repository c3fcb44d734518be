"""A cruise compiled in the conventional way, from which the posterior starts."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayesmens.cruise.classical import CruiseClassical, conventional_report
from bayesmens.cruise.data import Tally, read_tally
from bayesmens.cruise.description import CruiseDescription
from bayesmens.cruise.heights import HeightModel
from bayesmens.cruise.layout import BASAL_AREA, RESPONSE, Layout
from bayesmens.cruise.ledger import Ledger
from bayesmens.cruise.tree_values import TreeValues, conventional_values, drawn_values, fingerprint
from bayesmens.inference.linear.suspects import SUSPECT_COLUMNS
from bayesmens.inference.run import Run
from bayesmens.inference.tails import is_heavy
from bayesmens.tables.table import Array, Table
from bayesmens.tables.units import as_units


@dataclass(frozen=True, eq=False)
class Compilation:
    """A cruise with one height for each tree, and its ``values``, with axes (quantity, tree)."""

    model: CruiseDescription
    tally: Tally
    height_model: HeightModel | None
    heights: Array | None
    values: Array

    @classmethod
    def of(cls, model: CruiseDescription, *tables: Table) -> "Compilation":
        """From the plots and the trees, or from one flat table."""
        *plots, trees = tables
        tally = read_tally(model, plots[0] if plots else None, trees)
        if model.equation is None:
            values = tally.own_values[None] if tally.response else np.empty((0, len(tally.dbh)))
            return cls(model, tally, None, None, values)
        height_model = None
        heights = tally.predictors.get("height")
        if heights is not None and tally.lacks_height.any():
            height_model = HeightModel.of(tally, model.priors)
            heights = np.where(tally.lacks_height, height_model.conventional(), heights)
        values = conventional_values(model.equation, model.units, tally, heights)
        return cls(model, tally, height_model, heights, values)

    @property
    def has_heavy_values(self) -> bool:
        """Whether the equation or the height model leaves a tree's response with no usable SD."""
        if self.model.equation is None:
            return False
        height_df = self.height_model.regression.tail_df if self.height_model else np.inf
        return bool(
            self.model.equation.has_heavy_predictions() or is_heavy(height_df, "exponential")
        )

    @cached_property
    def amounts(self) -> Array:
        """One tree's part in stems, basal area and the rest, with axes (amount, tree)."""
        return np.vstack([np.ones(len(self.tally.dbh)), self.tally.basal_area, self.values])

    @cached_property
    def on_plots(self) -> Array:
        """The amounts per unit area, with axes (amount, plot)."""
        tally, count = self.tally, len(self.tally.tract.measured)
        return np.array([np.bincount(tally.plot, tally.expansion * a, count) for a in self.amounts])

    @property
    def main_on_plots(self) -> Array:
        """The response, or with none the basal area."""
        return self.on_plots[RESPONSE if self.tally.response else BASAL_AREA]

    def drawn_values(self, run: Run) -> TreeValues | None:
        """One draw of the equation for each of the run's."""
        if (equation := self.model.equation) is None:
            return None
        return drawn_values(equation, self.model.units, self.tally, run.samples, run.seed)

    def has_equation_of(self, other: "Compilation") -> bool:
        """Whether another cruise's equation is this one's, or a copy of it."""
        ours, theirs = self.model.equation, other.model.equation
        if ours is theirs or ours is None or theirs is None:
            return ours is theirs
        return fingerprint(ours) == fingerprint(theirs)

    def suspects(self) -> pd.DataFrame:
        """The heights that the height curve contradicts; none if there is no curve."""
        if self.height_model is None:
            return pd.DataFrame(columns=SUSPECT_COLUMNS, dtype=float)
        return self.height_model.suspects(self.tally.trees)

    def report(self, *, strict: bool) -> CruiseClassical:
        """Unless ``strict``, a stratum with one plot and no remedy gets no standard error."""
        if self.height_model is not None:
            self.height_model.warn_of_suspects(self.tally.trees)
        return conventional_report(self.ledger(strict=strict), self._notes())

    def ledger(self, *, strict: bool) -> Ledger:
        """What each tree adds to its plot."""
        model, tally, tract = self.model, self.tally, self.tally.tract
        layout = Layout(
            response=tally.response,
            carbon_fraction=model.carbon_fraction,
            labels={name: factor.labels for name, factor in tally.factors.items()},
            weights=tract.weights,
            areas=tract.areas,
            products=model.products,
            has_forest=tract.forest is not None,
            has_domains=tract.domain is not None,
        )
        return Ledger(
            layout=layout,
            tract=tract,
            units=as_units(model.units),
            strict=strict,
            plot_labels=tally.plots.labels,
            plot=tally.plot,
            amounts=tally.expansion * self.amounts,
            factors={**tally.factors, **tally.other_factors(model.columns)},
            aliases=self._aliases(),
            least_sizes={
                name: float(least)
                for name in ("min_dbh", "min_volume_dbh")
                if (least := getattr(model, name))
            },
        )

    def _aliases(self) -> dict[str, str]:
        design, columns = self.model.design, self.model.columns
        aliases = {columns["species"]: "species"} if "species" in columns else {}
        usual = {"stratum": design.stratum or design.post_stratum, "domain": self.model.domain}
        for name, column in usual.items():
            if column is not None:
                aliases |= dict.fromkeys([column, columns.get(column, column)], name)
        return aliases

    def _notes(self) -> list[str]:
        notes = []
        if not np.isfinite(self.tally.tract.areas).all():
            notes.append("There are no totals, because no tract_area was given.")
        if not self.tally.is_flat:
            return notes
        measured = self.tally.plots.measured
        empty = measured.sum() - len(np.unique(self.tally.plot))
        return [
            *notes,
            f"The tree list has {measured.sum()} plots, {empty or 'none'} of them empty. An empty "
            "plot counts only if it has a row of its own, with a blank dbh.",
        ]
