"""A cruise compiled in the conventional way, from which the posterior starts."""

from dataclasses import dataclass

import numpy as np

from bayesmens.cruise.classical import CruiseClassical, conventional_report
from bayesmens.cruise.data import Tally, read_tally
from bayesmens.cruise.description import CruiseDescription
from bayesmens.cruise.heights import HeightModel
from bayesmens.cruise.layout import Layout
from bayesmens.cruise.stems import conventional_values
from bayesmens.surveys.estimators import Estimator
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
    def of(cls, model: CruiseDescription, plots: Table, trees: Table) -> "Compilation":
        tally = read_tally(model, plots, trees)
        height_model = None
        heights = tally.predictors.get("height")
        if heights is not None and tally.lacks_height.any():
            height_model = HeightModel.of(tally, model.priors)
            heights = np.where(tally.lacks_height, height_model.conventional(), heights)
        values = conventional_values(model.equation, model.units, tally, heights)
        return cls(model, tally, height_model, heights, values)

    def report(self, *, strict: bool) -> CruiseClassical:
        """Unless ``strict``, a stratum with one plot and no remedy gets no standard error."""
        model, tract = self.model, self.tally.tract
        labels = {name: factor.labels for name, factor in self.tally.factors.items()}
        layout = Layout(model.response, model.carbon_fraction, labels, tract.weights, tract.areas)
        estimator = Estimator(model.design, "mean", strict)
        return conventional_report(estimator, self.tally, layout, self.values)
