"""The growth model against R's lm; NUTS on the real sets; and the cost of many plots."""

import json
import time

import numpy as np
import pandas as pd

import bayesmens as bm
from validation.growth_process import TRUTH, simulate_plots
from validation.growth_sets import COLUMNS, remeasured
from validation.study import Study, main
from validation.timed import timed

BY_R = {
    "dominant_height[intercept]": 3.500140,
    "dominant_height[sigma]": 0.050949,
    "basal_area[intercept]": 3.327719,
    "basal_area[sigma]": 0.096737,
}
SHORT = {"draws": 100, "tune": 100, "chains": 1, "seed": 1}
GROUPED = ("eucalyptus_survival", "swedish_pine_plots")
PLOTS = (2_500, 10_000)
MOST_MEGABYTES = 2000
MOST_GROWTH = 6  # for four times the plots, with room for a shared machine's noise


def sampled(job: tuple[pd.DataFrame, str | None]) -> dict[str, object]:
    visits, group = job
    start = time.process_time()
    fit = bm.GrowthModel(group=group).fit(visits, seed=1)
    seconds, diagnostics = time.process_time() - start, fit.diagnostics()
    return {
        "plots": str(visits["plot"].nunique()),
        "divergences": str(int(fit.sample_stats["diverging"].sum())),
        "greatest R-hat": round(diagnostics["r_hat"].max(), 3),
        "least ESS": round(diagnostics[["ess_bulk", "ess_tail"]].min().min()),
        "suspects": str(fit.suspects().index.nunique()),
        "CPU seconds": round(seconds),
    }


def time_one_fit(sampler: str, plots: int) -> None:
    """In a process of its own, after a small fit has loaded the compiled code."""
    visits = simulate_plots(TRUTH, np.random.default_rng(1), plots)
    bm.GrowthModel().fit(visits[:200], sampler=sampler, **SHORT)
    start = time.process_time()
    bm.GrowthModel().fit(visits, sampler=sampler, **SHORT)
    print(json.dumps({"seconds": time.process_time() - start}))


def many_plots(study: Study) -> None:
    rows = {}
    for sampler in ("nuts", "gibbs"):
        for plots in PLOTS:
            call = f"import validation.growth_fitting as g; g.time_one_fit({sampler!r}, {plots})"
            timing = timed("-W", "ignore", "-c", call)
            rows[sampler, plots] = round(timing.result["seconds"], 1), round(timing.megabytes)
        (small, _), (large, megabytes) = (rows[sampler, plots] for plots in PLOTS)
        study.check(megabytes < MOST_MEGABYTES, f"10,000 plots fit in under 2 GB by {sampler}")
        study.check(large / small < MOST_GROWTH, f"time is about linear in the plots by {sampler}")
    study.say(
        "Simulated plots of four visits, with all three equations and one chain of 100 draws after "
        "100 tuning steps. The default run has 30 times as many steps. The machine was shared."
    )
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["CPU seconds", "peak MB"])
    study.table(table.set_axis(pd.MultiIndex.from_tuples(rows, names=["sampler", "plots"])))


def run(study: Study) -> None:
    sets = {name: remeasured(study, name) for name in COLUMNS}
    clutter = bm.GrowthModel().classical(sets["minas_plots"], weighted=False, predictors=False)
    found = clutter.summary().loc[list(BY_R), "estimate"]
    study.check(np.allclose(found, list(BY_R.values()), rtol=0, atol=5e-7), "Clutter's fit is R's")
    study.say("Clutter's unweighted projection of `minas_plots`:")
    study.table(pd.DataFrame({"bayesmens": found, "R": BY_R.values()}).map("{:.6f}".format))

    jobs = {(name, "none"): (table, None) for name, table in sets.items()}
    jobs |= {(name, "stand"): (sets[name], "stand") for name in GROUPED}
    if study.quick:
        jobs = {key: job for key, job in jobs.items() if key[0] == "minas_plots"}
    else:  # compiling is not timed
        study.map(lambda visits: bm.GrowthModel().fit(visits, **SHORT), [sets["minas_plots"]])
    index = pd.MultiIndex.from_tuples(jobs, names=["set", "group"])
    table = pd.DataFrame(study.map(sampled, jobs.values()), index)
    study.say("NUTS, with four chains of 1,000 draws:")
    study.table(table)
    study.check((table["divergences"] == "0").all(), "there are no divergences")
    if not study.quick:
        many_plots(study)


if __name__ == "__main__":
    main(run)
