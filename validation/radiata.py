"""Both yield methods and the deterministic chain on held-out sites of radiata pine."""

import warnings

import numpy as np
import pandas as pd

import bayesmens as bm
from bayesmens.inference.cross_validation import assign_folds
from bayesmens.inference.run import Run
from bayesmens.stands.cross_validation import predict_plots
from bayesmens.stands.data import read_plots
from bayesmens.stands.sampling import fit_plots
from bayesmens.stands.simulation import Simulation
from validation.study import Study, main

LIMIT = 7.5
EDGES = np.arange(12.5, 60, 5)
SEED = 1


def pine_volume(study: Study):
    pines = study.data("finnish_volume").query("species == 'pine'")
    return bm.TreeEquation("schumacher_hall").fit(pines, sampler="exact", seed=SEED)


def run(study: Study) -> None:
    plots, trees, volume = (
        study.data("radiata_plots"),
        study.data("radiata_trees"),
        pine_volume(study),
    )
    draws = study.repeats(500, 250)
    samplers = {"likelihood": "gibbs" if study.quick else "nuts", "bmom": "exact"}
    models = {name: bm.YieldModel(volume, method=name, min_dbh=LIMIT) for name in samplers}
    results = {
        name: model.cross_validate(
            plots,
            trees,
            by="site",
            sampler=samplers[name],
            draws=draws,
            seed=SEED,
            client=study.client,
        )
        for name, model in models.items()
    }
    columns = ["observed", "bias", "rmse", "crps", "coverage_50", "coverage_95"]
    tables = {name: result.table[columns] for name, result in results.items()}
    default, rows = results["likelihood"].table, results["likelihood"].held_out
    tables["least squares"] = pd.DataFrame(
        {
            "observed": default["observed"],
            "bias": default["classical_bias"],
            "rmse": default["classical_rmse"],
            # The CRPS of a point prediction is its absolute error.
            "crps": (rows["classical"] - rows["observed"]).abs().groupby("quantity").mean(),
        }
    )
    table = pd.concat(tables, names=["method"]).swaplevel().loc[default.index]
    study.say(f"{len(plots)} visits to {plots['site'].nunique()} sites, in five folds by site.")
    study.table(table)

    errors = _stand_table_errors(models, plots, trees)
    study.say(
        "Error of the stand table: the sum over 5 cm classes of |predicted − counted| stems, "
        "as a share of the plot's stems, averaged over the held-out plots."
    )
    study.table(errors.to_frame("error"))
    for name, row in default.iterrows():
        study.check(0.9 <= row["coverage_95"] <= 0.995, f"95% intervals for {name} cover 90–99.5%")
        study.check(0.4 <= row["coverage_50"] <= 0.6, f"50% intervals for {name} cover 40–60%")


def _stand_table_errors(models: dict, plots: pd.DataFrame, trees: pd.DataFrame) -> pd.Series:
    checked = read_plots(models["likelihood"], *models["likelihood"].open_tables(plots, trees))
    settings = Run("gibbs", 200, 1, SEED, tune=50)
    fold_of, errors = assign_folds(plots["site"].to_numpy(), 5, settings), {}
    for fold in range(5):
        held_out = checked.subset(fold_of == fold)
        classes = np.digitize(held_out.trees["dbh"], EDGES)
        counted = np.array([held_out.per_area(classes == k) for k in range(len(EDGES) + 1)]).T
        predicted = {}
        for name, model in models.items():
            run = Run("exact", 200, 1, SEED) if name == "bmom" else settings
            with warnings.catch_warnings(action="ignore", category=bm.DataWarning):
                fit = fit_plots(model, run, checked.subset(fold_of != fold))
            prediction = predict_plots(fit, held_out, ("stems", "dominant_height"))
            predicted[name] = prediction.stand_table(EDGES).draws["stems"].mean(["chain", "draw"])
            if name == "likelihood":
                chain = Simulation(fit.classical.chain(), "median", inputs=prediction.source.inputs)
                table = chain.by_class(np.r_[0, EDGES, np.inf], slice(None), run.rng())
                predicted["least squares"] = table["stems"][..., 0].T
        for name, stems in predicted.items():
            shares = np.abs(np.asarray(stems) - counted).sum(axis=1) / counted.sum(axis=1)
            errors.setdefault(name, []).extend(shares)
    return pd.DataFrame(errors).mean().rename_axis("method")


if __name__ == "__main__":
    main(run)
