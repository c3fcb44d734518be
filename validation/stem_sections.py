"""Eucalyptus stems, from their sections to a volume table."""

import bayesmens as bm
from validation.study import Study, main

COLUMNS = {"section_height": "hi", "diameter": "di_wb", "height": "TH"}


def run(study: Study) -> None:
    sections = study.data("eucalyptus_sections")
    trees = bm.equations.section_volumes(sections, columns=COLUMNS)
    ranking = bm.equations.rank_forms(trees, seed=1)
    study.say(
        f"{len(sections):,} sections of {len(trees)} stems, by Smalian's formula. The best forms:"
    )
    study.table(ranking.table[["elpd_gap", "gap_se", "furnival_rank", "furnival"]].head(4).round(4))
    table = ranking.best.table([10, 15, 20, 25], [20, 28, 35], seed=1)
    study.say(f"The best form's {table.title}; a star marks cells outside the data:")
    study.table(table.formatted())
    total = ranking.best.predict(trees, seed=1).total().summary().loc["volume"]
    study.check(
        total["lower"] < trees["volume"].sum() < total["upper"], "it gives back the stems' total"
    )


if __name__ == "__main__":
    main(run)
