"""Projections of held-out plots, from the first visit to each later one, on four real sets."""

from functools import partial

import numpy as np
import pandas as pd

import bayesmens as bm
from bayesmens.inference.cross_validation import assign_folds, crps
from bayesmens.inference.run import Run
from validation.growth_sets import COLUMNS, remeasured
from validation.study import Study, main

SIZES = ("dominant_height", "basal_area", "volume")
COVERED = {"covered_50": "50%", "covered_95": "95%"}
MOST_CRPS = 1.05
LEAST_PLOTS_IN_A_TOTAL = 3
SEED, DRAWS = 1, 1000


def held_out(folds: int, draws: int, job: tuple[pd.DataFrame, bool]) -> tuple[pd.DataFrame, ...]:
    """The scores of each later visit beside those of least squares, and of the stands' totals."""
    visits, is_grouped = job
    by, model = "stand" if "stand" in visits else "plot", bm.GrowthModel()
    if is_grouped:
        model = bm.GrowthModel(group="stand")
    found = model.cross_validate(visits, by=by, folds=folds, draws=draws, chains=1, seed=SEED)
    fold_of = assign_folds(visits[by].astype(str).to_numpy(), folds, Run.of(seed=SEED))
    ratio = visits["age"] / visits.groupby("plot")["age"].transform("first")
    rows = found.held_out.join(visits[["plot"]].assign(ratio=ratio), on="row")
    for column, first_only in (("successive", False), ("from_first", True)):
        parts = [least_squares(visits, fold_of == fold, first_only) for fold in range(folds)]
        rows[column] = pd.concat(parts)
    number = (visits.groupby("plot").cumcount() + 1).astype(str)
    counts = (visits[by].astype(str) + ", visit " + number).value_counts()
    totals = found.held_out_totals.join(counts, on="group").reset_index()
    totals["plot"] = [label.partition(",")[0] for label in totals["group"]]  # errors are by stands
    return rows.reset_index(), totals[totals["count"] >= LEAST_PLOTS_IN_A_TOTAL]


def least_squares(visits: pd.DataFrame, is_held_out: np.ndarray, first_only: bool) -> pd.Series:
    """The CRPS of Clutter's projection, with the first height, age and stems as its predictors.

    It is fitted to successive visits, or to each visit paired with the first.
    """
    rng, by_plot = np.random.default_rng(SEED), visits.groupby("plot")
    is_later = (by_plot.cumcount() > 0).to_numpy()
    fitted, wanted = is_later & ~is_held_out, is_later & is_held_out
    first = by_plot.transform("first")

    def terms(name: str, start: pd.DataFrame) -> tuple[np.ndarray, ...]:
        ratio = (start["age"] / visits["age"]).to_numpy()
        columns = [np.ones(len(start)), np.log(start["dominant_height"]), start["age"] ** -0.5]
        if name == "basal_area":
            columns.append(np.log(start["stems"]))
        kept = ratio * np.log(start[name].to_numpy())
        return (1 - ratio)[:, None] * np.column_stack(columns), kept, np.sqrt(1 - ratio**2)

    def posterior(design: np.ndarray, response: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        estimate, (squares,), *_ = np.linalg.lstsq(design, response)
        sds = np.sqrt(squares / rng.chisquare(len(response) - len(estimate), (DRAWS, 1)))
        noise = rng.multivariate_normal(0 * estimate, np.linalg.inv(design.T @ design), DRAWS)
        return estimate + sds * noise, sds * rng.standard_normal((DRAWS, wanted.sum()))

    logs = {}
    for name in filter(visits.__contains__, SIZES[:2]):
        design, kept, spread = (
            p[fitted] for p in terms(name, first if first_only else by_plot.shift())
        )
        response = np.log(visits[name].to_numpy()[fitted]) - kept
        coefficients, noise = posterior(design / spread[:, None], response / spread)
        design, kept, spread = (part[wanted] for part in terms(name, first))
        logs[name] = kept + coefficients @ design.T + spread * noise
    if "volume" in visits:
        known = np.log(visits.loc[~is_held_out, list(SIZES)].to_numpy())
        b, noise = posterior(np.column_stack([np.ones(len(known)), known[:, :2]]), known[:, 2])
        logs["volume"] = b[:, :1] + b[:, 1:2] * logs[SIZES[0]] + b[:, 2:] * logs[SIZES[1]] + noise
    scores = {
        name: pd.Series(crps(np.exp(draws), visits[name].to_numpy()[wanted]), visits.index[wanted])
        for name, draws in logs.items()
    }
    return pd.concat(scores).swaplevel()


def coverage(rows: pd.DataFrame) -> pd.Series:
    """In per cent, with a standard error that takes each plot's rows together."""
    cells = {"count": str(len(rows))}
    for column, title in COVERED.items():
        share = rows[column].mean()
        by_plot = (rows[column] - share).groupby(rows["plot"]).sum()
        cells[title] = f"{100 * share:.1f} ± {100 * np.linalg.norm(by_plot) / len(rows):.1f}"
    return pd.Series(cells)


def crps_ratios(rows: pd.DataFrame) -> pd.DataFrame:
    """By quantity and set: the rows, and the CRPS over that of the better of the least squares."""
    by_set = rows[rows["quantity"].isin(SIZES)].groupby(["quantity", "set"], sort=False)
    means = by_set[["crps", "successive", "from_first"]].mean()
    return pd.DataFrame({"rows": by_set.size(), "ratio": means.pop("crps") / means.min(axis=1)})


def report(study: Study, rows: pd.DataFrame, totals: pd.DataFrame, *, is_default: bool) -> None:
    both = pd.concat([rows, rows.assign(set="all")])
    table = both.groupby(["quantity", "set"], sort=False)[list(rows)].apply(coverage)
    ratios = crps_ratios(rows)
    for name, own in ratios.groupby("quantity"):
        ratios.loc[(name, "all"), "ratio"] = np.average(own["ratio"], weights=own["rows"])
    table["CRPS over least squares"] = ratios["ratio"].round(2)
    study.table(table.sort_index(level="quantity", sort_remaining=False, kind="stable"))
    study.say(f"Totals of stands of {LEAST_PLOTS_IN_A_TOTAL} or more plots, with errors by stands:")
    study.table(totals.groupby("quantity")[list(totals)].apply(coverage))
    if not is_default:
        return
    study.say("By length of projection, as the later age over the first:")
    length = pd.cut(rows["ratio"], [1, 1.5, 2, 2.5, np.inf]).cat.rename_categories(
        ["up to 1.5", "1.5 to 2", "2 to 2.5", "over 2.5"]
    )
    study.table(rows.groupby(["quantity", length.rename("length")])[list(rows)].apply(coverage))
    shares = rows.groupby("quantity")[list(COVERED)].mean()
    slack = 0.05 * study.quick  # a quick run has a quarter of the plots

    def covers(name: str, column: str, least: float, most: float) -> None:
        claim = f"{COVERED[column]} intervals of {name} cover {least:.0%} to {most:.0%}"
        study.check(least - slack <= shares.loc[name, column] <= most + slack, claim)

    covers("stems", "covered_95", 0.9, 0.99)
    for name in SIZES:
        covers(name, "covered_50", 0.42, 0.58)
        covers(name, "covered_95", 0.9, 0.98)
        ratio = ratios.loc[(name, "all"), "ratio"]
        study.check(ratio <= MOST_CRPS + slack, f"the CRPS of {name} is near that of least squares")


def run(study: Study) -> None:
    sets = {name: remeasured(study, name) for name in COLUMNS}
    if study.quick:
        sets["eucalyptus_survival"] = sets["eucalyptus_survival"].query("stand % 4 == 0")
    score = partial(held_out, study.repeats(5, 2), study.repeats(600, 200))
    for is_grouped in (False,) if study.quick else (False, True):
        chosen = {name: table for name, table in sets.items() if "stand" in table or not is_grouped}
        results = study.map(score, [(table, is_grouped) for table in chosen.values()])
        rows, totals = (
            pd.concat(parts, keys=chosen, names=["set"]).reset_index("set").reset_index(drop=True)
            for parts in zip(*results, strict=True)
        )
        for table in (rows, totals):
            table["plot"] = table["set"] + " " + table["plot"].astype(str)
        study.say('### With `group="stand"`' if is_grouped else "### With the defaults")
        report(study, rows, totals, is_default=not is_grouped)


if __name__ == "__main__":
    main(run)
