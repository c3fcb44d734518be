"""The pantropical harvest data: the published coefficient, and intervals for unseen sites."""

import warnings

import numpy as np
import pandas as pd

import bayesmens as bm
from bayesmens.equations import Form, Term
from bayesmens.inference.cross_validation import assign_folds
from bayesmens.inference.run import Run
from validation.study import Study, main

COLUMNS = {
    "site": "Locality",
    "dbh": "Trunk.diameter..cm.",
    "height": "Total.height..m.",
    "density": "Wood.specific.gravity",
    "biomass": "Dry.total.AGB..kg.",
}
SIZE = Term({"density": 1, "dbh": 2, "height": 1}, log=True)
FORMS = {
    "proportional": Form([], transform="log", offset=SIZE),
    "free exponent": Form([SIZE], transform="log"),
}


def run(study: Study) -> None:
    trees = study.data("chave_harvest")[list(COLUMNS.values())].set_axis(list(COLUMNS), axis=1)
    trees = trees.dropna().query("dbh >= 5")
    rows = bm.TreeEquation(FORMS["proportional"], response="biomass").classical(trees).summary()
    coefficient = np.exp(rows.loc["b0", "estimate"] + rows.loc["sigma", "estimate"] ** 2 / 2)
    study.say(
        f"{len(trees):,} trees at {trees['site'].nunique()} sites give "
        f"AGB = {coefficient:.4f} ρD²H. "
        "Coverage of trees, with whole sites held out in five folds:"
    )
    study.check(round(coefficient, 4) == 0.0559, "the coefficient is the published 0.0559")

    fold_of, results = assign_folds(trees["site"].to_numpy(), 5, Run("exact", 1, 1, 1)), {}
    for name in list(FORMS)[: study.repeats(2, 1)]:
        for group in ("site", None):
            model, covered, divergences = (
                bm.TreeEquation(FORMS[name], response="biomass", group=group),
                [],
                0,
            )
            for fold in range(5):
                fit, held_out = model.fit(trees[fold_of != fold], seed=fold), trees[fold_of == fold]
                divergences += int(fit.sample_stats["diverging"].sum())
                with warnings.catch_warnings(
                    action="ignore", category=bm.DataWarning
                ):  # larger trees
                    limits = fit.predict(held_out, seed=fold).summary().droplevel("quantity")
                covered.append(held_out["biomass"].between(limits["lower"], limits["upper"]))
            coverage = pd.concat(covered).mean()
            results[name, "by site" if group else "none"] = {
                "95% covers": coverage,
                "divergences": divergences,
            }
            if group:
                study.check(
                    0.92 <= coverage <= 0.98 and not divergences, f"{name}: 92–98%, no divergences"
                )
    study.table(pd.DataFrame.from_dict(results, orient="index").rename_axis(["form", "pooling"]))


if __name__ == "__main__":
    main(run)
