"""Sample a taper equation, and label its draws."""

from dataclasses import replace

import xarray as xr

from bayesmens.inference.linear import RegressionPosterior, sample_system
from bayesmens.inference.quantities import quantity
from bayesmens.inference.run import Run
from bayesmens.taper.classical import TaperClassical
from bayesmens.taper.data import Sections
from bayesmens.taper.description import TaperDescription
from bayesmens.taper.design import Stated, full_regression
from bayesmens.taper.fit import TaperFit
from bayesmens.taper.suspects import suspect_sections, warn_of_suspect_sections


def fit_taper(model: TaperDescription, run: Run, sections: Sections) -> TaperFit:
    """Sample, and warn of the sections that the result contradicts."""
    stated = full_regression(model, sections)
    least_squares = stated.regression.least_squares
    system = sample_system({"diameter": stated.regression}, run.part("taper"))
    fit = TaperFit(
        model=model,
        run=run,
        posterior=_posterior(stated, sections, system.parts["diameter"]),
        classical=TaperClassical.of(model, stated.design, least_squares, len(sections.labels)),
        sample_stats=system.statistics,
        prior_influence=system.prior_influence(),
    )
    suspects = suspect_sections(stated, sections, fit.shapes)
    warn_of_suspect_sections(suspects, sections)
    return replace(fit, suspect_rows=suspects.set_axis(sections.table.index[suspects.index]))


def _posterior(stated: Stated, sections: Sections, part: RegressionPosterior) -> xr.Dataset:
    """A variable for each parameter; then the effects of the groups and, hidden, of the stems."""
    basis, variables = stated.design.basis, part.variables()
    own, *effects = part.draws.factor_effects
    for factor, labels, draws in zip(
        stated.design.factors, stated.group_labels, effects, strict=True
    ):
        coords = {factor.name: labels, "group_mode": basis.group_modes}
        variables[f"{factor.name}_effect"] = quantity(draws, coords)
    coords = {"tree": sections.labels, "tree_mode": basis.stem_modes}
    return xr.Dataset(variables | {"tree_effect": quantity(own, coords, hidden=True)})
