"""Score a yield model on plots that it has not seen."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayesmens.errors import DataError
from bayesmens.inference.cross_validation import HeldOut, held_out_rows
from bayesmens.inference.influence import warn_of_conflict
from bayesmens.inference.prediction import PredictOptions
from bayesmens.inference.run import Run
from bayesmens.stands.data import Plots
from bayesmens.stands.description import SIZES, YieldDescription
from bayesmens.stands.fit import YieldFit
from bayesmens.stands.inputs import Stands
from bayesmens.stands.prediction import StandPrediction
from bayesmens.stands.sampling import fit_plots
from bayesmens.tables.table import Array
from bayesmens.taper.assortments import Assortments

# An equation, what a plot is predicted from, and what is then scored.
_STEPS = (
    ("survival", ("planted", "dominant_height"), ("stems",)),
    ("basal_area", ("stems", "dominant_height"), (*SIZES, "volume")),
)


def predict_fold(
    model: YieldDescription, plots: Plots, groups: Array, is_held_out: Array, run: Run
) -> Iterator[HeldOut]:
    """Fit the plots that are not held out, and predict those that are."""
    fit = fit_plots(model, run, plots.subset(~is_held_out))
    warn_of_conflict(fit.prior_influence, model.prior_on)
    fitted = fit.classical.fitted
    if not {"survival", "basal_area"} & {*fitted}:
        raise DataError("There is nothing to score: neither survival nor basal area can be fitted.")
    for equation, given, scored in _STEPS:
        needed = given if "basal_area" in fitted else given[:1]
        usable = is_held_out & np.isfinite([plots.stand[name] for name in needed]).all(axis=0)
        if equation in fitted and usable.any():
            held_out = plots.subset(usable)
            observed = {**held_out.stand, "volume": observed_volume(fit, held_out)}
            yield from held_out_rows(
                predict_plots(fit, held_out, needed),
                {name: observed[name] for name in scored},
                held_out.labels,
                groups[usable],
            )


def predict_plots(fit: YieldFit, plots: Plots, given: tuple[str, ...]) -> StandPrediction:
    """The prediction for plots, from their age, groups, covariates and ``given`` variables."""
    names = ("dominant_height", "site_index", "stems", "planted", "area", "index_age")
    inputs = {name: np.full(len(plots.labels), np.nan) for name in names}
    inputs |= {name: plots.stand[name] for name in ("age", *given)}
    stands = Stands(inputs, pd.RangeIndex(len(plots.labels)), plots.context)
    return fit.predict_checked(stands, PredictOptions("new", fit.run.seed))


def observed_volume(fit: YieldFit, plots: Plots) -> Array:
    """Each plot's volume per unit area, or NaN."""
    if "stand_volume" in fit.classical.fitted:
        return plots.stand["volume"]
    measured = plots.per_area(plots.trees["volume"])
    if isinstance(cut := fit.model.volume, Assortments):
        # Above the stump, as it is predicted, which the trees' own volumes may not be.
        sizes = {name: plots.trees[name][:, None] for name in ("dbh", "height")}
        return plots.per_area(cut.yields(fit.model.units).resized(100).mean(sizes)[0].mean(axis=1))
    if fit.classical.volume is None or not len(plots.trees["dbh"]):
        return measured
    curves = cut.curves(fit.model.units).resized(100) if cut else None
    curves = curves or fit.classical.volume.point_curve(fit.model.units, with_scatter=True)
    trees = {name: plots.trees[name][:, None] for name in curves.form.predictors}
    return np.where(np.isnan(measured), plots.per_area(curves.mean(trees).mean(axis=1)), measured)
