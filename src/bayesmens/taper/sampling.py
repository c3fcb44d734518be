"""Sample a taper equation, and label its draws."""

from dataclasses import replace

import xarray as xr

from bayesmens.errors import warn
from bayesmens.inference.linear import Regression, sample_system
from bayesmens.inference.linear.posterior import SystemPosterior, outside_system
from bayesmens.inference.outside import OutsideDraws
from bayesmens.inference.quantities import quantity
from bayesmens.inference.run import OUTSIDE, Run, stream
from bayesmens.taper.classical import TaperClassical
from bayesmens.taper.data import Sections
from bayesmens.taper.description import TaperDescription
from bayesmens.taper.design import Stated, full_regression
from bayesmens.taper.fit import TaperFit
from bayesmens.taper.shapes import Shapes
from bayesmens.taper.suspects import suspect_sections, warn_of_suspect_sections

_LEAST_SCATTER = 1e-5  # of the dbh


def fit_taper(model: TaperDescription, run: Run, sections: Sections) -> TaperFit:
    """Sample, and warn of the sections that the result contradicts."""
    stated = full_regression(model, sections)
    if model.form == "spline" and not stated.design.basis.butt_terms:
        warn(
            "Too few sections are below breast height to show the swell of the butt, so predicted "
            "stems have none. Volumes from the stump will be somewhat low."
        )
    system = sample_system({"diameter": _with_some_scatter(stated.regression)}, run.part("taper"))
    return _as_fit(model, run, stated, sections, system)


def fit_from_draws(
    model: TaperDescription, run: Run, sections: Sections, draws: OutsideDraws
) -> TaperFit:
    """The same fit, of draws that have the variables of `to_pymc`."""
    stated = full_regression(model, sections)
    system = outside_system({"diameter": stated.regression}, draws)
    return _as_fit(model, run, stated, sections, system)


def _with_some_scatter(regression: Regression) -> Regression:
    """Sections of perfect solids have no scatter at all, and then sigma has no posterior."""
    if regression.least_squares.sigma > _LEAST_SCATTER / 2:
        return regression
    warn(
        "The sections lie exactly on one profile, as only computed ones do. They are given a "
        f"scatter of {_LEAST_SCATTER:.3%} of the dbh, and the intervals have almost no width."
    )
    scatter = stream(0, "least scatter").normal(0, _LEAST_SCATTER, len(regression.response))
    return replace(regression, response=regression.response + scatter)


def _as_fit(
    model: TaperDescription, run: Run, stated: Stated, sections: Sections, system: SystemPosterior
) -> TaperFit:
    regression, design, part = stated.regression, stated.design, system.parts["diameter"]
    stems, *groups = regression.factors
    variables = part.variables()
    # The stems' effects are most of the draws. Our own, with no groups, can be drawn again.
    if groups or run.sampler == OUTSIDE:
        variables |= part.effect_variables()
    for factor, effects in zip(groups, part.draws.more_effects, strict=True):
        coords = {factor.name: factor.labels, "mode": design.basis.group_modes}
        variables[f"{factor.name}_effect"] = quantity(effects, coords)
    posterior = xr.Dataset(variables)
    suspects = suspect_sections(stated, sections, Shapes.of(design, posterior))
    warn_of_suspect_sections(suspects, sections)
    return TaperFit(
        model=model,
        run=run,
        posterior=posterior,
        suspect_rows=suspects.set_axis(sections.table.index[suspects.index]),
        classical=TaperClassical.of(model, design, regression.least_squares, stems.count),
        sample_stats=system.statistics,
        prior_influence=system.prior_influence(),
    )
