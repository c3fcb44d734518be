"""Log value: pricing last against pricing first, its cost, and both families on simulated logs."""

import time
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

import bayesmens as bm
from bayesmens.inference.run import Run, stream
from validation.study import Study, main

PRICES = {"fas": 125, "select": 100, "common_1": 80, "common_2": 50, "common_3": 30}
GRADES = list(PRICES)
MODEL = bm.GradeYield(GRADES, ["dib"])


def pricing_last(study: Study, logs: pd.DataFrame, prices: pd.DataFrame) -> None:
    priced = logs[GRADES].div(logs[GRADES].sum(axis=1), axis=0) @ prices.T
    first = np.polyfit(logs["dib"], priced, 1)[::-1].T.ravel()
    fit = MODEL.fit(logs, sampler="exact", seed=1)
    both = fit.value(prices).compare()
    gap = np.abs(both["classical", "estimate"] - first).max()
    error = both["bayesian", "sd"] / np.sqrt(4000)
    z = (np.abs(both["bayesian", "estimate"] - first) / error).max()
    study.say(
        f"Over {len(prices):,} random price lists, Bp differs from the regression of the priced "
        f"logs by at most {gap:.0e}, and the posterior mean from it by at most {z:.1f} Monte Carlo "
        "errors."
    )
    study.check(gap < 1e-9, "pricing last equals pricing first")
    # The lists span 8 dimensions, so this bounds the largest of them all at the 0.001 level.
    study.check(z**2 < special.chdtri(8, 0.001), "the posterior mean is Bp")


def seconds(work) -> float:
    """The least processor time of three runs, which leaves out compilation."""
    times = []
    for _ in range(3):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def cost(study: Study, logs: pd.DataFrame, prices: pd.DataFrame) -> None:
    fit, lists = MODEL.fit(logs, sampler="exact", seed=1), prices.to_dict("records")
    jobs = {
        "one fit, NUTS (the default), already compiled": partial(MODEL.fit, logs, seed=1),
        "one fit, exact draws": partial(MODEL.fit, logs, sampler="exact", seed=1),
        "1,000 lists in a table, with intervals": lambda: fit.value(prices).summary(),
        "1,000 lists one by one, with intervals": lambda: [fit.value(p).summary() for p in lists],
        "1,000 lists in a table, classical": lambda: fit.classical.value(prices).summary(),
    }
    times = pd.Series({name: seconds(job) for name, job in jobs.items()}, name="processor seconds")
    study.table(times.round(3).rename_axis("work").to_frame())
    study.check(times.iloc[2] < times.iloc[0], "a thousand price lists cost less than one fit")


def sawn_logs(rng: np.random.Generator, count: int) -> pd.DataFrame:
    """Logs from neither family: whole boards, graded by a quality that rises with diameter."""
    dib = rng.integers(9, 21, count)
    quality = 0.25 * (dib - 14) + rng.normal(0, 0.6, count)
    below = special.expit(np.array([-1.8, -0.4, 1.2, 2.2]) - quality[:, None])
    chances = np.diff(below, prepend=0, append=1)[:, ::-1]
    boards = rng.multinomial(dib**2 // 16, chances)
    return pd.DataFrame(boards, columns=GRADES).assign(dib=dib)


def held_out_trial(family: str, index: int) -> dict[str, float]:
    rng = stream(index, "sawn logs")
    fitted, new = sawn_logs(rng, 60), sawn_logs(rng, 40)
    new = new[new["dib"].between(fitted["dib"].min(), fitted["dib"].max())]
    run = Run("exact" if family == "normal" else "gibbs", 600, 1, index, 100)
    fit = bm.GradeYield(GRADES, ["dib"], family=family).sample(run, fitted)
    shares = new[GRADES].div(new[GRADES].sum(axis=1), axis=0)
    value, truth = fit.value(PRICES).predict(new, seed=index), shares @ pd.Series(PRICES)
    limits = value.summary().droplevel("quantity")
    draws = fit.predict(new, seed=index).draws.to_dataarray().to_numpy()
    return {
        "95% interval of value covers": truth.between(limits["lower"], limits["upper"]).mean(),
        "RMS error of value": np.sqrt(((truth - limits["estimate"]) ** 2).mean()),
        "predicted logs with an impossible share": ((draws < 0) | (draws > 1)).any(axis=0).mean(),
        "predicted zero shares": (draws == 0).mean(),
        "actual zero shares": (shares == 0).mean(axis=None),
    }


def slope_trial(logs: pd.DataFrame, index: int) -> list[bool]:
    """Eight logs from the normal family itself, under flat priors."""
    rng, dib = stream(index, "normal logs"), logs["dib"].to_numpy()
    slopes, noise = np.array([2, 1, 0, -1, -2]) / 200, rng.normal(0, 0.02, (8, 5))
    shares = 0.2 + np.outer(dib - 13, slopes) + noise - noise.mean(axis=1, keepdims=True)
    table = pd.DataFrame(shares, columns=GRADES).assign(dib=dib)
    prices = rng.uniform(10, 200, 5)
    fit = MODEL.sample(Run("exact", 1000, 1, index), table)
    row = fit.value(dict(zip(GRADES, prices, strict=True))).loc["dib"]
    limits, truth = row[["lower", "upper"]].to_numpy(), slopes @ prices
    return [low <= truth <= high for low, high in (limits, (limits + row["median"]) / 2)]


def run(study: Study) -> None:
    logs = bm.datasets.load("log_grades")
    prices = pd.DataFrame(stream(1, "prices").uniform(10, 200, (1000, 5)), columns=GRADES)
    pricing_last(study, logs, prices)
    if not study.quick:
        cost(study, logs, prices)

    count = study.repeats(1000, 200)
    covered, wrong = np.mean(study.map(partial(slope_trial, logs), range(count)), axis=0)
    study.say(
        f"In {count:,} simulated sets of eight normal logs, the 95% interval of the value slope "
        f"under random prices covers {covered:.1%}; at half its width, {wrong:.1%}."
    )
    margin = 4 * np.sqrt(0.95 * 0.05 / count)
    study.check(abs(covered - 0.95) < margin, "the flat-prior interval covers")
    study.check(abs(wrong - 0.95) > margin, "a wrong interval is caught")

    count = study.repeats(100, 10)
    table = pd.DataFrame(
        {
            family: pd.DataFrame(study.map(partial(held_out_trial, family), range(count))).mean()
            for family in ("normal", "compositional")
        }
    )
    study.say(
        f"Held-out logs, after fitting 60, over {count} simulations. The logs come from neither "
        "family: they are 5 to 25 whole boards, graded by a quality that rises with diameter."
    )
    study.table(table.round(3).rename_axis("measure"))
    study.check(table["compositional"].iloc[2] == 0, "compositional shares stay between 0 and 1")


if __name__ == "__main__":
    main(run)
