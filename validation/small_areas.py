"""Small areas: Norway's published answers, and repeated samples of three censuses."""

from functools import partial

import numpy as np
import pandas as pd

import bayesmens as bm
from bayesmens.inference.run import Run, stream
from tests.support import REFERENCE
from validation.census import LEVELS
from validation.study import Study, main


def norway(study: Study) -> None:
    model = bm.SmallAreas("biomass", auxiliary="canopy_height", columns={"size": "cells"})
    fit = model.fit(study.data("norway_plots"), study.data("norway_domains"), seed=1)
    answers = pd.read_csv(REFERENCE / "surveys" / "norway_answers.csv")
    ours = fit.classical.estimators.reset_index(drop=True)
    names = ["direct", "direct_se", "greg", "greg_se", "eblup"]
    gaps = (ours[names] / answers[names] - 1).abs().max()
    posterior = fit.summary().iloc[: len(answers)].reset_index(drop=True)
    shift = ((posterior["estimate"] - answers["hb_mean"]) / answers["hb_sd"]).abs().max()
    widths = posterior["sd"] / answers["hb_sd"]
    study.say(
        "For Norway's 14 municipalities, the direct and GREG estimates and their errors differ "
        f"from those of R's JoSAE by at most {gaps[:-1].max():.0e} of their size, and the EBLUPs "
        f"by {gaps['eblup']:.0e}. R's hbsae has a flat prior on the ratio of the variances. Our "
        f"posterior means are within {shift:.2f} of its SDs of its own, and our SDs are "
        f"{widths.min():.2f} to {widths.max():.2f} times as large."
    )
    study.check(gaps[:-1].max() < 1e-8 and gaps["eblup"] < 1e-6, "Norway's estimates are JoSAE's")


def trial(census: pd.DataFrame, taken: int, index: int) -> pd.DataFrame:
    """For each domain: its errors, and whether each interval covers its true mean."""
    auxiliary = [name for name in census if name not in ("domain", "y")]
    domains = census.groupby("domain").mean().assign(size=census["domain"].value_counts())
    plots = census.sample(taken, random_state=stream(index, "small areas"))
    model = bm.SmallAreas("y", auxiliary=auxiliary)
    fit = model.sample(Run("gibbs", 600, 1, index, 100), plots, domains.reset_index())
    draws, truth = fit.posterior["domain_mean"].to_numpy()[0], domains["y"].to_numpy()
    table = fit.classical.estimators.assign(posterior=draws.mean(axis=0))
    found = table[["direct", "greg", "eblup", "posterior"]].sub(truth, axis=0)
    for level in LEVELS:
        lower, upper = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0)
        found[f"{level:.0%}"] = (lower <= truth) & (truth <= upper)
    covers = found["eblup"].abs() <= 1.96 * table["eblup_se"]
    return found.assign(**{"EBLUP's 95%": covers, "plots": table["plots"], "trial": index})


def censuses(study: Study) -> dict[str, tuple[pd.DataFrame, int]]:
    """Each census, with the number of plots to draw from it."""
    scbi, bartlett, fir = (study.data(f"{n}_census") for n in ("scbi", "bartlett", "douglas_fir"))
    by_block = pd.DataFrame({"domain": scbi["block"], "y": scbi["basal_area_2018"]})
    by_band = pd.DataFrame({"domain": bartlett["band8"], "y": bartlett["bio02"]})
    squares = (fir["row"] - 1) // 8 * 5 + (fir["col"] - 1) // 8
    return {
        "SCBI basal area on that of 2008, 16 blocks": (
            by_block.assign(x=scbi["basal_area_2008"]),
            48,
        ),
        "SCBI basal area on the stems of 2008, 16 blocks": (
            by_block.assign(x=scbi["stems_2008"]),
            48,
        ),
        "Bartlett biomass on Landsat wetness, 8 bands": (by_band.assign(x=bartlett["tc3"]), 32),
        "Douglas-fir volume alone, 25 squares": (
            pd.DataFrame({"domain": squares, "y": fir["volume"]}),
            75,
        ),
    }


def run(study: Study) -> None:
    norway(study)
    count, rows = study.repeats(200, 15), {}
    for name, (census, taken) in censuses(study).items():
        found = pd.concat(study.map(partial(trial, census, taken), range(count)))
        covers = 100 * found.filter(like="%").mean()
        error = 100 * found.groupby("trial")["95%"].mean().sem()
        sampled = found.query("plots > 0")[["direct", "greg", "eblup", "posterior"]]
        errors = (sampled**2).mean() ** 0.5
        rows[name] = {
            "plots": taken,
            **covers.round(1),
            "SE of 95%": round(error, 1),
            "95%, no plots": np.round(100 * found.query("plots == 0")["95%"].mean()),
            **(errors / errors["direct"]).round(2).drop("direct").add_prefix("error of "),
        }
        study.check(covers["95%"] > 91 - 2 * error, f"{name}: covers at least 91%")
        study.check(errors["posterior"] < errors["direct"], f"{name}: beats the direct mean")
    study.say(
        f"Each row is {count} simple random samples. Coverage is in percent, over all the domains. "
        "Errors are root mean squares over the domains that have plots, as multiples of the direct "
        "mean's."
    )
    study.table(pd.DataFrame.from_dict(rows, orient="index").rename_axis("census"))


if __name__ == "__main__":
    main(run)
