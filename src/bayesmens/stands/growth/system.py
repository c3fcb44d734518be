"""A growth model's tables, checked and made into equations."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import pandas as pd

from bayesmens.errors import warn
from bayesmens.inference.linear import Regression
from bayesmens.stands.classical import fit_classical
from bayesmens.stands.data import Plots
from bayesmens.stands.description import STRUCTURE
from bayesmens.stands.growth.anchors import fitted_fading
from bayesmens.stands.growth.classical import GrowthClassical, clutter_projection, point_chain
from bayesmens.stands.growth.data import Visits, has_any, read_visits
from bayesmens.stands.growth.description import GrowthDescription
from bayesmens.stands.growth.design import GrowthDesign, design_for
from bayesmens.stands.growth.equations import Equation
from bayesmens.stands.growth.priors import default_equations, with_model_priors
from bayesmens.stands.sampling import check_prior_rows
from bayesmens.stands.system import all_regressions, build_regressions
from bayesmens.tables.table import Table


@dataclass(frozen=True, eq=False)
class GrowthSystem:
    """The growth ``equations``, and the regressions of the ``structure`` that completes a stand."""

    model: GrowthDescription
    plots: Plots
    visits: Visits
    design: GrowthDesign
    equations: Mapping[str, Equation]
    structure: Mapping[str, Regression]

    @classmethod
    def of(cls, model: GrowthDescription, table: Table, plots: Plots) -> Self:
        """From the ``plots`` that were read from a table."""
        visits = read_visits(table, plots)
        design = design_for(model, visits)
        equations = with_model_priors(model, default_equations(design, visits))
        structure = build_regressions(model.structure, plots, STRUCTURE)
        system = cls(model, plots, visits, design, equations, structure)
        check_prior_rows(model.structure, system.all_regressions())
        _warn_of_unused_volume(system)
        return system

    def all_regressions(self) -> dict[str, Regression]:
        """Those of the structure, with the volume equation's if it is fitted with them."""
        if not self.structure:
            return {}
        return all_regressions(self.model.structure, self.plots, self.structure)

    @cached_property
    def classical(self) -> GrowthClassical:
        return self.least_squares(weighted=True, predictors=True)

    def least_squares(self, *, weighted: bool, predictors: bool) -> GrowthClassical:
        """Clutter's projection, and the structure's least squares."""
        structure, fading = None, {}
        if self.structure:
            structure = fit_classical(self.model.structure, self.plots, self.structure)
            if not structure.unsolved:
                fading = fitted_fading(point_chain(structure), self.plots, self.visits)
        rows, parameters = clutter_projection(self.equations, weighted, predictors)
        return GrowthClassical(
            estimates=rows if structure is None else pd.concat([rows, structure.estimates]),
            model=self.model,
            design=self.design,
            parameters=parameters,
            structure=structure,
            fading=fading,
        )


def _warn_of_unused_volume(system: GrowthSystem) -> None:
    fitted = system.structure.keys() if "basal_area" in system.equations else set()
    if has_any(system.plots.stand["volume"]) and "stand_volume" not in fitted:
        warn("Volume is not projected: it needs the plots' dominant_height and basal_area.")
    needed = {"d93", "dmin", "height"} if system.model.structure.volume_needs_height else {"dmin"}
    if system.model.volume is not None and not needed <= fitted:
        warn("volume= is not used: its equation needs tree lists, with some heights.")
