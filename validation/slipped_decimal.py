"""One slipped decimal among 40 real felled trees: is it named, and does the total survive it?"""

from functools import partial
from itertools import product

import pandas as pd

import bayesmens as bm
from bayesmens.errors import quiet
from bayesmens.inference.run import Run, stream
from bayesmens.tables.sizes import warn_of_impossible_sizes
from bayesmens.tables.table import Table
from validation.study import Study, main

COUNT = 40
SLIPS = list(product(("volume", "dbh", "height"), (10, 0.1)))
EUCALYPTUS = {
    "tree": "TREE",
    "dbh": "DBH",
    "height": "TH",
    "section_height": "hi",
    "diameter": "di_wb",
}
NORMAL = bm.TreeEquation("schumacher_hall")
ROBUST = bm.TreeEquation("schumacher_hall", family="student_t")


def populations(study: Study) -> dict[str, pd.DataFrame]:
    finnish = study.data("finnish_volume")
    found = {f"Finnish {species}": own for species, own in finnish.groupby("species")}
    found["Rucamanque"] = study.data("rucamanque_volume")
    with quiet(bm.DataWarning):  # two trees' heights are miscopied on a row
        sections = study.data("eucalyptus_sections")
        found["eucalyptus"] = bm.equations.section_volumes(sections, columns=EUCALYPTUS)
    return {name: trees[["dbh", "height", "volume"]] for name, trees in found.items()}


def samples(trees: pd.DataFrame, index: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Clean trees, and the same with one of the `SLIPS` in the first."""
    rows = stream(index, "slipped decimal").choice(len(trees), COUNT, replace=False)
    clean = trees.iloc[rows].reset_index(drop=True)
    slipped, (column, factor) = clean.copy(), SLIPS[index % len(SLIPS)]
    slipped.loc[0, column] *= factor
    return clean, slipped


def named(trees: pd.DataFrame, index: int) -> dict[str, bool]:
    run = Run("exact", 4, 1, index)
    (clean, clean_sizes), (slipped, slipped_sizes) = (
        (
            NORMAL.sample(run, one).suspects().index,
            warn_of_impossible_sizes(Table(one, "trees"), "metric", **one),
        )
        for one in samples(trees, index)
    )
    return {
        "slip named": 0 in slipped,
        "false alarm": len(clean) > 0,
        "slip named, with sizes": 0 in slipped or slipped_sizes[0],
        "false alarm, with sizes": len(clean) > 0 or clean_sizes.any(),
    }


def shifts(trees: pd.DataFrame, index: int) -> dict[str, float]:
    """How far the slip moves the predicted total of the 40 trees, in percent."""
    clean, slipped = samples(trees, index)

    def total(model: bm.TreeEquation, sampler: str, fitted: pd.DataFrame) -> float:
        fit = model.sample(Run(sampler, 400, 1, index, tune=50), fitted)
        return float(fit.predict(clean, target="mean", seed=1).total().draws["volume"].median())

    normal, robust = total(NORMAL, "exact", clean), total(ROBUST, "gibbs", clean)
    resisted = total(ROBUST, "gibbs", slipped)
    ratios = {
        "normal": total(NORMAL, "exact", slipped) / normal,
        "Student-t": resisted / robust,
        "Student-t, from the clean normal fit": resisted / normal,
    }
    return {name: 100 * abs(ratio - 1) for name, ratio in ratios.items()}


def run(study: Study) -> None:
    tested, totalled = study.repeats(300, 24), study.repeats(120, 6)
    alarms, moves = {}, {}
    for name, trees in populations(study).items():
        alarms[name] = pd.DataFrame(study.map(partial(named, trees), range(tested)))
        moves[name] = pd.DataFrame(study.map(partial(shifts, trees), range(totalled)))
    alarms["all"], moves["all"] = pd.concat(alarms), pd.concat(moves)
    table = pd.DataFrame({name: one.mean() for name, one in alarms.items()}).T
    study.say(f"The share of {tested} samples from each set in which a tree is named:")
    study.table(table.round(3).rename_axis("trees"))
    moved = {
        (errors, name): {"median": one[errors].median(), "worst": one[errors].max()}
        | {"share within 2%": (one[errors] <= 2).mean()}
        for errors in moves["all"]
        for name, one in moves.items()
        if errors == "Student-t" or name == "all"
    }
    study.say(f"How far the slip moves the total, in percent, over {totalled} samples of each:")
    study.table(pd.DataFrame(moved).T.round(2).rename_axis(["errors", "trees"]))
    study.check(table.loc["all", "slip named"] >= 0.85, "85% of slips are named")
    study.check(table.loc["all", "false alarm"] < 0.1, "under 10% of clean samples alarm")
    study.check(moved["Student-t", "all"]["median"] <= 2, "the median Student-t shift is under 2%")


if __name__ == "__main__":
    main(run)
