"""The site curve and the survival equation on remeasured eucalyptus plots."""

import bayesmens as bm
from bayesmens.errors import quiet
from validation.study import Study, main

COLUMNS = {
    "plot": "parcela",
    "age": "idade",
    "planted": "ncovas",
    "stems": "nfustes",
    "dominant_height": "hdom",
}


def run(study: Study) -> None:
    visits, model = study.data("eucalyptus_survival"), bm.YieldModel(base_age=72, columns=COLUMNS)
    with quiet(bm.DataWarning):  # of the repeated visits, which yield_groups allows for
        fit = model.fit(visits, sampler="exact" if study.quick else "nuts", seed=1)
    study.say(
        f"{len(visits):,} visits to {visits['parcela'].nunique()} plots, with ages in months."
    )
    study.table(fit.summary()[["estimate", "lower", "upper"]])
    table = model.cross_validate(visits, sampler="exact", seed=1, client=study.client).table
    study.say("Stems, with whole plots held out in five folds:")
    study.table(table[["observed", "bias", "rmse", "coverage_50", "coverage_95"]])
    study.check(fit.classical.stems_may_exceed_planted, "the fit says that stems may exceed spots")
    study.check(0.9 <= table.loc["stems", "coverage_95"] <= 0.995, "95% intervals cover 90–99.5%")


if __name__ == "__main__":
    main(run)
