"""The default yield model on Scots pine plots, where most heights are missing."""

import warnings

import numpy as np

import bayesmens as bm
from validation.radiata import pine_volume
from validation.study import Study, main


def run(study: Study) -> None:
    plots, trees = study.data("finnish_pine_plots"), study.data("finnish_pine_trees")
    model, sampler = bm.YieldModel(pine_volume(study)), "gibbs" if study.quick else "nuts"
    fit = model.fit(plots, trees, sampler=sampler, seed=1)
    study.check(not fit.problems(), "the fit converges")
    stands = plots.assign(stems=trees.groupby("plot").size().to_numpy() / plots["area"])
    with warnings.catch_warnings(action="ignore", category=bm.DataWarning):  # tabulated below
        prediction = fit.predict(stands, seed=1)
    volume = prediction.draws["volume"]
    study.check(
        bool((np.isfinite(volume) & (volume > 0)).all()), "every volume is finite and positive"
    )
    ratio = volume.median(["chain", "draw"]).to_numpy() / plots["reported_volume"]
    scales = fit.summary()["estimate"]
    study.say(
        f"{len(plots)} plots and {len(trees):,} trees, of which {trees['height'].count():,} have a "
        f"height. Heights scatter by {scales['height[sigma]']:.3f} within plots and "
        f"{scales['height[plot_sd]']:.3f} between them, on the log scale. "
        "Predicted volume over the "
        f"volume that the source reports has a median of {ratio.median():.2f}. "
        "Shares of draws adjusted:"
    )
    study.table(prediction.adjustments.agg(["mean", "max"]).rename_axis("over the plots"))
    table = model.cross_validate(plots, trees, seed=1, client=study.client).table
    study.say("Held out in five folds:")
    study.table(table[["plots", "observed", "bias", "rmse", "coverage_50", "coverage_95"]])


if __name__ == "__main__":
    main(run)
