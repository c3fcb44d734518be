"""NUTS against Gibbs on real grouped data, with normal and with Student-t errors."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from bayesmens.inference.diagnostics import diagnose
from bayesmens.inference.linear import (
    STUDENT_T_DF,
    GroupEffects,
    Regression,
    RowNames,
    sample_system,
)
from bayesmens.inference.run import Run
from validation.study import Study, main
from validation.tropical_biomass import COLUMNS

MOST_GAP = 4


def stated(response: pd.Series, predictors: list, groups: list, varying: int = 1) -> Regression:
    """The log of a response on centred predictors, whose first terms vary by each of the groups."""
    design = np.column_stack([np.ones(len(response)), *(x - x.mean() for x in predictors)])
    factors = []
    for labels in groups:
        codes, distinct = pd.factorize(labels)
        factors.append(GroupEffects(codes, len(distinct), np.eye(design.shape[1], varying)))
    return Regression(
        design=design,
        response=np.log(response.to_numpy(float)),
        terms=tuple(f"b{k}" for k in range(design.shape[1])),
        names=RowNames(group_sds=tuple(f"sd{k}" for k in range(varying * len(groups)))),
    ).with_factors(factors)


def regressions(study: Study) -> dict[str, Regression]:
    pine, trees = study.data("black_pine_plots"), study.data("rucamanque_volume")
    plots = study.data("eucalyptus_survival")
    plot = plots["talhao"].astype(str) + "/" + plots["parcela"].astype(str)
    felled = study.data("chave_harvest")[list(COLUMNS.values())].set_axis(list(COLUMNS), axis=1)
    felled = felled.dropna().query("dbh >= 5")
    size = np.log(felled["density"] * felled["dbh"] ** 2 * felled["height"])
    stand = [np.log(plots["hdom"]), np.log(plots["nfustes"]), 1 / plots["idade"]]
    logs = [np.log(trees["dbh"]), np.log(trees["height"])]
    return {
        "black_pine_plots": stated(
            pine["dominant_height"], [1 / pine["age"]], [pine["district"], pine["site"]]
        ),
        "rucamanque_volume": stated(trees["volume"], logs, [trees["species"]], varying=3),
        "eucalyptus_survival": stated(plots["ab"], stand, [plots["talhao"], plot]),
        "chave_harvest": stated(felled["biomass"], [size], [felled["site"]], varying=2),
    }


def compared(regression: Regression) -> dict[str, float]:
    row, means, errors = {}, [], []
    for sampler, title in (("nuts", "NUTS"), ("gibbs", "Gibbs")):
        system = sample_system({"y": regression}, Run(sampler, 1000, 4, seed=1))
        draws = xr.Dataset(system.variables())
        found = diagnose(draws)
        means.append(draws.mean().to_pandas())
        errors.append(found["mcse"])
        row[f"ESS, {title}"] = round(found[["ess_bulk", "ess_tail"]].min(axis=None))
        if sampler == "nuts":
            row["divergences"] = int(system.statistics["diverging"].sum())
    return row | {"gap": round(((means[0] - means[1]) / np.hypot(*errors)).abs().max(), 1)}


def run(study: Study) -> None:
    rows = {}
    for name, regression in list(regressions(study).items())[: study.repeats(4, 2)]:
        for errors, df in (("normal", None), ("Student-t", STUDENT_T_DF)):
            row = compared(replace(regression, error_df=df))
            study.check(not row["divergences"], f"{name}, {errors}: NUTS does not diverge")
            study.check(row["gap"] < MOST_GAP, f"{name}, {errors}: the samplers agree")
            groups = " + ".join(str(factor.count) for factor in regression.factors)
            rows[name, errors] = {"rows": len(regression.response), "groups": groups} | row
    study.table(pd.DataFrame.from_dict(rows, orient="index").rename_axis(["data", "errors"]))


if __name__ == "__main__":
    main(run)
