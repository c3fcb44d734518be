"""Crop surveys: NUTS on the filbert blocks, and how often intervals cover fixed true values."""

from functools import partial

import numpy as np
import pandas as pd

import bayesmens as bm
from bayesmens.inference.run import Run, stream
from validation.study import Study, main

LEVELS = ["block", "tree", "primary"]
MEAN = 1500.0
# Blocks, the share of limbs that are kept, and the true components.
SCENARIOS = {
    "the report's 6 blocks and components": (6, 1.0, [710_335, 115_467, 110_256, 923_821]),
    "30 blocks, unbalanced, equal components": (30, 0.75, [400_000] * 4),
}


def simulated_limbs(scenario, index):
    (blocks, kept, components), rng = SCENARIOS[scenario], stream(index, scenario)
    shape = (blocks, 3, 2, 2)
    y = MEAN + sum(
        rng.normal(0, variance**0.5, shape[: k + 1] + (1,) * (3 - k))
        for k, variance in enumerate(components)
    )
    table = pd.DataFrame(np.indices(shape).reshape(4, -1).T[:, :3], columns=LEVELS)
    return table.assign(y=y.ravel())[rng.random(y.size) < kept]


def covers(summary, truth):
    return ((summary["lower"] <= truth) & (truth <= summary["upper"])).to_numpy()


def nested_trial(scenario, index):
    table, truth = simulated_limbs(scenario, index), [MEAN, *SCENARIOS[scenario][2]]
    fit = bm.NestedSurvey("y", LEVELS).sample(Run("gibbs", 600, 1, index, 50), table)
    summary = fit.summary()
    narrowed = summary[["lower", "upper"]].add(summary["median"], axis=0) / 2
    return {
        "posterior": covers(summary, truth),
        "classical": covers(fit.classical.summary(), truth),
        "half-width (wrong)": covers(narrowed, truth),
        "negative": bool(fit.classical.negative),
        "least": float(fit.posterior["variance"].min()),
    }


def double_sampling_trial(index):
    """Crop follows size about the block's true mean size, as neither estimator quite assumes."""
    rng, shape = stream(index, "double sampling"), (12, 12)
    sizes, levels = rng.normal(75, 12, (12, 1)), rng.normal(MEAN, 340, (12, 1))
    x = np.sort(rng.normal(sizes, 18, shape), axis=1)
    y = np.full(shape, np.nan)
    counted = slice(rng.integers(4), None, 4)  # systematically by size, as in the report
    y[:, counted] = rng.normal(levels + 15 * (x - sizes), 300)[:, counted]
    table = {"block": np.indices(shape)[0].ravel(), "x": x.ravel(), "y": y.ravel()}
    fit = bm.nested.DoubleSampling("y", "x", "block").sample(Run("gibbs", 600, 1, index, 50), table)
    rows, truth = ["mean", "slope", "mean[0]"], [MEAN, 15, levels[0, 0]]
    return {
        "posterior": covers(fit.summary().loc[rows], truth),
        "classical": covers(fit.classical.summary().loc[rows], truth),
    }


def recommended_trial(index):
    """Twelve trees measured in a block, three counted, and on each one primary of five."""
    rng, shape = stream(index, "recommended"), (12, 12, 5)
    sizes, levels = rng.normal(15, 2, (12, 1, 1)), rng.normal(MEAN / 5, 60, (12, 1, 1))
    x = sizes * rng.gamma(25, 1 / 25, (12, 12, 1)) * rng.gamma(6, 1 / 6, shape)
    y = np.maximum(rng.normal(levels + 12 * (x - sizes), 60), 0)
    block, tree = np.indices(shape[:2]).reshape(2, -1)
    trees = pd.DataFrame({"block": block, "tree": tree, "area": x.sum(axis=2).ravel()})
    limbs = trees.assign(size=x[..., 0].ravel(), y=y[..., 0].ravel(), primaries=5).query("tree < 3")
    totals = bm.nested.tree_totals(
        trees,
        limbs,
        "y",
        ["block", "tree"],
        available={"tree": "primaries"},
        size="size",
        total_size="area",
    )
    model, direct = (bm.nested.DoubleSampling(name, "area", "block") for name in ("y", "direct_y"))
    fit = model.sample(Run("gibbs", 600, 1, index, 50), totals)
    rows, truth = ["mean", "mean[0]"], [MEAN, 5 * levels[0, 0, 0]]
    return {
        "posterior": covers(fit.summary().loc[rows], truth),
        "classical": covers(fit.classical.summary().loc[rows], truth),
        "errors": [
            result.summary().loc["mean[0]", "estimate"] - truth[1]
            for result in (fit.classical, direct.classical(totals))
        ],
    }


def undercount_trial(index):
    """A survey as large as the report's 327 blocks, whose error is less than the ratio's."""
    rng, run = stream(index, "undercount"), Run("gibbs", 600, 1, index, 50)
    y = MEAN / 1.155 + rng.normal(0, 340, (327, 1)) + rng.normal(0, 470, (327, 3))
    trees = {"block": np.repeat(range(327), 3), "y": y.ravel()}
    counted = rng.integers(30, 150, 12)
    limbs = {"counted": counted, "stripped": rng.normal(1.155 * counted, 1.1 * counted**0.5)}
    survey = bm.NestedSurvey("y", ["block"]).sample(run, trees)
    ratio = bm.nested.Undercount("counted", "stripped").sample(run, limbs)
    fixed = survey.summary().loc[["mean"]] * ratio.classical.estimates.loc["ratio", "estimate"]
    return {
        "posterior": covers(ratio.correct(survey).summary(), MEAN),
        "classical": covers(ratio.classical.correct(survey.classical).summary(), MEAN),
        "ratio taken as known (wrong)": covers(fixed, MEAN),
    }


def coverage(trials, name, rows):
    columns = [key for key, value in trials[0].items() if isinstance(value, np.ndarray)]
    index = pd.MultiIndex.from_product([[name], rows], names=["simulation", "quantity"])
    return pd.DataFrame({key: np.mean([t[key] for t in trials], axis=0) for key in columns}, index)


def divergences(study: Study) -> None:
    trees, seeds = bm.datasets.load("filbert_trees"), range(study.repeats(5, 1))
    fits = [
        bm.NestedSurvey(response, ["block"]).fit(trees, seed=seed)
        for response in ("revised_clusters", "expanded_clusters")
        for seed in seeds
    ]
    count = sum(int(fit.sample_stats["diverging"].sum()) for fit in fits)
    worst = max(fit.diagnostics()["r_hat"].max() for fit in fits)
    study.say(
        f"The six filbert blocks by NUTS, both responses, {len(fits)} default fits: {count} "
        f"divergences, and a largest R-hat of {worst:.3f}."
    )
    study.check(count == 0, "the filbert blocks fit without divergences")


def run(study: Study) -> None:
    divergences(study)
    count, tables = study.repeats(600, 30), []
    error = np.sqrt(0.95 * 0.05 / count)
    rows = ["mean", *(f"variance[{level}]" for level in [*LEVELS, "residual"])]
    for scenario in SCENARIOS:
        trials = study.map(partial(nested_trial, scenario), range(count))
        tables.append(coverage(trials, scenario, rows))
        negative = [trial for trial in trials if trial["negative"]]
        study.say(
            f"With {scenario}, the ANOVA has a negative component in {len(negative)} of {count} "
            f"surveys, and the posterior in {sum(trial['least'] <= 0 for trial in trials)}."
        )
    study.check(
        (abs(tables[1]["posterior"] - 0.95) < 4 * error).all(),
        "with 30 blocks the posterior intervals cover 95%",
    )
    trials = study.map(double_sampling_trial, range(count))
    tables.append(coverage(trials, "double sampling", ["mean", "slope", "a block's mean"]))
    trials = study.map(recommended_trial, range(count))
    tables.append(coverage(trials, "adjusted for limb size", ["mean", "a block's mean"]))
    adjusted, direct = np.sqrt(np.mean([np.square(t["errors"]) for t in trials], axis=0))
    study.say(
        "Adjusting the trees for limb size, before double sampling, takes the root mean square "
        f"error of a block's classical mean from {direct:.0f} to {adjusted:.0f} clusters."
    )
    trials = study.map(undercount_trial, range(count))
    tables.append(coverage(trials, "undercount from 12 limbs", ["corrected mean"]))

    table = pd.concat(tables)
    table["wrong"] = table.pop("half-width (wrong)").fillna(
        table.pop("ratio taken as known (wrong)")
    )
    study.say(
        f"Coverage of 95% intervals under the default priors, in {count} simulated surveys each "
        f'(standard error {error:.3f}). "Wrong" is the posterior interval at half its width, or '
        "for the undercount one that takes the ratio as known."
    )
    study.table(table.round(3))
    floor = 0.95 - 4 * error
    study.check((table[["posterior", "classical"]] > floor).all(axis=None), "no interval is short")
    study.check(table["wrong"].min() < floor, "a wrong interval is caught")


if __name__ == "__main__":
    main(run)
