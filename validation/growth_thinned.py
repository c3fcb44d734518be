"""Four thinned spruce plots, from their tree lists through 75 years of thinnings."""

import pandas as pd

import bayesmens as bm
from validation.study import Study, main

COLUMNS = {"removed_stems": "stems_gone", "removed_basal_area": "basal_area_gone"}
GIVEN_VISITS = (1, 12)
SHORT = {"folds": 4, "chains": 1, "seed": 1}
SHOWN = ["rows", "observed", "bias", "rmse", "coverage_50", "coverage_95"]


def run(study: Study) -> None:
    plots, trees = (study.data(f"hauersteig_{name}") for name in ("plots", "trees"))
    model = bm.GrowthModel(bm.equations.form_factor(0.48), columns=COLUMNS)
    fit = model.fit(plots, trees, draws=study.repeats(1000, 250), seed=1)
    study.check(not fit.sample_stats["diverging"].any(), "there are no divergences")
    study.check(fit.suspects().empty, "no stated thinning is taken for an unrecorded one")

    own = plots[plots["plot"] == 1]
    first, planned = own[:1], own[1:-1][["age", *COLUMNS.values()]]
    listed = trees.merge(first[["plot", "age"]])
    projected = fit.curve(first, own["age"], thinnings=planned, trees=listed, seed=1).summary()
    measured = fit.predict(own[["plot", "age"]], seed=1).summary()
    table = projected.loc[own["age"].iloc[-1], ["median", "lower", "upper"]]
    table["from all its visits"] = measured.loc[own.index[-1], "median"]
    study.say("Plot 1 at 110, projected by the whole fit from its trees at 35 and its removals:")
    study.table(table.loc[["dominant_height", "stems", "basal_area", "volume", "total_volume"]])
    total = table.loc["total_volume"]
    study.check(
        total["lower"] < total["from all its visits"] < total["upper"], "its total yield is covered"
    )
    if study.quick:
        return
    scores = {
        given: model.cross_validate(plots, trees, visits=given, **SHORT).table[SHOWN]
        for given in GIVEN_VISITS
    }
    study.say("Each plot held out, and projected from its first visit or its first twelve:")
    study.table(pd.concat(scores, names=["visits given"]))


if __name__ == "__main__":
    main(run)
