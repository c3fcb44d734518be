"""A cruise compiled in the conventional way, from which the posterior starts."""

from dataclasses import dataclass

import numpy as np

from bayesmens.cruise.classical import CruiseClassical, conventional_report
from bayesmens.cruise.data import Tally, read_tally
from bayesmens.cruise.description import CruiseDescription
from bayesmens.cruise.heights import HeightModel
from bayesmens.cruise.layout import Layout
from bayesmens.cruise.ledger import Ledger
from bayesmens.cruise.stems import TreeCurves, conventional_values
from bayesmens.inference.run import Run
from bayesmens.inference.tails import is_heavy
from bayesmens.tables.table import Array, Table


@dataclass(frozen=True, eq=False)
class Compilation:
    """A cruise with one height and one value for each tree."""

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
            return cls(model, tally, None, None, tally.own_values)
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

    def drawn_curves(self, run: Run) -> TreeCurves | None:
        """One draw of the equation for each of the run's."""
        if self.model.equation is None:
            return None
        curves = self.model.equation.curves(self.model.units).resized(run.chains * run.draws)
        return TreeCurves.of(curves, self.tally, run.seed)

    def report(self, *, strict: bool) -> CruiseClassical:
        """Unless ``strict``, a stratum with one plot and no remedy gets no standard error."""
        model, tally, tract = self.model, self.tally, self.tally.tract
        labels = {name: factor.labels for name, factor in tally.factors.items()}
        amounts = np.array([np.ones(len(tally.plot)), tally.basal_area, self.values])
        ledger = Ledger(
            layout=Layout(
                tally.response, model.carbon_fraction, labels, tract.weights, tract.areas
            ),
            design=model.design,
            strict=strict,
            plot_labels=tally.plots.labels,
            stratum_of_plot=np.where(tally.plots.measured, tract.stratum_of_plot, -1),
            stratum_sizes=np.array([stratum.size for stratum in tract.strata]),
            plot=tally.plot,
            amounts=tally.expansion * amounts,
            factors={**tally.factors, **tally.other_factors(model.columns)},
            aliases=self._aliases(),
        )
        return conventional_report(ledger, self._notes())

    def _aliases(self) -> dict[str, str]:
        stratum, columns = self.model.design.stratum, self.model.columns
        aliases = {columns["species"]: "species"} if "species" in columns else {}
        if stratum is not None:
            aliases |= dict.fromkeys([stratum, columns.get(stratum, stratum)], "stratum")
        return aliases

    def _notes(self) -> list[str]:
        if not self.tally.is_flat:
            return []
        measured = self.tally.plots.measured
        empty = measured.sum() - len(np.unique(self.tally.plot))
        return [
            f"The flat table has {measured.sum()} plots, {empty or 'none'} of them empty. An empty "
            "plot counts only if it has a marker row: its plot's columns, and a blank dbh."
        ]
