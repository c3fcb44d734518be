"""A yield model fitted by the method of moments."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NoReturn

import numpy as np
import xarray as xr

from bayesmens.errors import DataError
from bayesmens.inference.codec import stored
from bayesmens.inference.diagnostics import warn_of_problems
from bayesmens.inference.linear import Regression, RegressionDraws
from bayesmens.inference.linear.posterior import RegressionPosterior
from bayesmens.inference.prediction import DEFAULT_CHUNK_ROWS, PredictionTarget, PredictOptions
from bayesmens.inference.run import Run
from bayesmens.inference.tasks import run_tasks
from bayesmens.stands.bmom.density import stand_density
from bayesmens.stands.bmom.prediction import BmomPrediction, SampledStands, sample_stand
from bayesmens.stands.checks import warn_of_volume_equation
from bayesmens.stands.classical import fit_classical
from bayesmens.stands.data import Plots
from bayesmens.stands.description import SIZES, YieldDescription
from bayesmens.stands.fit import YieldFit
from bayesmens.stands.inputs import Given, Stands
from bayesmens.stands.system import all_regressions
from bayesmens.tables.options import whole_number
from bayesmens.tables.table import TableLike


@stored("bmom_fit")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class BmomFit(YieldFit):
    """The least-squares statistics of ``method="bmom"``, and the sampler that `predict` will run.

    ``posterior`` has independent draws of the method's own densities for the coefficients: σ² is
    exponential with mean s², and β is N(β̂, σ²(X'X)⁻¹). Predictions do not use them.
    """

    def predict(
        self,
        stands: TableLike,
        *,
        given: Given = (),
        target: PredictionTarget = "new",
        seed: int | None = None,
        client: Any = None,
        chunk_size: int = DEFAULT_CHUNK_ROWS,
        thin: int | None = None,
    ) -> BmomPrediction:
        """Run the fit's sampler for each stand, and total each draw's trees.

        Parameters
        ----------
        thin
            Under Gibbs, keep one sweep in this many. By default Raftery–Lewis chooses.
        client, chunk_size
            A ``distributed.Client`` to work on. Each stand is one task, whatever the chunk size.
        """
        if target != "new":
            _refuse(f"target={target!r}")
        thin = thin if thin is None else whole_number("thin", thin, at_least=1)
        options = PredictOptions.of(target, seed, client, chunk_size)
        classical = self.classical
        checked = classical.read_stands(stands, given)
        warn_of_volume_equation(classical.simulation(checked), classical.volume, checked.rows)
        prediction = self.predict_checked(checked, options, thin)
        warn_of_problems(prediction.problems())
        return self._labelled(prediction, checked)

    def curve(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Refused: each age would be sampled alone."""
        _refuse("yield curve")

    def variance_shares(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Refused: there are no shared parameter draws to hold still."""
        _refuse("variance shares")

    def loo(self) -> NoReturn:
        """Refused: there is no likelihood. ``classical.press`` has the paper's own criterion."""
        _refuse("LOO")

    def predict_checked(
        self, stands: Stands, options: PredictOptions, thin: int | None = None
    ) -> BmomPrediction:
        inputs, rows = stands.inputs, stands.rows
        for row in range(len(rows)):
            stand_density(self.classical, inputs, row)  # refuses a stand before any is sampled
        run = replace(self.run, seed=options.seed)
        task = partial(sample_stand, self.classical, inputs, run, thin)
        each = run_tasks(task, range(len(rows)), message="Sampling stands", client=options.client)
        sampled = SampledStands(self.classical.chain(), list(each))
        return BmomPrediction(
            rows=rows,
            options=replace(options, client=None),  # the draws are all here by now
            simulate=sampled,
            source=sampled,
            shape=self.run.shape,
            quantities=self.classical.simulation(stands).quantities,
            additive=(),
            estimate_classically=partial(self.classical.predict_checked, stands),
        )

    @property
    def can_replicate(self) -> bool:
        return False

    def _parts(self) -> NoReturn:
        _refuse("simulated data")

    def _free_variables(self) -> dict[str, xr.DataArray]:
        return {}

    def _arviz_groups(self) -> dict[str, xr.Dataset]:
        return {}

    def _datatree_groups(self) -> dict[str, xr.Dataset]:
        return {}

    def heading(self) -> list[str]:
        run = self.run
        settings = f"{run.sampler}, {run.chains} chains of {run.draws} draws"
        return [*self.model.heading(), f"Predictions will be sampled by {settings}"]


def fit_bmom(
    model: YieldDescription, run: Run, plots: Plots, system: Mapping[str, Regression]
) -> BmomFit:
    """Least squares, and the densities that its moments imply."""
    if missing := [name for name in SIZES if name not in system]:
        raise DataError(f"method='bmom' needs trees, or the plots' {', '.join(missing)}.")
    variables = {}
    for name, regression in all_regressions(model, plots, system).items():
        fit = regression.least_squares
        rng = run.rng("moments", name)
        sigma = np.sqrt(rng.exponential(fit.variance, run.shape))
        noise = rng.standard_normal((*run.shape, len(fit.terms))) @ fit.inverse_root.T
        draws = RegressionDraws(fit.coefficients + sigma[..., None] * noise, sigma)
        variables[name] = RegressionPosterior(regression, draws).vector(f"{name}_term")
    return BmomFit(
        model=model,
        run=run,
        posterior=xr.Dataset(variables),
        classical=fit_classical(model, plots, system),
    )


def _refuse(what: str) -> NoReturn:
    raise DataError(
        f"method='bmom' predicts one new stand at a time, with no likelihood, so it has "
        f"no {what}. Use method='likelihood'."
    )
