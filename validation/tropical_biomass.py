"""The pantropical harvest data: the published coefficient, and intervals for unseen sites."""

import numpy as np
import pandas as pd

import bayesmens as bm
from bayesmens.equations import Form, Term
from bayesmens.errors import quiet
from bayesmens.inference.cross_validation import CrossValidation
from validation.study import Study, main

COLUMNS = {
    "site": "Locality",
    "dbh": "Trunk.diameter..cm.",
    "height": "Total.height..m.",
    "density": "Wood.specific.gravity",
    "biomass": "Dry.total.AGB..kg.",
}
PERCENTS = (50, 80, 95)
SIZE = Term({"density": 1, "dbh": 2, "height": 1}, log=True)
FORMS = {
    "proportional": Form([], transform="log", offset=SIZE),
    "free exponent": Form([SIZE], transform="log"),
}


def run(study: Study) -> None:
    trees = study.data("chave_harvest")[list(COLUMNS.values())].set_axis(list(COLUMNS), axis=1)
    trees = trees.dropna().query("dbh >= 5")
    with quiet(bm.DataWarning):  # one tree is only 1.2 m tall
        rows = bm.TreeEquation(FORMS["proportional"], response="biomass").classical(trees).summary()
    coefficient = np.exp(rows.loc["b0", "estimate"] + rows.loc["sigma", "estimate"] ** 2 / 2)
    study.say(
        f"{len(trees):,} trees at {trees['site'].nunique()} sites give "
        f"AGB = {coefficient:.4f} ρD²H."
    )
    study.check(round(coefficient, 4) == 0.0559, "the coefficient is the published 0.0559")

    folds, results = study.repeats(10, 3), {}
    for name in list(FORMS)[: study.repeats(2, 1)]:
        for group in ("site", None):
            model = bm.TreeEquation(FORMS[name], response="biomass", group=group)
            with quiet(bm.DataWarning):
                scores = model.cross_validate(trees, by="site", folds=folds, seed=1)
            row = results[name, "by site" if group else "none"] = coverage(scores, trees["site"])
            if group:
                study.check(row["totals 95"] >= 0.88, f"{name}: 95% covers 88% of the totals")
                gaps = [abs(row[f"trees {p}"] - p / 100) / row[f"SE {p}"] for p in PERCENTS]
                study.check(max(gaps) <= 2, f"{name}: single trees are within two standard errors")
    study.say(f"Coverage with whole sites held out, in {folds} folds:")
    table = pd.DataFrame.from_dict(results, orient="index").rename_axis(["form", "pooling"])
    study.table(table.round(3))


def coverage(scores: CrossValidation, sites: pd.Series) -> dict[str, float]:
    """Of totals and of trees. A site's trees stand or fall together, so the SE is over sites."""
    trees, row = scores.held_out.droplevel("quantity"), {}
    for percent in PERCENTS:
        row[f"totals {percent}"] = scores.held_out_totals[f"covered_{percent}"].mean()
    for percent in PERCENTS:
        covered = trees[f"covered_{percent}"]
        by_site = (covered - covered.mean()).groupby(sites).sum()
        row[f"trees {percent}"] = covered.mean()
        row[f"SE {percent}"] = by_site.std() * np.sqrt(len(by_site)) / len(covered)
    return row


if __name__ == "__main__":
    main(run)
