"""A fit to 200 Finnish pines, updated with 8 more, against one fit to all 208."""

from functools import partial

import pandas as pd

import bayesmens as bm
from bayesmens.inference.run import Run, stream
from validation.study import Study, main

FIRST, MORE = 200, 8
TREE = {"dbh": 20, "height": 16}
MODEL = bm.TreeEquation("schumacher_hall")


def compared(trees: pd.DataFrame, index: int) -> dict[tuple[str, str], float]:
    rows = stream(index, "updating").choice(len(trees), FIRST + MORE, replace=False)
    sample, run = trees.iloc[rows], Run("exact", 8000, 1, index)

    def mean_tree(model: bm.TreeEquation, fitted: pd.DataFrame) -> pd.Series:
        row = model.sample(run, fitted).predict(TREE, target="mean").summary().iloc[0]
        return pd.Series({"median": row["median"], "width": row["upper"] - row["lower"]})

    earlier, whole = MODEL.sample(run.part("earlier"), sample[:FIRST]), mean_tree(MODEL, sample)
    found = {}
    for name, joint in (("joint", True), ("independent", False)):
        model = bm.TreeEquation("schumacher_hall", priors=earlier.as_priors(joint=joint))
        updated = mean_tree(model, sample[FIRST:])
        found[name, "width"] = updated["width"] / whole["width"]
        found[name, "shift"] = abs(updated["median"] - whole["median"]) / whole["width"]
    return found


def run(study: Study) -> None:
    trees, repeats = study.data("finnish_volume").query("species == 'pine'"), study.repeats(100, 10)
    results = pd.DataFrame(study.map(partial(compared, trees), range(repeats)))
    rows = {
        name: {
            "width, median": results[name, "width"].median(),
            "width, least": results[name, "width"].min(),
            "width, most": results[name, "width"].max(),
            "shift, median": results[name, "shift"].median(),
            "shift, most": results[name, "shift"].max(),
        }
        for name in ("joint", "independent")
    }
    study.say(
        f"Over {repeats} samples: the 95% interval's width for the mean tree of 20 cm and 16 m, "
        "and the shift of its median, both as shares of the width from all 208 trees."
    )
    study.table(pd.DataFrame(rows).T.round(3).rename_axis("priors"))
    study.check(abs(rows["joint"]["width, median"] - 1) < 0.05, "the widths agree within 5%")
    study.check(rows["joint"]["shift, median"] < 0.05, "the medians agree within 5% of the width")


if __name__ == "__main__":
    main(run)
