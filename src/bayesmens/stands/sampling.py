"""Sample a yield model's equations."""

from collections.abc import Collection

import xarray as xr

from bayesmens.errors import DataError
from bayesmens.inference.linear.posterior import sample_system
from bayesmens.inference.run import Run
from bayesmens.stands.bmom.fit import fit_bmom
from bayesmens.stands.classical import fit_classical
from bayesmens.stands.data import Plots
from bayesmens.stands.description import YieldDescription
from bayesmens.stands.fit import YieldFit
from bayesmens.stands.system import all_regressions, build_regressions


def fit_plots(
    model: YieldDescription, run: Run, plots: Plots, only: Collection[str] | None = None
) -> YieldFit:
    """The fit by the model's method, of all the equations or ``only`` some."""
    if model.method == "bmom":
        return fit_bmom(model, run, plots)
    stand_equations = build_regressions(model, plots, only)
    regressions = all_regressions(model, plots, stand_equations)
    for name in model.priors:
        if name.partition("[")[0] not in regressions:
            raise DataError(
                f"There is a prior on {name}, but these tables cannot fit that equation."
            )
    classical = fit_classical(model, plots, stand_equations)
    # Its own streams: a volume equation fitted with the same seed must stay independent of these.
    system = sample_system(regressions, run.part("stands"))
    return YieldFit(
        model=model,
        run=run,
        posterior=xr.Dataset(
            {name: part.vector(f"{name}_term") for name, part in system.parts.items()}
        ),
        classical=classical,
        sample_stats=system.statistics,
        prior_influence=system.prior_influence(),
    )
