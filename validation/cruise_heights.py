"""Whether a slope for each plot improves a cruise's heights, on real trees that were held out."""

from functools import partial

import numpy as np
import pandas as pd

import bayesmens as bm
from bayesmens.cruise.compilation import Compilation
from bayesmens.inference.run import Run, stream
from validation.study import Study, main

SETS = {
    "finnish_pine_trees": {},
    "radiata_trees": {},
    "black_pine_trees": {},
    "eucalyptus_cruise": {"PLOT": "plot", "DBH": "dbh", "TH": "height"},
    "rhode_island_trees": {"PLT_CN": "plot", "DIA": "dbh", "HT": "height"},
}
MODELS = {"level": {"height[plot_slope_sd]": bm.InverseGamma(1e4, 1e-6)}, "level and slope": {}}
HEIGHTS_IN_A_PLOT = 6


def scores(draws: np.ndarray, truth: np.ndarray) -> tuple[np.ndarray, float]:
    """Each row's CRPS, and the percentage inside their 95% intervals."""
    spread = np.abs(draws - np.roll(draws, draws.shape[1] // 2, axis=1)).mean(axis=1)
    crps = np.abs(draws - truth[:, None]).mean(axis=1) - spread / 2
    return crps, 100 * np.mean(np.abs((draws < truth[:, None]).mean(axis=1) - 0.5) < 0.475)


def trial(trees: pd.DataFrame, priors: dict, index: int) -> dict[str, float]:
    order = pd.Series(stream(index, "heights").random(len(trees))).groupby(trees["plot"]).rank()
    hidden = np.flatnonzero(order > HEIGHTS_IN_A_PLOT)
    cruise = bm.Cruise(bm.equations.form_factor(0.5), priors=priors)
    known = trees.assign(area=1.0, height=trees["height"].where(order <= HEIGHTS_IN_A_PLOT))
    model = Compilation.of(cruise, *cruise.open_tables(known)).height_model
    variables = model.sample(Run("gibbs", 400, 1, index, tune=50)).variables()
    draws = {name: values.to_numpy().ravel() for name, values in variables.items()}
    drawn, held = model.simulator(draws, stream(index, "drawn"))(hidden), trees.iloc[hidden]
    crps, covered = scores(drawn, held["height"].to_numpy())
    cylinders = pd.DataFrame(np.column_stack([held["height"], drawn])).mul(
        held["dbh"].to_numpy() ** 2, axis=0
    )
    sums = cylinders.groupby(held["plot"].to_numpy()).sum().to_numpy()
    plot_crps, plots_covered = scores(sums[:, 1:], sums[:, 0])
    return {
        "CRPS of a height, %": 100 * crps.mean() / held["height"].mean(),
        "heights covered, %": covered,
        "CRPS of a plot's volume, %": 100 * np.mean(plot_crps / sums[:, 0]),
        "plots covered, %": plots_covered,
    }


def run(study: Study) -> None:
    rows = {}
    for name, columns in SETS.items():
        trees = study.data(name).rename(columns=columns)[["plot", "dbh", "height"]]
        trees = trees[trees["height"] > 0].reset_index(drop=True)
        for model, priors in MODELS.items():
            found = study.map(partial(trial, trees, priors), range(study.repeats(4, 1)))
            rows[name, model] = pd.DataFrame(found).mean().round(2)
    table = pd.DataFrame(rows).T.rename_axis(["trees", "each plot has its own"])
    study.table(table)
    crps = table["CRPS of a height, %"].unstack().mean()
    study.check(crps["level and slope"] < crps["level"], "the plots' slopes score better")


if __name__ == "__main__":
    main(run)
