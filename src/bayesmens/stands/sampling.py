"""Sample a yield model's equations."""

from collections.abc import Callable, Collection, Mapping

import xarray as xr

from bayesmens.errors import DataError
from bayesmens.inference.linear import Regression
from bayesmens.inference.linear.posterior import SystemPosterior, sample_system
from bayesmens.inference.priors import Parameters, check_priors, prior_rows
from bayesmens.inference.run import Run
from bayesmens.stands.bmom.fit import fit_bmom
from bayesmens.stands.classical import fit_classical
from bayesmens.stands.data import Plots
from bayesmens.stands.description import YieldDescription, equation_terms
from bayesmens.stands.fit import YieldFit
from bayesmens.stands.system import all_regressions, build_regressions

type Regressions = Mapping[str, Regression]


def fit_plots(
    model: YieldDescription, run: Run, plots: Plots, only: Collection[str] | None = None
) -> YieldFit:
    """The fit by the model's method, of all the equations or ``only`` some."""
    return fit_regressions(model, run, plots, build_regressions(model, plots, only))


def fit_regressions(
    model: YieldDescription,
    run: Run,
    plots: Plots,
    of_chain: Regressions,
    solve: Callable[[Regressions], SystemPosterior] | None = None,
) -> YieldFit:
    """The fit of what `build_regressions` gave. ``solve`` gives draws in place of the sampler."""
    if model.method == "bmom":
        return fit_bmom(model, run, plots, of_chain)
    regressions = all_regressions(model, plots, of_chain)
    check_prior_rows(model, regressions)
    classical = fit_classical(model, plots, of_chain)
    # Its own streams: a volume equation fitted with the same seed must stay independent of these.
    system = solve(regressions) if solve else sample_system(regressions, run.part("stands"))
    variables = {name: part.vector(f"{name}_term") for name, part in system.parts.items()}
    for part in system.parts.values():
        # The visits' effects on height alone can be drawn again from the rest, when needed.
        if solve or model.group or not part.regression.is_pointwise_by_group:
            variables |= part.effect_variables()
    return YieldFit(
        model=model,
        run=run,
        posterior=xr.Dataset(variables),
        classical=classical,
        sample_stats=system.statistics,
        prior_influence=system.prior_influence(),
    )


def check_prior_rows(model: YieldDescription, regressions: Regressions) -> None:
    """Refuse a prior on a row that these regressions lack."""
    unfitted = {*equation_terms(model.method), "volume"} - regressions.keys()
    for row in prior_rows(model.priors):
        if str(row).partition("[")[0] in unfitted:
            raise DataError(
                f"There is a prior on {row}, but these tables cannot fit that equation."
            )
    each = [regression.parameters for regression in regressions.values()]
    check_priors(model.priors, Parameters.joined(each), general=True)
