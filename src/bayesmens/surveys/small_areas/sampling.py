"""Sample the regression, or take its draws from outside, and work out each domain's mean."""

import xarray as xr

from bayesmens.inference.linear.posterior import outside_system, sample_system
from bayesmens.inference.outside import OutsideDraws
from bayesmens.inference.quantities import quantity
from bayesmens.inference.run import Run
from bayesmens.surveys.small_areas.classical import estimate_areas
from bayesmens.surveys.small_areas.data import (
    as_regression,
    read_areas,
    suspect_plots,
    warn_of_areas,
)
from bayesmens.surveys.small_areas.description import SmallAreasDescription
from bayesmens.surveys.small_areas.fit import SmallAreasFit
from bayesmens.surveys.small_areas.means import domain_means
from bayesmens.tables.table import Table


def fit_areas(
    model: SmallAreasDescription,
    run: Run,
    plots: Table,
    domains: Table,
    outside: OutsideDraws | None = None,
) -> SmallAreasFit:
    """The posterior, from the run's sampler unless there are ``outside`` draws."""
    areas = read_areas(model, plots, domains)
    run.refuse_too_many(len(areas.labels))
    classical = estimate_areas(model, areas)
    regression = as_regression(model, areas)
    warn_of_areas(model, areas, plots, domains)
    suspects = suspect_plots(model, areas, plots)

    regressions = {model.response: regression}
    if outside is None:
        system = sample_system(regressions, run)
    else:
        system = outside_system(regressions, outside)
    if outside is not None and outside.has("unseen_z"):
        unseen = outside.take("unseen_z", areas.labels)
    else:
        unseen = run.rng("unseen").standard_normal((*run.shape, len(areas.labels)))
    part = system.parts[model.response]
    draws = part.draws
    assert draws.effects is not None
    scales = draws.sigma[..., None], draws.group_sds
    means = domain_means(
        areas, areas.known_means, draws.coefficients, draws.effects[..., 0], scales, unseen
    )
    labels = {"domain": areas.labels}
    posterior = {
        "domain_mean": quantity(means, labels, row="mean", heavy=part.heavy_columns()[0]),
        **system.variables(),
        **system.effect_variables(),
        "unseen_z": quantity(unseen, labels, hidden=True),
    }
    return SmallAreasFit(
        model=model,
        run=run,
        posterior=xr.Dataset(posterior),
        classical=classical,
        sample_stats=system.statistics,
        prior_influence=system.prior_influence(),
        sizes=areas.sizes.copy(),
        suspect_rows=suspects,
    )
