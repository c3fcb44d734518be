"""Score a yield model on plots that it has not seen."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayesmens.errors import DataError, DataWarning, quiet
from bayesmens.inference.display import Displayed
from bayesmens.inference.influence import warn_of_conflict
from bayesmens.inference.prediction import PredictOptions
from bayesmens.inference.quantities import flat_draws
from bayesmens.inference.run import Run
from bayesmens.inference.tasks import run_tasks
from bayesmens.stands.data import Plots
from bayesmens.stands.description import SIZES, YieldDescription
from bayesmens.stands.fit import YieldFit
from bayesmens.stands.prediction import StandPrediction
from bayesmens.stands.sampling import fit_plots
from bayesmens.stands.system import build_regressions
from bayesmens.tables.options import whole_number
from bayesmens.tables.table import Array


@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation(Displayed):
    """Held-out scores.

    Basal area, D93, Dmin and volume are predicted from a plot's age, dominant height and stems;
    stems, from its age and planted stems. The observed volume is the sum of the trees' own if they
    all have one, else of the volume equation's if they all have heights; else it is not scored.

    Attributes
    ----------
    held_out
        By plot and quantity: what was ``observed``, the predictive mean (``estimate``), the
        ``classical`` chain's value, the CRPS, and whether each central interval covered.
    """

    held_out: pd.DataFrame
    seed: int

    @property
    def table(self) -> pd.DataFrame:
        """By quantity: bias (predicted less observed), RMSE, CRPS and coverage."""
        rows = self.held_out
        errors = rows[["estimate", "classical"]].sub(rows["observed"], axis=0)

        def mean(values: pd.Series) -> pd.Series:
            return values.groupby("quantity", sort=False).mean()

        return pd.DataFrame(
            {
                "plots": rows.groupby("quantity", sort=False).size(),
                "observed": mean(rows["observed"]),
                "bias": mean(errors["estimate"]),
                "rmse": np.sqrt(mean(errors["estimate"] ** 2)),
                "crps": mean(rows["crps"]),
                "coverage_50": mean(rows["covered_50"]),
                "coverage_95": mean(rows["covered_95"]),
                "classical_bias": mean(errors["classical"]),
                "classical_rmse": np.sqrt(mean(errors["classical"] ** 2)),
            }
        )

    def heading(self) -> list[str]:
        return [f"Cross-validation, seed {self.seed}"]

    def printed_table(self) -> pd.DataFrame:
        return self.table


def cross_validate(
    model: YieldDescription,
    plots: Plots,
    labels: Array,
    folds: int,
    run: Run,
    client: Any,
) -> CrossValidation:
    """Hold out each fold of the groups that ``labels`` make."""

    build_regressions(model, plots)  # what is wrong with the whole table is said once, here
    task = partial(_score_fold, model, plots, assign_folds(labels, folds, run), run)
    scores = run_tasks(task, range(folds), message="Cross-validating", client=client)
    return CrossValidation(pd.concat(scores), run.seed)


def assign_folds(labels: Array, folds: int, run: Run) -> Array:
    """Each row's fold. The groups are dealt out at random."""
    codes, groups = pd.factorize(labels)
    if whole_number("folds", folds, at_least=2) > len(groups):
        raise DataError(f"{folds} folds need as many groups, and there are {len(groups)}.")
    return run.rng("folds").permutation(len(groups))[codes] % folds


def predict_plots(fit: YieldFit, plots: Plots, given: tuple[str, ...]) -> StandPrediction:
    """The prediction for plots, from their age and the ``given`` variables alone."""
    names = ("dominant_height", "site_index", "stems", "planted", "area", "index_age")
    inputs = {name: np.full(len(plots.labels), np.nan) for name in names}
    inputs |= {name: plots.stand[name] for name in ("age", *given)}
    return fit.predict_checked(
        inputs, pd.RangeIndex(len(plots.labels)), PredictOptions("new", fit.run.seed)
    )


def observed_volume(fit: YieldFit, plots: Plots) -> Array:
    """Each plot's volume per unit area, or NaN."""
    measured = plots.per_area(plots.trees["volume"])
    if fit.classical.volume is None or not len(plots.trees["dbh"]):
        return np.full(len(plots.labels), np.nan)
    curves = fit.model.volume.curves(fit.model.units).resized(100) if fit.model.volume else None
    curves = curves or fit.classical.volume.point_curve(fit.model.units, with_scatter=True)
    trees = {name: plots.trees[name][:, None] for name in curves.form.predictors}
    return np.where(np.isnan(measured), plots.per_area(curves.mean(trees).mean(axis=1)), measured)


def _score_fold(
    model: YieldDescription, plots: Plots, fold_of: Array, run: Run, fold: int
) -> pd.DataFrame:
    with quiet(DataWarning):
        fit = fit_plots(model, run.part("fold", fold), plots.subset(fold_of != fold))
    warn_of_conflict(fit.prior_influence, model.prior_on)
    scores = []
    for equation, given, scored in (
        ("survival", ("planted", "dominant_height"), ("stems",)),
        ("basal_area", ("stems", "dominant_height"), (*SIZES, "volume")),
    ):
        needed = given if "basal_area" in fit.classical.equations else given[:1]
        usable = (fold_of == fold) & np.isfinite([plots.stand[name] for name in needed]).all(axis=0)
        if equation not in fit.classical.equations or not usable.any():
            continue
        held_out = plots.subset(usable)
        prediction = predict_plots(fit, held_out, needed)
        observed = {**held_out.stand, "volume": observed_volume(fit, held_out)}
        scores += [
            _scores(prediction, name, observed[name], held_out.labels)
            for name in scored
            if name in prediction.draws
        ]
    if not scores:
        raise DataError("There is nothing to score: neither survival nor basal area can be fitted.")
    return pd.concat(scores)


def _scores(prediction: StandPrediction, name: str, observed: Array, labels: Array) -> pd.DataFrame:
    draws = np.sort(flat_draws(prediction.draws[name]), axis=0)
    # CRPS = E|X − y| − E|X − X'| / 2, the second from the order statistics.
    ranks = (2 * np.arange(len(draws)) + 1 - len(draws)) / len(draws) ** 2
    assert prediction.classical is not None
    columns = {
        "observed": observed,
        "estimate": draws.mean(axis=0),
        "classical": prediction.classical.estimates["estimate"]
        .xs(name, level="quantity")
        .to_numpy(),
        "crps": np.abs(draws - observed).mean(axis=0) - ranks @ draws,
    }
    for percent in (50, 95):
        lower, upper = np.quantile(draws, [0.5 - percent / 200, 0.5 + percent / 200], axis=0)
        columns[f"covered_{percent}"] = (lower <= observed) & (observed <= upper)
    index = pd.MultiIndex.from_product([labels, [name]], names=["plot", "quantity"])
    return pd.DataFrame(columns, index)[np.isfinite(observed)]
